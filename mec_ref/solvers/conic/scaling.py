"""What the program is scaled around, and its solution in SI units, in which no backend works."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...model.energy import assess
from ...model.records import PRICE, Dual, Floats, Phases, Problem, Records
from ...model.repair import central_point, repair
from .program import Program


def scaling_points(problem: Problem) -> Iterator[Records]:
    """Feasible points to scale around, while the backend has found none better. Never answers."""
    phases = central_point(*problem, centre := problem.new_choices())
    points = [centre]
    for end in () if problem.has_given_split else ("least_bits", "most_bits"):
        points.append(point := problem.new_choices(problem.users[end]))
        point["uplink_time_s"] = phases.uplink / 2
        repair(*problem, point, phases)
    # The centre suits best, unless its energy is of another order.
    points.sort(key=lambda point: assess(*problem, point).energy_j * (1 if point is centre else 10))
    return itertools.cycle(points)


def read_points(problem: Problem, program: Program) -> list[Records]:
    """The backend's point, repaired; in (P) also with nearly empty or full splits made exact."""
    cell, users = problem
    splits = [users["least_bits"]]
    if not problem.has_given_split:
        sent = program.s.value
        rounded = np.where(np.abs(sent - 0.5) > 0.5 - 1e-5, np.round(sent), sent)
        splits = [users["bits"] * share for share in (rounded, sent)]
        splits = splits[:1] if np.array_equal(rounded, sent) else splits
    phases = Phases(*(float(cell["deadline_s"] * phase.value) for phase in program.phases))
    points = [problem.new_choices(split) for split in splits]
    for choices in points:
        choices["uplink_time_s"] = cell["deadline_s"] * program.times[0].value
        repair(cell, users, choices, phases)
    return points


def read_prices(problem: Problem, program: Program, unit_j: float) -> Dual:
    cell = problem.cell

    def price(limit: str) -> Floats:
        return np.asarray(
            unit_j / cell["deadline_s"] * np.maximum(program.limits[limit].dual_value, 0)
        )

    prices, budget = np.zeros(len(problem.users), PRICE), price("server_budget")
    prices["xi"], prices["beta"] = price("local_deadline"), price("uplink_phase")
    prices["theta"], prices["phi"] = price("server_phase"), price("downlink_phase")
    if budget > 0:
        prices["alpha"] = np.minimum(price("reserved_cycles") / budget, 1)
    lam, psi = budget / cell["f_max_hz"], price("downlink_power") / cell["max_power_w"]
    return Dual(prices, lam.item(), psi.item())
