"""What both descents do with a split: test it, and hand it to the inner solver."""

import time

import numpy as np

from ...model.feasibility import is_feasible, split_range
from ...model.records import Floats, Problem
from ...model.repair import central_point
from ..interface import Run, Settings, Solver


def split_ranges(problem: Problem) -> tuple[Floats, Floats]:
    low, high = np.array([split_range(problem.cell, user) for user in problem.users]).T
    return low, high


def meets_deadline(problem: Problem, split: Floats) -> bool:
    """The latency test (17): can times and frequencies be found for this split?"""
    return is_feasible(problem.with_bounds(split, split))


def first_split(problem: Problem) -> Floats:
    """The paper's 0.6u, or a feasible split where that is not one."""
    users = problem.users
    choices = problem.new_choices(
        np.clip(0.6 * users["bits"], users["least_bits"], users["most_bits"])
    )
    if not meets_deadline(problem, choices["offloaded_bits"]):
        central_point(*problem, choices)
    return choices["offloaded_bits"].copy()


def solve_at(run: Run, inner: Solver, split: Floats, settings: Settings) -> Run:
    """Solve P2, and offer its point and prices to the outer run."""
    # The inner gap must leave room for the outer one.
    own = settings._replace(tol=settings.tol / 4, trace=False)
    started = time.perf_counter()
    solved = inner(run.problem.with_bounds(split, split), own)
    run.inner_time_s += time.perf_counter() - started - solved.setup_time_s
    run.add_effort(solved)
    if solved.choices is not None:
        run.offer_point(solved.choices)
    if solved.dual is not None:
        run.offer_prices(solved.dual)
    run.reason = solved.reason
    return solved
