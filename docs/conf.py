from mec_ref import __version__

project = "mec_ref"
release = __version__
# The last one puts MathJax into the built manual, so that formulas need no network.
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_typehints = "none"  # NumPy's aliases expand to several lines each
default_role = "py:obj"
html_theme = "furo"
html_title = "mec_ref"
html_show_copyright = False
html_static_path = ["style"]
html_css_files = ["wide.css"]
