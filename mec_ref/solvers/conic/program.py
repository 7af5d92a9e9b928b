"""The convex form as a cone program, line for line as in docs/model.rst.

Variables are scaled to about 1: splits by u, and times by T_d. ``times(formula, variable)`` is a
coefficient times a variable, and the formula's ``v`` holds the manual's symbols; see Symbols.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from .coefficients import Coefficients, Symbols

Weight = Callable[[Symbols], Any]


def _cubic(name: str, energy: Any, duration: Any, work: Any, power_cones: bool) -> dict[str, Any]:
    """energy ≥ work³/duration²."""
    if power_cones:
        return {name: cp.PowCone3D(energy, duration, work, 1 / 3)}
    # work² ≤ mean·duration and mean² ≤ energy·work say exactly the same.
    mean = cp.Variable(energy.shape)
    return {
        f"{name}_mean": cp.SOC(mean + duration, cp.vstack([2 * work, mean - duration]), axis=0),
        name: cp.SOC(energy + work, cp.vstack([2 * mean, energy - work]), axis=0),
    }


class Program:
    """The model for one shape. CVXPY compiles it once; an instance only sets ``coefficients``."""

    def __init__(self, users: int, joint: bool, power_cones: bool = True) -> None:
        self.coefficients = Coefficients(users)
        coefficient, times = self.coefficients.new, self.coefficients.times

        # In (P) these are s/u and q/u. In P2 the given s and q are their own units.
        self.s = s = cp.Variable(users) if joint else cp.Constant(np.ones(users))
        self.q = q = 1 - s if joint else s
        self.times = t_u, ell, m, t_d = [cp.Variable(users) for _ in range(4)]
        self.phases = t1, t2, t3 = [cp.Variable() for _ in range(3)]
        self.epigraphs = e_up, _, _, e_down = [cp.Variable(users) for _ in range(4)]
        self.reserved = reserved = cp.Variable(users)  # f_m·T2, as a share of F·T_d

        # A cone works best with three entries of one size, so each is centred on a rate or a
        # frequency near the optimum's: e ≥ t·exp(ρ·s/t − x), and e ≥ (cycles/f)³/duration².
        upload = times(lambda v: v.rho_u * v.s, s) - times(lambda v: v.x_u, t_u)
        download = times(lambda v: v.rho_d * v.s, s) - times(lambda v: v.x_d, t_d)
        self.local_work = local_work = times(lambda v: v.c * v.q / v.f_u, q)
        self.server_work = server_work = times(lambda v: v.d * v.s / v.f_m, s)
        self._radios = {
            "uplink_energy": cp.ExpCone(upload, t_u, e_up),
            "downlink_energy": cp.ExpCone(download, t_d, e_down),
        }
        self.limits = {
            "uplink_phase": t_u <= t1,
            "server_phase": m <= t2,
            "downlink_phase": t_d <= t3,
            "round_trip_deadline": t1 + t2 + t3 <= 1,
            "local_deadline": t_u + ell <= 1,
            "local_freq_limit": times(lambda v: v.c * v.q / v.f_max, q) <= ell,
            "local_freq_floor": times(lambda v: v.f_min / v.f_u, ell) <= local_work,
            "uplink_power": times(lambda v: v.rho_u * v.s / v.x_max, s) <= t_u,
            "server_freq_floor": times(lambda v: v.f_m_min / v.f_m, m) <= server_work,
            "reserved_floor": coefficient(lambda v: v.f_m_min / v.F) * t2 <= reserved,
            "reserved_cycles": times(lambda v: v.d * v.s / v.F, s) <= reserved,
            "server_budget": cp.sum(reserved) <= t2,
            "downlink_power": cp.sum(self.downlink(lambda v: 1 / v.P)) <= t3,
        }
        if joint:
            self.limits["least_offload"] = coefficient(lambda v: v.s_lo) <= s
            self.limits["most_offload"] = s <= coefficient(lambda v: v.s_hi)

        def users_weight(v: Symbols) -> Any:
            return (1 - v.w) / v.unit_w

        def server_weight(v: Symbols) -> Any:
            return v.w / v.unit_w

        self.energy = cp.sum(
            self.uplink(users_weight)
            + self.local(users_weight)
            + self.server(server_weight)
            + self.downlink(server_weight)
        )
        self.cones = self.energy_cones(power_cones)
        limits = [*self.cones.values(), *self.limits.values()]
        self.problem = cp.Problem(cp.Minimize(self.energy), limits)

    def energy_cones(self, power_cones: bool) -> dict[str, Any]:
        (_, ell, m, _), (_, e_local, e_server, _) = self.times, self.epigraphs
        return (
            self._radios
            | _cubic("local_energy", e_local, ell, self.local_work, power_cones)
            | _cubic("server_energy", e_server, m, self.server_work, power_cones)
        )

    # The four energies of each user, times ``by``/T_d.

    def uplink(self, by: Weight) -> Any:
        """t_u·a·(exp(ρ_u·s/t_u) − 1)"""
        times = self.coefficients.times
        radiated = times(lambda v: by(v) * v.a * np.exp(v.x_u), self.epigraphs[0])
        return radiated - times(lambda v: by(v) * v.a, self.times[0])

    def local(self, by: Weight) -> Any:
        """ℓ·κ·(c·q/ℓ)³"""
        return self.coefficients.times(lambda v: by(v) * v.kappa * v.f_u**3, self.epigraphs[1])

    def server(self, by: Weight) -> Any:
        """m·κ_m·(d·s/m)³"""
        return self.coefficients.times(lambda v: by(v) * v.kappa_m * v.f_m**3, self.epigraphs[2])

    def downlink(self, by: Weight) -> Any:
        """t_d·b·(exp(ρ_d·s/t_d) − 1)"""
        times = self.coefficients.times
        radiated = times(lambda v: by(v) * v.b * np.exp(v.x_d), self.epigraphs[3])
        return radiated - times(lambda v: by(v) * v.b, self.times[3])
