"""Running the cone program on a backend until its own prices prove its own point."""

import functools
import io
import math
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout, suppress
from typing import Any

import cvxpy as cp
import numpy as np

from ...model.energy import assess
from ...model.errors import describe
from ...model.records import Problem
from ...model.result import TracePoint
from ..interface import Run, Settings
from .program import Program
from .scaling import coefficients, read_points, read_prices, scaling_points

# A pass that proves too little is followed by one scaled around its point, if that was progress:
# (backend tolerance as a share of tol, Clarabel's step as a share of the way to the boundary).
_PASSES = ((1e-2, 0.99), (1e-3, 0.9), (1e-4, 0.8), (1e-5, 0.6), (1e-3, 0.95), (1e-4, 0.7))
# Above this K, CVXPY's parametrised form costs more to build than it saves.
_MAX_PARAMETRISED_USERS = 64

_OPTIONS: dict[str, Callable[[float, float, float], dict[str, Any]]] = {
    "CLARABEL": lambda eps, step, seconds: {
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), eps),
        "max_step_fraction": step,
        "time_limit": seconds,
        "max_threads": 1,
        "accept_unknown": True,  # the point is judged by the bound, not by the backend's status
    },
    "ECOS": lambda eps, step, seconds: {
        **dict.fromkeys(("abstol", "reltol", "feastol"), eps),
        **dict.fromkeys(("abstol_inacc", "reltol_inacc", "feastol_inacc"), 0.1),  # likewise
        "max_iters": 200,
    },
    "SCS": lambda eps, step, seconds: {
        **dict.fromkeys(("eps_abs", "eps_rel"), eps),
        "max_iters": 20_000,
        "time_limit_secs": seconds,
    },
}

# These two catch Ctrl-C themselves, and report it as a status.
_INTERRUPTED = {"SCS": ("status_val", -5), "ECOS": ("exitFlag", -4)}

_LOCK = threading.Lock()  # a cached program holds one instance's data at a time


@functools.lru_cache(maxsize=128)
def cached_program(backend: str, users: int, joint: bool) -> Program:
    program = Program(users, joint, power_cones=backend != "ECOS")
    if users <= _MAX_PARAMETRISED_USERS:
        program.table.value = [1.0] * program.table.size
        program.problem.get_problem_data(backend, enforce_dpp=True, solver_opts={})
    return program


def call_backend(
    program: Program, backend: str, eps: float, step: float, seconds: float, iterations: int = 0
) -> None:
    options = _OPTIONS[backend](max(eps, 1e-13), step, min(seconds, 1e9))
    if iterations:
        options["max_iter" if backend == "CLARABEL" else "max_iters"] = iterations
    # SCS prints warnings even when told to be quiet, which would spoil a JSON stream.
    quiet = redirect_stdout(io.StringIO()) if backend == "SCS" else nullcontext()
    with quiet, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        # Problem.solve in its three steps, so that the backend's own report can be read.
        data, chain, inverse = program.problem.get_problem_data(
            backend, ignore_dpp=program.t_up.size > _MAX_PARAMETRISED_USERS, solver_opts=options
        )
        # A warm start would keep the last call's settings and point.
        raw = chain.solve_via_data(program.problem, data, warm_start=False, solver_opts=options)
        if (
            backend in _INTERRUPTED
            and raw["info"][_INTERRUPTED[backend][0]] == _INTERRUPTED[backend][1]
        ):
            raise KeyboardInterrupt
        program.problem.unpack_results(raw, chain, inverse)


def _offer(run: Run, program: Program, unit_j: float) -> None:
    for choices in read_points(run.problem, program):
        run.offer_point(choices)
    run.offer_prices(read_prices(run.problem, program, unit_j))


def _replayed(
    problem: Problem, program: Program, backend: str, unit_j: float, eps: float, step: float
) -> list[TracePoint]:
    """Backends do not show their iterates, so the pass just made is run again and cut short."""
    replay, taken = Run(problem), program.problem.solver_stats.num_iters
    for iterations in sorted({int(n) for n in np.geomspace(1, max(taken - 1, 1), 25)}):
        with suppress(cp.SolverError):
            call_backend(program, backend, eps, step, math.inf, iterations)
            if program.t_up.value is not None:
                _offer(replay, program, unit_j)
                replay.record(iterations)
    return replay.trace


def solve_conic(backend: str, problem: Problem, settings: Settings) -> Run:
    run = Run(problem)
    anchors, used = scaling_points(problem), None
    with _LOCK:
        started = time.perf_counter()
        program = cached_program(backend, len(problem.users), not problem.has_given_split)
        run.setup_time_s, run.backend_time_s = time.perf_counter() - started, 0.0
        for share, step in _PASSES:
            near = next(anchors) if run.choices is None or run.choices is used else run.choices
            # An optimum of 0 is found at once by everybody staying local, and any unit will do.
            used, unit_j = run.choices, assess(*problem, near).energy_j or 1.0
            table = coefficients(problem, near, unit_j)
            if not np.isfinite(table).all():
                run.reason = "the energies are too large to scale"
                continue
            program.table.value = table
            try:
                call_backend(program, backend, share * settings.tol, step, settings.time_left_s())
            except cp.SolverError as error:
                run.reason = describe(error).partition(" Try another")[0]
                continue
            run.inner_iterations += program.problem.solver_stats.num_iters
            run.backend_time_s += program.problem.solver_stats.solve_time
            if program.t_up.value is None:
                run.reason = f"{backend} calls this feasible instance {program.problem.status}"
                continue
            _offer(run, program, unit_j)
            if settings.trace and not run.trace:
                run.trace = _replayed(problem, program, backend, unit_j, share * settings.tol, step)
            run.record(run.inner_iterations)
            if run.gap <= settings.tol:
                return run
    settings.time_left_s()
    return run


solve_clarabel = functools.partial(solve_conic, "CLARABEL")
solve_ecos = functools.partial(solve_conic, "ECOS")
solve_scs = functools.partial(solve_conic, "SCS")
