"""What is measured on each draw, and the means over draws."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..model.energy import assess, finish_time
from ..model.instance import as_problem
from ..model.limits import ENERGY_NAMES, energy_table
from ..model.records import Floats
from ..model.result import Result
from ..radio.cells import draw_instance
from ..solvers.solve import solve_or_fail
from .experiments import OPTIMUM, SERIES, Sweep

Row = dict[str, Any]
TIMINGS = ("solve_time_s", "inner_time_s", "outer_time_s")


def _figures(result: Result) -> Row:
    """Phase lengths are the times that are used, so a phase with no traffic lasts 0."""
    if result._choices is None:
        return {}
    problem, choices = as_problem(result.instance), result._choices
    t1, t2, t3 = assess(*problem, choices).phases
    finishes = np.array([finish_time(*pair) for pair in zip(problem.users, choices, strict=True)])
    joules = energy_table(problem, choices).sum(axis=0).tolist()
    return {
        "energy_j": result.energy_j,
        "gap": result.gap,
        "offloaded_share": float(
            choices["offloaded_bits"].sum() / (problem.users["bits"].sum() or 1)
        ),
        "t1_s": t1,
        "t2_s": t2,
        "t3_s": t3,
        "local_time_s": float((finishes - choices["uplink_time_s"]).mean()),
        "total_time_s": max(t1 + t2 + t3, float(finishes.max())),  # the paper's (17)
        **{f"{name}_j": amount for name, amount in zip(ENERGY_NAMES, joules, strict=True)},
        "outer_iterations": result.outer_iterations,
        **{name: getattr(result, name) for name in TIMINGS},
        "energies_j": [point.energy_j for point in result.trace],
    }


@functools.cache
def _warm_up(series: str) -> None:
    """Load the compiled code, so that no timing includes that."""
    solve_or_fail(draw_instance(), **SERIES[series].options)


def observe(sweep: Sweep, draws: Iterable[int]) -> list[Row]:
    """A draw has the same positions and shadowing at every value and in every series."""
    rows = []
    for value in sweep.values:
        scenario = sweep.scenario_at(value)
        for draw in draws:
            instance = draw_instance(scenario, seed=sweep.seed, draw=draw)
            for name in sweep.series:
                if draw < sweep.slow_draws or not SERIES[name].is_slow:
                    _warm_up(name)
                    result = solve_or_fail(instance, **SERIES[name].options)
                    rows.append(
                        {"value": value, "series": name, "draw": draw, "status": result.status}
                        | _figures(result)
                    )
    return rows


class Band(NamedTuple):
    """The mean at each value of a sweep, and half the width of its 95% confidence interval."""

    mean: Floats
    margin: Floats


def band(table: Floats) -> Band:
    """Over the draws (columns) that are not NaN."""
    means, margins = [], []
    for row in table:
        known = row[np.isfinite(row)]
        means.append(known.mean() if len(known) else math.nan)
        spread = known.std(ddof=1) / math.sqrt(len(known)) if len(known) > 1 else math.nan
        margins.append(stats.t.ppf(0.975, len(known) - 1) * spread)
    return Band(np.array(means), np.array(margins))


def on_same_draws(*tables: Floats) -> list[Floats]:
    """Each table, with only the draws that all of them solved."""
    shared = np.isfinite(tables).all(axis=0)
    return [np.where(shared, table, np.nan) for table in tables]


class Observations:
    def __init__(self, sweep: Sweep, rows: Sequence[Row]) -> None:
        self.sweep, self.rows = sweep, rows
        self.values = np.array(sweep.values)

    def __call__(self, figure: str, series: str = OPTIMUM) -> Floats:
        """A row a value and a column a draw; NaN where it is infeasible, failed or not run."""
        table = np.full((len(self.values), self.sweep.draws), np.nan)
        place = {value: n for n, value in enumerate(self.sweep.values)}
        for row in self.rows:
            if row["series"] == series:
                # A status is a figure too: 1 where the draw has it.
                found = (
                    row["status"] == figure
                    if figure in ("infeasible", "failed")
                    else row.get(figure)
                )
                table[place[row["value"]], row["draw"]] = found
        return table

    def mean(self, figure: str, series: str = OPTIMUM) -> Floats:
        return band(self(figure, series)).mean


Study = dict[str, Observations]
