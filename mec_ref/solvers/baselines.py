"""The schemes that the paper compares partial offloading with."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from ..model.bound import relative_gap
from ..model.errors import MecRefError
from ..model.feasibility import is_feasible, split_range
from ..model.infeasibility import least_binary_split
from ..model.instance import Instance, with_server
from ..model.records import Problem
from .interface import Run, Settings, Solver


def with_fixed_frequencies(instance: Instance) -> Instance:
    """f_u = f_max and f_m = F/K."""
    users = [replace(user, f_min_hz=user.f_max_hz) for user in instance.users]
    # A share below the server's own floor is still not allowed.
    share = max(instance.server.f_max_hz / len(users), instance.server.f_min_hz)
    return with_server(replace(instance, users=users), f_min_hz=share)


def solve_binary(solver: Solver, problem: Problem, settings: Settings) -> Run:
    """Each s is 0 or u: best-first branch and bound, with the convex form as the relaxation."""
    run, bits = Run(problem), problem.users["bits"]
    can_offload = np.array([split_range(problem.cell, u)[1] >= u["bits"] for u in problem.users])
    order = itertools.count()
    branches = [(0.0, next(order), least_binary_split(problem), bits * can_offload)]
    closed = math.inf  # the least bound of the branches that need no more work
    while branches and relative_gap(run.energy_j, branches[0][0]) > settings.tol:
        _, _, low, high = heapq.heappop(branches)
        if not is_feasible(branch := problem.with_bounds(low, high)):
            continue
        solved = solver(branch, settings._replace(tol=settings.tol / 2, trace=False))
        run.add_effort(solved)
        run.outer_iterations += 1
        if solved.choices is None:
            raise MecRefError(f"a branch could not be solved: {solved.reason}")
        share = solved.choices["offloaded_bits"] / np.where(bits > 0, bits, 1)
        doubt = np.minimum(share, 1 - share)
        if not doubt.any():
            run.offer_point(solved.choices)
            closed = min(closed, solved.bound_j)
            continue
        user = np.arange(len(bits)) == (doubt * bits).argmax()
        for least, most in ((low, np.where(user, 0.0, high)), (np.where(user, bits, low), high)):
            heapq.heappush(branches, (solved.bound_j, next(order), least, most))
    run.bound_j = min(closed, branches[0][0] if branches else math.inf)
    return run
