"""Prices as engineers think of them: what a little more of each resource would save."""

import math
from dataclasses import dataclass

from .bound import deadline_price
from .curves import time_value
from .energy import assess
from .records import Problem, Records


@dataclass(frozen=True)
class Savings:
    """Weighted joules saved, to first order, by one more unit of a limit."""

    deadline_j_per_ms: float
    server_budget_j_per_ghz: float
    server_power_j_per_w: float
    user_freq_j_per_ghz: tuple[float, ...]
    user_power_j_per_w: tuple[float, ...]


def savings(problem: Problem, choices: Records, prices: Records, lam: float, psi: float) -> Savings:
    """The derivatives of the Lagrangian in each limit (the envelope theorem)."""
    cell, users = problem
    user_weight = 1 - cell["server_weight"]
    per_hertz, per_watt = [], []
    for user, price, bits in zip(users, prices, choices["offloaded_bits"], strict=True):
        f, x, noise = user["f_max_hz"], user["top_nats"], user["uplink_noise_w"]
        cycle_slope = price["xi"] / f**2 - 2 * user_weight * user["kappa"] * f
        per_hertz.append(float(user["cycles_per_bit"] * (user["bits"] - bits) * cycle_slope))
        if x == math.inf:
            per_watt.append(0.0)
            continue
        surplus = price["beta"] + price["xi"] - user_weight * noise * time_value(x, math.expm1(x))
        per_watt.append(
            float(cell["rho_up"] * bits * surplus / x**2 / (noise + user["max_power_w"]))
        )
    phases = assess(cell, users, choices).phases
    return Savings(
        deadline_j_per_ms=1e-3 * deadline_price(cell, prices, lam, psi),
        server_budget_j_per_ghz=1e9 * lam * phases.server,
        server_power_j_per_w=psi * phases.downlink,
        user_freq_j_per_ghz=tuple(1e9 * max(0.0, slope) for slope in per_hertz),
        user_power_j_per_w=tuple(max(0.0, slope) for slope in per_watt),
    )
