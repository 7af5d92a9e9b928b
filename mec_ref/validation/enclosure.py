"""The optimum enclosed in interval arithmetic.

The energy, the limits and the bound are written a second time here, on purpose: from the
instance's own numbers, and with nothing taken from the floating-point kernels.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..model.allocation import Allocation, Prices, as_columns, as_records
from ..model.energy import assess
from ..model.errors import ProofError, import_extra
from ..model.feasibility import is_feasible
from ..model.instance import Instance, as_problem, with_server
from ..model.records import Problem
from ..model.repair import repair
from ..model.result import Result
from .saved import verify

_PRECISION_BITS = 400
_NUDGES = (3e-15, 3e-14, 3e-13, 3e-12, 3e-11)


@dataclass(frozen=True)
class Enclosure:
    """lower_j ≤ optimum ≤ upper_j, whatever the rounding.

    ``relaxation`` is 0, unless the instance leaves no room to make the allocation exactly
    feasible. Then only the lower end is proven for this instance, and the upper end for one with
    its limits widened by that relative amount.
    """

    lower_j: float
    upper_j: float
    relaxation: float


class _Exact:
    """An instance's formulas on Arb's balls."""

    def __init__(self, instance: Instance, arb: Any) -> None:
        self.instance, self.arb = instance, arb
        self.w, self.deadline = arb(instance.server_weight), arb(instance.deadline_s)
        per_bit = arb(2).log() / instance.bandwidth_hz
        self.rho_up = per_bit / instance.uplink_efficiency
        self.rho_down = per_bit * instance.result_ratio

    def _ranges(self) -> Iterator[tuple[float, float]]:
        split = self.instance.offloaded_bits
        for i, user in enumerate(self.instance.users):
            yield (split[i], split[i]) if split else (0.0, user.bits)

    def _power(self, noise: float, work: Any, duration: Any) -> Any:
        return self.arb(0) if work == 0 else noise * (work / duration).expm1()

    def energy_and_violation(self, allocation: Allocation) -> tuple[Any, Any]:
        arb, server, deadline = self.arb, self.instance.server, self.deadline
        energy = worst = t1 = t2 = t3 = total_hz = total_w = arb(0)
        rows = as_records(allocation).tolist()
        for user, (low, high), row in zip(self.instance.users, self._ranges(), rows, strict=True):
            s, t_up, t_down, f_u, f_m = map(arb, row)
            kept, sent = user.cycles_per_bit * (user.bits - s), server.cycles_per_bit * s
            p_up = self._power(user.uplink_noise_w, self.rho_up * s, t_up)
            p_down = self._power(user.downlink_noise_w, self.rho_down * s, t_down)
            energy += (1 - self.w) * (t_up * p_up + user.kappa * kept * f_u * f_u)
            energy += self.w * (t_down * p_down + server.kappa * sent * f_m * f_m)
            for excess in (
                (low - s).max(s - high) / (user.bits or 1),
                -t_up.min(t_down) / deadline,
                (t_up + (kept / f_u if kept != 0 else 0) - deadline) / deadline,
                (user.f_min_hz - f_u) / (user.f_min_hz or user.f_max_hz),
                (f_u - user.f_max_hz) / user.f_max_hz,
                (server.f_min_hz - f_m) / (server.f_min_hz or server.f_max_hz),
                p_up / user.max_power_w - 1 if user.max_power_w else arb(0),
            ):
                worst = worst.max(excess.upper())
            t1, t2, t3 = t1.max(t_up), t2.max(sent / f_m if sent != 0 else arb(0)), t3.max(t_down)
            total_hz, total_w = total_hz + f_m, total_w + p_down
        for excess in (
            (t1 + t2 + t3 - deadline) / deadline,
            (total_hz - server.f_max_hz) / server.f_max_hz,
            total_w / server.max_power_w - 1 if server.max_power_w else arb(0),
        ):
            worst = worst.max(excess.upper())
        return energy, worst

    def _radio_cost(self, weight: Any, price: Any, top: Any | None) -> Any:
        if weight == 0:
            return price / top if top is not None else weight
        if not price > 1e-80 * weight:  # at Lambert W's branch point; R ≥ A always holds
            return weight
        x = 1 + ((price / weight - 1) / self.arb(1).exp()).lambertw()
        x = x if top is None else x.min(top)
        return (weight * x.expm1() + price) / x

    def _cpu_cost(self, weight: Any, price: Any, low: float, high: float) -> Any:
        if price == 0:
            return weight * low * low
        f = self.arb(high)
        if weight != 0:
            f = (price / (2 * weight)).root(3).max(self.arb(low)).min(f)
        return weight * f * f + price / f

    def bound(self, prices: Prices) -> Any:
        arb, server, w = self.arb, self.instance.server, self.w
        rows = as_records(prices).tolist()
        if min(prices.lam, prices.psi, *map(min, rows)) < 0 or prices.alpha.max() > 1:
            return arb(0)
        lam, psi = arb(prices.lam), arb(prices.psi if server.max_power_w else 0)
        cost, uplink = arb(0), arb(0)
        computing, downlink = lam * server.f_max_hz, psi * (server.max_power_w or 0)
        for user, ends, row in zip(self.instance.users, self._ranges(), rows, strict=True):
            xi, beta, theta, phi, alpha = map(arb, row)
            top = (
                (arb(user.max_power_w) / user.uplink_noise_w).log1p() if user.max_power_w else None
            )
            keep = self._cpu_cost((1 - w) * user.kappa, xi, user.f_min_hz, user.f_max_hz)
            cycle = self._cpu_cost(w * server.kappa, theta, server.f_min_hz, server.f_max_hz)
            send = (
                self.rho_up * self._radio_cost((1 - w) * user.uplink_noise_w, beta + xi, top)
                + server.cycles_per_bit * (cycle + lam * alpha)
                + self.rho_down * self._radio_cost((w + psi) * user.downlink_noise_w, phi, None)
            )
            low, high = ((user.bits - arb(s)) * user.cycles_per_bit * keep + s * send for s in ends)
            cost += low.min(high) - self.deadline * xi
            uplink, downlink = uplink + beta, downlink + phi
            computing += theta - lam * server.f_min_hz * (1 - alpha)
        return cost - self.deadline * uplink.max(computing).max(downlink)


def _tightened(instance: Instance, margin: float) -> Problem:
    def less(limit: float | None) -> float | None:
        return limit and limit * (1 - margin)

    server = instance.server
    budget = max(server.f_max_hz * (1 - margin), len(instance.users) * server.f_min_hz)
    users = [replace(user, max_power_w=less(user.max_power_w)) for user in instance.users]
    tight = replace(instance, users=users, deadline_s=instance.deadline_s * (1 - margin))
    return as_problem(with_server(tight, f_max_hz=budget, max_power_w=less(server.max_power_w)))


def _candidates(instance: Instance, allocation: Allocation) -> Iterator[Allocation]:
    """The allocation, and then the same moved inside by a hair, since rounding puts it outside."""
    yield allocation
    for margin in _NUDGES:
        if is_feasible(tight := _tightened(instance, margin)):
            choices = as_records(allocation)
            repair(*tight, choices, assess(*tight, choices).phases)
            if math.isfinite(assess(*tight, choices).energy_j):
                yield Allocation(**as_columns(choices))


def _rounded(ball: Any, towards: float) -> float:
    """Two steps outwards, so that the shortest decimal form of the float is outside too."""
    if not ball.is_finite():
        return towards
    end = ball.upper() if towards > 0 else ball.lower()
    return 0.0 if end == 0 else math.nextafter(math.nextafter(float(end), towards), towards)


def prove(result: Result | Mapping[str, Any]) -> Enclosure:
    """Enclose the optimum from a result, or from its saved form. Needs the ``prove`` extra."""
    flint = import_extra("flint", "prove")
    checked = verify(result.to_dict() if isinstance(result, Result) else result)
    allocation, prices = checked.allocation, checked.prices
    if allocation is None or prices is None:
        raise ProofError("an infeasible instance has no optimum to enclose")
    callers_precision, flint.ctx.prec = flint.ctx.prec, _PRECISION_BITS
    try:
        exact = _Exact(checked.instance, flint.arb)
        uppers = []
        for candidate in _candidates(checked.instance, allocation):
            energy, violation = exact.energy_and_violation(candidate)
            uppers.append((_rounded(violation, math.inf), _rounded(energy, math.inf)))
            if violation == 0:
                break
        relaxation, upper = min(uppers)
        lower = max(_rounded(exact.bound(prices), -math.inf), 0.0)
        return Enclosure(lower, max(upper, lower) if relaxation else upper, relaxation)
    finally:
        flint.ctx.prec = callers_precision
