"""The paper's Algorithm 1, as printed.

It descends on the energy's slope in s at fixed times and frequencies. That leaves out the
multipliers, so it stops short of the optimum; the planes of its own inner solves say how far.
"""

import functools
import time

import numpy as np

from ...model.records import Floats, Problem, Records
from ..interface import Run, Settings, Solver
from .planes import Planes
from .splits import first_split, meets_deadline, solve_at, split_ranges

_EPSILON_1 = 1e-5  # the paper's outer tolerance, here relative
_ARMIJO = 0.25
_HALVINGS = 12
_MAX_ITERATIONS = 100


def _terms(problem: Problem, fixed: Records, split: Floats) -> tuple[Floats, Floats, Floats]:
    """Each user's share of f₀ at fixed t and f, its slope (15), and its curvature (Lemma 1)."""
    cell, users = problem
    w = cell["server_weight"]
    local = (1 - w) * users["kappa"] * users["cycles_per_bit"] * fixed["local_freq_hz"] ** 2
    server = w * cell["kappa"] * cell["cycles_per_bit"] * fixed["server_freq_hz"] ** 2
    value, slope, curvature = local * (users["bits"] - split) + server * split, server - local, 0.0
    for weight, rho, used in (
        ((1 - w) * users["uplink_noise_w"], cell["rho_up"], fixed["uplink_time_s"]),
        (w * users["downlink_noise_w"], cell["rho_down"], fixed["downlink_time_s"]),
    ):
        # A user who sends nothing has no time of its own, and could take any.
        duration = np.where(used > 0, used, cell["deadline_s"])
        growth = np.expm1(np.minimum(rho * split / duration, 600))
        value = value + weight * duration * growth
        slope = slope + weight * rho * (growth + 1)
        curvature = curvature + weight * rho**2 * (growth + 1) / duration
    return value, slope, np.asarray(curvature)


def _step(problem: Problem, fixed: Records, unit_j: float, newton: bool) -> tuple[Floats, float]:
    """Steps 1 and 3: each user's own backtracked step, and the fall in f₀ that they promise."""
    split, bits = fixed["offloaded_bits"], problem.users["bits"]
    value, slope, curvature = _terms(problem, fixed, split)
    # A gradient step needs units: those of the task and of the first energy.
    step = -slope / np.maximum(curvature, 1e-300) if newton else -slope * bits**2 / unit_j
    # Latency-aware: a user stops where its own deadline (14d) is met with equality.
    step = np.clip(split + step, *split_ranges(problem)) - split
    for _ in range(60):
        too_long = _terms(problem, fixed, split + step)[0] > value + _ARMIJO * slope * step
        if not too_long.any():
            break
        step[too_long] /= 2
    return step, float(-slope @ step)


def _descend(newton: bool, inner: Solver, problem: Problem, settings: Settings) -> Run:
    run = Run(problem)
    duals = [solve_at(run, inner, first_split(problem), settings).dual]
    run.record(0)
    unit_j = run.energy_j
    while run.choices is not None and run.gap > settings.tol:
        energy, split = run.energy_j, run.choices["offloaded_bits"]
        step, promised = _step(problem, run.choices, unit_j, newton)
        for _ in range(_HALVINGS):
            if promised > _EPSILON_1 * energy and meets_deadline(problem, split + step):
                duals.append(solve_at(run, inner, split + step, settings).dual)
                if run.energy_j < energy:
                    break
            step, promised = step / 2, promised / 2
        run.outer_iterations += 1
        stop = run.energy_j >= (1 - _EPSILON_1) * energy or run.outer_iterations == _MAX_ITERATIONS
        if stop:
            started = time.perf_counter()
            if combined := Planes(problem, run.energy_j, filter(None, duals)).minimise():
                run.offer_prices(combined[1])
            run.proof_time_s = time.perf_counter() - started
        run.record(run.outer_iterations)
        if stop:
            break
    return run


descend_gradient = functools.partial(_descend, False)
descend_newton = functools.partial(_descend, True)
