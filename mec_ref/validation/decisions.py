"""Answers that are only a split: completing them, and the simple rules to set beside them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..instances.single import Instance, as_problem
from ..model.binary import least_binary_split
from ..model.feasibility import fastest_finish, least_round_trip, split_range
from ..model.limits import Excess
from ..model.records import Floats, Problem, Records
from ..results.single import Result
from ..solvers.single import solve


def _excesses(limit: str, amounts: Floats, bits: Floats) -> list[Excess]:
    pairs = enumerate(zip(amounts.tolist(), bits.tolist(), strict=True))
    return [
        Excess(limit, i, over / (task or 1), over, "bit") for i, (over, task) in pairs if over > 0
    ]


def partial_splits(problem: Problem, split: Floats) -> list[Excess]:
    """The users who break binary offloading's rule of all or nothing."""
    bits = problem.users["bits"]
    return _excesses("binary_offload", np.minimum(split, bits - split), bits)


def _lateness(problem: Problem, split: Floats) -> list[Excess]:
    """By how much the deadlines are missed at full power and top speed."""
    cell, users = problem = problem.with_bounds(split, split)
    times: dict[int | None, float] = {
        i: fastest_finish(cell, users[i], split[i]) for i in range(len(users))
    }
    if max(times.values()) < cell["deadline_s"]:
        times = {None: least_round_trip(cell, users, problem.new_choices())}
    return [
        Excess(
            "round_trip_deadline" if user is None else "local_deadline",
            user,
            float(max(time / cell["deadline_s"] - 1, 1e-16)),
            float(1e3 * (time - cell["deadline_s"])),
            "ms",
        )
        for user, time in times.items()
        if time >= cell["deadline_s"]
    ]


def completed(
    instance: Instance, split: Floats, reference: Result, tol: float
) -> tuple[Records | None, list[Excess], str]:
    """P2's optimum at the split; or else the limits that the split breaks, and why."""
    problem, binary = as_problem(instance), reference.scheme == "binary"
    bits = problem.users["bits"]
    found = _excesses("least_offload", -split, bits) + _excesses("most_offload", split - bits, bits)
    found += partial_splits(problem, split) if binary else []
    if broken := [excess for excess in found if excess.relative > tol]:
        return None, broken, ""
    split = np.where(2 * split > bits, bits, 0.0) if binary else split.clip(0, bits)
    exact = replace(instance, offloaded_bits=split.tolist())
    # A split on the edge of feasibility may be over it by less than the tolerance.
    first = solve(exact, tol=reference.tol)
    longer = replace(exact, deadline_s=instance.deadline_s * (1 + 0.999 * tol))
    best = solve(longer, tol=reference.tol) if first.status == "infeasible" else first
    if best.status != "infeasible":
        return best._choices, [], best.reason
    return None, _lateness(problem, split), f": no times can serve this split, as {first.reason}"


def simple_rules(cases: Sequence[Instance], scheme: str) -> dict[str, list[Floats]]:
    """Each rule's split for each case."""
    problems = list(map(as_problem, cases))
    tasks = [problem.users["bits"].copy() for problem in problems]
    if scheme == "binary":
        return {"least offloading": list(map(least_binary_split, problems)), "all offloaded": tasks}
    least = [
        np.array([min(split_range(cell, u)[0], u["bits"]) for u in users])
        for cell, users in problems
    ]
    return {
        "least offloading": least,
        "all offloaded": tasks,
        "0.6u": [0.6 * bits for bits in tasks],
    }
