"""A study's folder: its page, its figures and its data."""

from collections.abc import Sequence
from pathlib import Path

from ..display.page import Heading, Image, page, rendered
from ..display.tables import Table, csv_text
from ..files import write_file
from . import tables
from .observations import Study
from .plots import plots
from .verdicts import Judgement


def _write_data(folder: Path, study: Study, judged: Sequence[Judgement]) -> None:
    for data in (data for sweeps in study.values() for data in sweeps.values()):
        name = data.sweep.file_name
        write_file(folder / f"{name}.csv", tables.means_csv(data))
        write_file(folder / f"{name}-draws.csv", tables.draws_csv(data))
        if data.sweep.name == "convergence":
            write_file(folder / f"{name}-traces.csv", tables.traces_csv(data))
    if judged:
        claims = tables.claims_table(judged)
        write_file(folder / "claims.csv", csv_text([claims.headings, *claims.rows]))
        write_file(folder / "claim-intervals.csv", tables.intervals_csv(judged))


def write_folder(
    folder: Path, study: Study, judged: Sequence[Judgement], introduction: str
) -> None:
    """The page has the findings first, and then each figure with the claims that it shows."""
    _write_data(folder, study, judged)
    parts: list[Table | Image | Heading | str] = [introduction]
    if judged:
        parts += [Heading("Findings"), *tables.findings(judged), tables.METHOD]
    figures = dict(plots(study))
    for name, image in zip(figures, rendered(figures.items(), folder), strict=True):
        own = [one for one in judged if one.plot == name]
        parts += [
            Heading(image.title.partition(" (")[0]),
            image,
            tables.claims_table(own, "") if own else "",
        ]
    others = [one for one in judged if one.plot not in figures]
    rest = (
        tables.claims_table(others, "Other claims"),
        tables.facts_table(study),
        tables.draws_table(study),
    )
    parts += [*(table for table in rest if table.rows), tables.ASSUMPTIONS]
    write_file(folder / "index.html", page("The paper's study, reproduced", parts))
