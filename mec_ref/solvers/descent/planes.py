"""The cutting planes that inner solves give, and the linear program that combines them.

The bound is linear in s and a sum over users and energies. So one set of prices gives three planes
for each user, which lie under its device, server and downlink energy at every s and T. The
program's minimiser is the most promising split. Its multipliers weight the prices that were seen,
and the weighted prices prove a bound at least as high as its minimum.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from ...model.bound import keep_cost, send_costs
from ...model.curves import radio_cost, time_value
from ...model.feasibility import least_phases
from ...model.records import PRICE, Floats, Problem
from ...model.result import Dual

# The program's variables: these five for each user, and then T1, T2 and T3. Splits are in units
# of u, times of T_d, reserved cycles of F·T_d, and energies of ``unit_j``.
_SHARE, _DEVICE, _SERVER, _RADIATED, _RESERVED = range(5)
_PER_USER = 5


class _Row(NamedTuple):
    """Σ coefficient × variable ≤ limit; a multiplier of 1 adds ``prices`` to those of ``user``."""

    coefficients: dict[int, float]
    limit: float
    user: int = 0
    prices: tuple[tuple[str, float], ...] = ()


class Planes:
    def __init__(
        self,
        problem: Problem,
        unit_j: float,
        duals: Iterable[Dual],
        excluded: Iterable[Floats] = (),
    ) -> None:
        self.problem, self.unit_j = problem, unit_j
        cell, users = problem
        self.unit_w = unit_w = unit_j / cell["deadline_s"]
        self.t1, self.t2, self.t3 = t1, t2, t3 = range(
            _PER_USER * len(users), _PER_USER * len(users) + 3
        )
        starts = range(0, t1, _PER_USER)
        # The unweighted downlink energy has a unit of its own, in which it is at most about 1.
        w = cell["server_weight"]
        self.radiated_w = min(cell["max_power_w"], unit_w / w if w else math.inf)
        load = self.radiated_w / cell["max_power_w"]
        self.rows = [
            _Row({at + _RESERVED: 1.0 for at in starts} | {t2: -1.0}, 0.0),
            _Row({at + _RADIATED: load for at in starts} | {t3: -1.0}, 0.0),
            _Row({t1: 1.0, t2: 1.0, t3: 1.0}, 1.0),
        ]
        for i, (at, user) in enumerate(zip(starts, users, strict=True)):
            per_deadline = user["bits"] / cell["deadline_s"]
            upload = per_deadline * cell["rho_up"] / user["top_nats"]
            local = per_deadline * user["cycles_per_bit"] / user["f_max_hz"]
            served = per_deadline * cell["cycles_per_bit"] / cell["f_max_hz"]
            self.rows += [
                _Row({at + _SHARE: upload, t1: -1.0}, 0.0, i, (("beta", 1.0),)),
                _Row({at + _SHARE: upload - local}, 1 - local, i, (("xi", 1.0),)),
                _Row({at + _SHARE: served, at + _RESERVED: -1.0}, 0.0, i, (("alpha", 1.0),)),
                _Row({t2: cell["f_min_hz"] / cell["f_max_hz"], at + _RESERVED: -1.0}, 0.0),
            ]
        for dual in (Dual(np.zeros(len(users), PRICE), 0.0, 0.0), *duals):
            self._add(dual)
        for split in excluded:
            self._exclude(split)

    def _add(self, dual: Dual) -> None:
        cell, users = self.problem
        for i, (user, price) in enumerate(zip(users, dual.prices, strict=True)):
            at, size = _PER_USER * i, user["bits"] / self.unit_j
            xi, beta, theta = (price[name] / self.unit_w for name in ("xi", "beta", "theta"))
            keep = size * keep_cost(cell, user, price["xi"])
            uplink, server, _ = send_costs(cell, user, price, 0.0, dual.psi)
            device = {at + _SHARE: size * uplink - keep, self.t1: -beta, at + _DEVICE: -1.0}
            served = {at + _SHARE: size * server, self.t2: -theta, at + _SERVER: -1.0}
            self._add_plane(_Row(device, xi - keep, i, (("xi", xi), ("beta", beta))))
            self._add_plane(_Row(served, 0.0, i, (("theta", theta),)))
            weight = cell["server_weight"] + dual.psi
            self._add_downlink(i, price["phi"] / weight if weight > 0 else 0.0)

    def _exclude(self, split: Floats) -> None:
        """Add the planes that show how long the downlink of an infeasible split would take."""
        cell, users = self.problem
        if t3 := least_phases(cell, users, self.problem.new_choices(split)).downlink:
            for i, x in enumerate(cell["rho_down"] * split / t3):
                self._add_downlink(i, users[i]["downlink_noise_w"] * time_value(x, math.expm1(x)))

    def _add_downlink(self, i: int, saving_w: float) -> None:
        cell, user, at = self.problem.cell, self.problem.users[i], _PER_USER * i
        work = cell["rho_down"] * user["bits"] / cell["deadline_s"]
        slope = work * radio_cost(user["downlink_noise_w"], saving_w, math.inf) / self.radiated_w
        phi = saving_w / self.radiated_w
        plane = {at + _SHARE: slope, self.t3: -phi, at + _RADIATED: -1.0}
        self._add_plane(_Row(plane, 0.0, i, (("phi", phi),)))

    def _add_plane(self, row: _Row) -> None:
        # Steeper planes come from P2 without an interior; they say little and upset the program.
        if all(abs(value) < 1e9 for value in row.coefficients.values()):
            self.rows.append(row)

    def minimise(self) -> tuple[Floats, Dual] | None:
        """The best split under the planes and the combined prices, or None if HiGHS gives up."""
        cell, users = self.problem
        size = np.where(users["bits"] > 0, users["bits"], 1)
        cost, bounds = np.zeros(self.t3 + 1), np.tile([0.0, np.inf], (self.t3 + 1, 1))
        for kind in (_DEVICE, _SERVER):
            cost[kind : self.t1 : _PER_USER] = 1
        cost[_RADIATED : self.t1 : _PER_USER] = (
            cell["server_weight"] * self.radiated_w / self.unit_w
        )
        shares = slice(_SHARE, self.t1, _PER_USER)
        bounds[shares] = np.column_stack([users["least_bits"] / size, users["most_bits"] / size])
        entries = [
            (r, *entry) for r, row in enumerate(self.rows) for entry in row.coefficients.items()
        ]
        rows, columns, values = zip(*entries, strict=True)
        matrix, limits = coo_array((values, (rows, columns))), [row.limit for row in self.rows]
        for eps in (1e-10, 1e-8, 1e-6):  # HiGHS now and then cannot meet the tighter ones
            options = {"primal_feasibility_tolerance": eps, "dual_feasibility_tolerance": eps}
            solution = linprog(
                cost, matrix, limits, bounds=bounds, method="highs-ds", options=options
            )
            if solution.success:
                weights = self.unit_w * np.maximum(-solution.ineqlin.marginals, 0)
                return solution.x[shares] * size, self._combined(weights)
        return None

    def _combined(self, weights: Floats) -> Dual:
        cell, users = self.problem
        prices = np.zeros(len(users), PRICE)
        for r in np.flatnonzero(weights):
            for name, amount in self.rows[r].prices:
                prices[name][self.rows[r].user] += weights[r] * amount
        budget, transmit = weights[:2]
        prices["alpha"] = np.minimum(prices["alpha"] / budget, 1) if budget > 0 else 0
        return Dual(prices, float(budget / cell["f_max_hz"]), float(transmit / cell["max_power_w"]))
