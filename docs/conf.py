from mec_ref import __version__

project = "mec_ref"
release = __version__
extensions = ["sphinx.ext.autodoc"]
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "undoc-members": True}
default_role = "py:obj"
html_theme = "classic"
html_show_copyright = False
