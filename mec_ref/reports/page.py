"""Tables and plots on one self-contained HTML page, and plots as files."""

import base64
from collections.abc import Iterable
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from ..formats.files import write_file
from .figures import image, save, solver_colour
from .tables import Table, is_figures


def rendered(plots: Iterable[tuple[str, Figure]], folder: Path | None) -> list[tuple[str, bytes]]:
    """Each plot's title and PNG. With a folder, each is also saved there as PNG and PDF."""
    images = []
    for name, figure in plots:
        png = image(figure, "png")
        images.append((figure.get_suptitle() or figure.axes[0].get_title(), png))
        if folder:
            write_file(folder / f"{name}.png", png)
            save(figure, folder / f"{name}.pdf")
    return images


def page(
    title: str, introduction: str, tables: Iterable[Table], images: Iterable[tuple[str, bytes]]
) -> str:
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    template: jinja2.Template = jinja2.Template(source, autoescape=True)
    return template.render(
        title=title,
        introduction=introduction,
        tables=tables,
        images=[(name, base64.b64encode(png).decode()) for name, png in images],
        is_figures=is_figures,
        colour=solver_colour,
    )
