"""A study as tables, and its data as CSV."""

import math
from collections import Counter

import numpy as np

from ..studies.claims import Finding, findings
from ..studies.experiments import SERIES
from ..studies.observations import Observations, Study, band
from .tables import Table, csv_text


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (low, high)))


def _row(finding: Finding) -> list[str]:
    claim, figures = finding
    needs = f"{claim.least:g} to {claim.most:g}"
    if claim.most == math.inf or claim.least == 0:
        needs = f"at least {claim.least:g}" if claim.least else f"at most {claim.most:g}"
    measured = _span(figures.min(), figures.max()) if len(figures) else "-"
    return [claim.says, claim.figure, needs, measured, finding.verdict]


def claims_table(study: Study) -> Table:
    rows = [_row(finding) for finding in findings(study)]
    tally = ", ".join(
        f"{verdict}: {n}" for verdict, n in Counter(row[-1] for row in rows).most_common()
    )
    note = (
        "Figures are means over draws at the proven optimum, unless they name another series; a "
        "range spans the points of the sweep. A claim holds if it does at every point, and partly "
        f"if at some. In all, {tally}."
    )
    return Table(
        "The paper's claims",
        ["the paper says", "we measure", "needs", "found", "verdict"],
        rows,
        note,
    )


def draws_table(study: Study) -> Table:
    rows = []
    for name, data in study.items():
        for series in data.sweep.series:
            counts = Counter(row["status"] for row in data.rows if row["series"] == series)
            draws = data.sweep.slow_draws if SERIES[series].is_slow else data.sweep.draws
            tallies = (counts[status] for status in ("optimal", "feasible", "infeasible", "failed"))
            rows.append([name, series, *map(str, (len(data.values), draws, *tallies))])
    headings = ["sweep", "series", "points", "draws", "optimal", "feasible", "infeasible", "failed"]
    return Table("Every solve, by status", headings, rows)


def _figure_names(data: Observations) -> list[str]:
    names = dict.fromkeys(name for row in data.rows for name in row)
    return [
        name for name in names if name not in ("value", "series", "draw", "status", "energies_j")
    ]


def draws_csv(data: Observations) -> str:
    names = ["series", "draw", "status", *_figure_names(data)]
    rows = ([row["value"], *map(row.get, names)] for row in data.rows)
    return csv_text([[data.sweep.parameter, *names], *rows])


def means_csv(data: Observations) -> str:
    """Each series over its own feasible draws, with the half-width of the 95% interval."""
    names = _figure_names(data)
    headings = [data.sweep.parameter, "series", "draws", "infeasible", "failed"]
    rows: list[list[object]] = [
        [*headings, *(f"{name}{end}" for name in names for end in ("", "_ci95"))]
    ]
    for series in data.sweep.series:
        infeasible, failed = data("infeasible", series), data("failed", series)
        counts = np.isfinite(infeasible).sum(1), (infeasible == 1).sum(1), (failed == 1).sum(1)
        columns = [*counts, *(column for name in names for column in band(data(name, series)))]
        for value, *figures in zip(data.sweep.values, *(c.tolist() for c in columns), strict=True):
            rows.append([value, series, *(None if math.isnan(x) else x for x in figures)])
    return csv_text(rows)


def traces_csv(data: Observations) -> str:
    rows = (
        [row["value"], row["series"], row["draw"], step, energy]
        for row in data.rows
        for step, energy in enumerate(row.get("energies_j", ()))
    )
    return csv_text([[data.sweep.parameter, "series", "draw", "step", "energy_j"], *rows])
