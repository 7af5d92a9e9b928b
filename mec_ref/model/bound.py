"""The closed-form lower bound, valid for any prices. docs/model.rst derives it.

λ and ψ, the prices that users share, are called ``lam`` and ``psi``.
"""

import math

from ..jit import compiled
from .curves import cpu_cost, radio_cost
from .records import Dual, Problem, Record, Records

# The bound is a difference, so it gives up a few roundings of its larger term to stay a bound.
_ALLOWANCE = 1e-15


@compiled
def keep_cost(cell: Record, user: Record, xi: float) -> float:
    """The cost of a bit computed locally."""
    weight = (1 - cell.server_weight) * user.kappa
    return float(user.cycles_per_bit * cpu_cost(weight, xi, user.f_min_hz, user.f_max_hz))


@compiled
def send_costs(
    cell: Record, user: Record, price: Record, lam: float, psi: float
) -> tuple[float, float, float]:
    """The cost of an offloaded bit on the uplink, in the server and on the downlink."""
    w = cell.server_weight
    uplink = radio_cost((1 - w) * user.uplink_noise_w, price.beta + price.xi, user.top_nats)
    cycle = cpu_cost(w * cell.kappa, price.theta, cell.f_min_hz, cell.f_max_hz) + lam * price.alpha
    downlink = radio_cost((w + psi) * user.downlink_noise_w, price.phi, math.inf)
    return cell.rho_up * uplink, cell.cycles_per_bit * cycle, cell.rho_down * downlink


@compiled
def send_cost(cell: Record, user: Record, price: Record, lam: float, psi: float) -> float:
    uplink, server, downlink = send_costs(cell, user, price, lam, psi)
    return uplink + server + downlink


@compiled
def deadline_price(cell: Record, prices: Records, lam: float, psi: float) -> float:
    """The factor of T_d in the bound: the joules that a further second saves."""
    xi = beta = theta = phi = alpha = 0.0
    for i in range(len(prices)):
        price = prices[i]
        xi += price.xi
        beta += price.beta
        theta += price.theta
        phi += price.phi
        alpha += price.alpha
    theta += lam * (cell.spare_hz + cell.f_min_hz * alpha)
    if psi > 0:
        phi += psi * cell.max_power_w
    return xi + max(beta, theta, phi)


@compiled
def lower_bound(cell: Record, users: Records, prices: Records, lam: float, psi: float) -> float:
    """No feasible allocation has less energy. Prices out of range prove only that it is ≥ 0."""
    valid = lam >= 0 and psi >= 0
    cost = 0.0
    for i in range(len(users)):
        user, price = users[i], prices[i]
        valid &= (price.xi >= 0) & (price.beta >= 0) & (price.theta >= 0) & (price.phi >= 0)
        valid &= 0 <= price.alpha <= 1
        keep, send = keep_cost(cell, user, price.xi), send_cost(cell, user, price, lam, psi)
        bits = user.most_bits if send < keep else user.least_bits
        cost += (user.bits - bits) * keep + bits * send
    bound = cost * (1 - _ALLOWANCE) - cell.deadline_s * deadline_price(cell, prices, lam, psi)
    return bound if valid and 0 < bound < math.inf else 0.0


@compiled
def relative_gap(energy: float, bound: float) -> float:
    return 1 - bound / energy if energy > bound else 0.0


@compiled
def proven_gap(energy: float, bound: float) -> float:
    """A bound above the energy counts too: the point has gained that much by passing a limit."""
    return relative_gap(max(energy, bound), min(energy, bound))


def bound_of(problem: Problem, dual: Dual) -> float:
    return lower_bound(problem.cell, problem.users, *dual)
