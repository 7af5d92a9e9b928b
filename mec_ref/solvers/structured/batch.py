"""The compiled solver's ways in from Python: many instances, one, or one problem for a descent."""

import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter

import numpy as np

from ...model.infeasibility import infeasible_result
from ...model.instance import Instance
from ...model.records import CELL, CHOICE, PRICE, USER, Floats, Problem, Records
from ...model.result import FAILED, INFEASIBLE, STATUSES, Dual, Result, TracePoint
from ...model.results import Results
from ..interface import Run, Settings
from .iteration import MAX_STEPS, solve_cells
from .state import SUMMARY, workspace_arrays

_NO_TRACE = np.empty((0, 2))
_OVERFLOW = "no point with a finite energy was found; the numbers may be beyond floating point"
# Enough work to hide a thread's hand-over, and little enough to share evenly and to interrupt.
_USERS_PER_TASK = 2048


def _solve_one(
    cells: Records, users: Records, tol: float, trace: Floats
) -> tuple[Records, Records, Records]:
    count = len(users)
    summaries, choices, prices = (
        np.zeros(1, SUMMARY),
        np.zeros(count, CHOICE),
        np.zeros(count, PRICE),
    )
    space = workspace_arrays(count, trace)
    solve_cells(cells, np.array((0, count)), summaries, users, choices, prices, tol, *space)
    return summaries, choices, prices


def _result(
    instance: Instance,
    tol: float,
    summary: Records,
    choices: Records,
    prices: Records,
    time_s: float,
) -> Result:
    status, steps, energy, bound, gap, violation, lam, psi = summary.item()
    outer = "joint" if instance.offloaded_bits is None else None
    if status == INFEASIBLE:
        return infeasible_result(instance, "structured", outer, tol)
    if status == FAILED:
        return Result(instance, "failed", "structured", outer, tol, reason=_OVERFLOW)
    figures = energy, bound, gap, violation, steps, choices, Dual(prices, lam, psi), time_s
    return Result(instance, STATUSES[status], "structured", outer, tol, *figures)


def is_loaded() -> bool:
    return bool(solve_cells.overloads)  # type: ignore[attr-defined]


def solve_instance(instance: Instance, tol: float) -> Result:
    started = time.perf_counter()
    cells = np.frombuffer(bytearray(instance._cell), CELL)
    solution = _solve_one(cells, np.frombuffer(bytearray(instance._users), USER), tol, _NO_TRACE)
    return _result(instance, tol, *solution, time.perf_counter() - started)


def solve_problem(problem: Problem, settings: Settings) -> Run:
    settings.time_left_s()
    trace = np.full((MAX_STEPS, 2), np.inf) if settings.trace else _NO_TRACE
    cells = np.array([problem.cell])
    (summary,), choices, prices = _solve_one(cells, problem.users, settings.tol, trace)
    run = Run(problem)
    run.inner_iterations = int(summary["steps"])
    if summary["status"] == FAILED:
        run.reason = _OVERFLOW
        return run
    run.offer_point(choices)
    run.offer_prices(Dual(prices, float(summary["lam"]), float(summary["psi"])))
    steps = enumerate(trace[: run.inner_iterations].tolist())
    run.trace = [TracePoint(step, *point) for step, point in steps if point[0] < np.inf]
    run.record(run.inner_iterations)
    return run


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_batch(instances: Sequence[Instance], tol: float, jobs: int) -> Results:
    started = time.perf_counter()
    packed = list(map(attrgetter("_users"), instances))
    cells = np.frombuffer(bytearray().join(map(attrgetter("_cell"), instances)), CELL)
    users = np.frombuffer(bytearray().join(packed), USER)
    counts = np.fromiter(map(len, packed), np.int64, len(packed)) // USER.itemsize
    offsets = np.concatenate(([0], counts.cumsum()))
    summaries = np.zeros(len(cells), SUMMARY)
    choices, prices = np.zeros(len(users), CHOICE), np.zeros(len(users), PRICE)

    def solve_slice(first: int, end: int) -> None:
        own = cells[first:end], offsets[first : end + 1], summaries[first:end]
        space = workspace_arrays(counts[first:end].max(), _NO_TRACE)
        solve_cells(*own, users, choices, prices, tol, *space)

    marks = [*range(0, len(users), _USERS_PER_TASK), len(users)]
    edges = sorted(set(offsets.searchsorted(marks).tolist()))
    if jobs == 1 or len(edges) <= 2:
        list(map(solve_slice, edges, edges[1:]))
    else:
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(solve_slice, edges, edges[1:]))
    mean_time_s = (time.perf_counter() - started) / max(len(cells), 1)
    starts = offsets.tolist()

    def result_at(n: int) -> Result:
        own = slice(starts[n], starts[n + 1])
        return _result(instances[n], tol, summaries[n], choices[own], prices[own], mean_time_s)

    return Results(result_at, summaries, choices, counts)
