"""Between SI units and the cone program's. In SI units no backend solves these problems."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...model.energy import assess
from ...model.records import PRICE, Floats, Phases, Problem, Records
from ...model.repair import central_point, repair
from ...model.result import Dual
from .program import Program, UserData


def _rate(work: Floats, duration: Floats) -> Floats:
    return np.asarray(np.divide(work, duration, out=np.zeros_like(work), where=duration > 0))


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


def coefficients(problem: Problem, near: Records, energy_j: float) -> Floats:
    """The program's table, scaled to suit points near the allocation ``near``."""
    cell, users = problem
    deadline, w, budget = cell["deadline_s"], cell["server_weight"], cell["f_max_hz"]
    sent = kept = users["bits"]
    if problem.has_given_split:
        sent, kept = users["least_bits"], users["bits"] - users["least_bits"]
    size = np.where(users["bits"] > 0, users["bits"], np.inf)
    user_unit, server_unit = (1 - w) * deadline / energy_j, w * deadline / energy_j
    up_rate = _rate(cell["rho_up"] * near["offloaded_bits"], near["uplink_time_s"])
    down_rate = _rate(cell["rho_down"] * near["offloaded_bits"], near["downlink_time_s"])
    f_u = np.maximum(near["local_freq_hz"], 1e-3 * users["f_max_hz"])
    f_m = np.maximum(near["server_freq_hz"], 1e-3 * budget / len(users))
    local_hz = users["cycles_per_bit"] * kept / deadline
    server_hz = cell["cycles_per_bit"] * sent / deadline
    up_noise, down_noise = users["uplink_noise_w"], users["downlink_noise_w"]
    down_level = down_noise * np.exp(down_rate)
    data = UserData(
        least_sent=users["least_bits"] / size,
        most_sent=np.where(users["bits"] > 0, users["most_bits"] / size, 1),
        up_work=cell["rho_up"] * sent / deadline,
        up_rate=up_rate,
        up_cost=user_unit * up_noise * np.exp(up_rate),
        up_idle_cost=user_unit * up_noise,
        least_upload=cell["rho_up"] * sent / deadline / users["top_nats"],
        local_work=local_hz / f_u,
        local_cost=user_unit * users["kappa"] * f_u**3,
        local_floor=users["f_min_hz"] / f_u,
        least_local=local_hz / users["f_max_hz"],
        server_work=server_hz / f_m,
        server_cost=server_unit * cell["kappa"] * f_m**3,
        server_floor=cell["f_min_hz"] / f_m,
        budget_work=server_hz / budget,
        budget_floor=np.full(len(users), cell["f_min_hz"] / budget),
        down_work=cell["rho_down"] * sent / deadline,
        down_rate=down_rate,
        down_cost=server_unit * down_level,
        down_idle_cost=server_unit * down_noise,
        down_load=down_level / cell["max_power_w"],
        down_idle_load=down_noise / cell["max_power_w"],
    )
    return np.concatenate(data)


def read_points(problem: Problem, program: Program) -> list[Records]:
    """The backend's point, repaired; in (P) also with nearly empty or full splits made exact."""
    cell, users = problem
    splits = [users["least_bits"]]
    if not problem.has_given_split:
        sent = program.sent.value
        rounded = np.where(np.abs(sent - 0.5) > 0.5 - 1e-5, np.round(sent), sent)
        splits = [users["bits"] * share for share in (rounded, sent)]
        splits = splits[:1] if np.array_equal(rounded, sent) else splits
    phases = Phases(*(float(cell["deadline_s"] * phase.value) for phase in program.phases))
    points = [problem.new_choices(split) for split in splits]
    for choices in points:
        choices["uplink_time_s"] = cell["deadline_s"] * program.t_up.value
        repair(cell, users, choices, phases)
    return points


def read_prices(problem: Problem, program: Program, energy_j: float) -> Dual:
    cell = problem.cell
    unit_w = energy_j / cell["deadline_s"]
    price = {
        name: unit_w * np.maximum(limit.dual_value, 0) for name, limit in program.priced.items()
    }
    prices = np.zeros(len(problem.users), PRICE)
    prices["xi"] = price["deadline"] + price["top_speed"]
    prices["beta"], prices["theta"] = price["uplink"], price["server"]
    prices["phi"] = price["downlink"]
    if price["budget"] > 0:
        prices["alpha"] = np.minimum(price["reserve"] / price["budget"], 1)
    lam, psi = price["budget"] / cell["f_max_hz"], price["transmit"] / cell["max_power_w"]
    return Dual(prices, lam.item(), psi.item())
