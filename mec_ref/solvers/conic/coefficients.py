"""An instance in the manual's symbols, and the CVXPY parameters that are computed from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...model.records import Floats, Problem, Records

# Coefficients share parameters, because CVXPY's cost of a call grows with their number.
_PER_PARAMETER = 24


class Symbols(NamedTuple):
    """In SI units, except the last nine, which say how the program is scaled."""

    T_d: float
    w: float
    rho_u: float
    rho_d: float
    kappa_m: float
    d: float
    f_m_min: float
    F: float
    P: float
    c: Floats
    kappa: Floats
    f_min: Floats
    f_max: Floats
    a: Floats
    b: Floats
    x_max: Floats
    s: Floats  # the units of s and q, in bits for each second of T_d
    q: Floats
    s_lo: Floats  # as shares of u
    s_hi: Floats
    x_u: Floats  # the rates and frequencies on which the cones are centred
    x_d: Floats
    f_u: Floats
    f_m: Floats
    unit_w: float  # the unit of the objective, for each second of T_d


def _rate(work: Floats, duration: Floats) -> Floats:
    return np.asarray(np.divide(work, duration, out=np.zeros_like(work), where=duration > 0))


def symbols(problem: Problem, near: Records, unit_j: float) -> Symbols:
    """Scaled to suit points near the allocation ``near``, and energies near ``unit_j``."""
    cell, users = problem
    sent = kept = bits = users["bits"]
    if problem.has_given_split:
        sent, kept = users["least_bits"], bits - users["least_bits"]
    size, deadline = np.where(bits > 0, bits, np.inf), cell["deadline_s"]
    return Symbols(
        T_d=deadline,
        w=cell["server_weight"],
        rho_u=cell["rho_up"],
        rho_d=cell["rho_down"],
        kappa_m=cell["kappa"],
        d=cell["cycles_per_bit"],
        f_m_min=cell["f_min_hz"],
        F=cell["f_max_hz"],
        P=cell["max_power_w"],
        c=users["cycles_per_bit"],
        kappa=users["kappa"],
        f_min=users["f_min_hz"],
        f_max=users["f_max_hz"],
        a=users["uplink_noise_w"],
        b=users["downlink_noise_w"],
        x_max=users["top_nats"],
        s=sent / deadline,
        q=kept / deadline,
        s_lo=users["least_bits"] / size,
        s_hi=np.where(bits > 0, users["most_bits"] / size, 1),
        x_u=_rate(cell["rho_up"] * near["offloaded_bits"], near["uplink_time_s"]),
        x_d=_rate(cell["rho_down"] * near["offloaded_bits"], near["downlink_time_s"]),
        f_u=np.maximum(near["local_freq_hz"], 1e-3 * users["f_max_hz"]),
        f_m=np.maximum(near["server_freq_hz"], 1e-3 * cell["f_max_hz"] / len(users)),
        unit_w=unit_j / deadline,
    )


class Coefficients:
    def __init__(self, users: int) -> None:
        self._users = users
        self._formulas: list[Callable[[Symbols], Any]] = []
        self._parameters: list[Any] = []

    def new(self, formula: Callable[[Symbols], Any]) -> Any:
        """A vector with an entry for each user, whose value ``update`` gives."""
        slot = len(self._formulas) % _PER_PARAMETER
        if not slot:
            size = _PER_PARAMETER * self._users
            self._parameters.append(cp.Parameter(size, value=np.ones(size)))
        self._formulas.append(formula)
        return self._parameters[-1][slot * self._users : (slot + 1) * self._users]

    def times(self, formula: Callable[[Symbols], Any], variable: Any) -> Any:
        return cp.multiply(self.new(formula), variable)

    def update(self, given: Symbols) -> bool:
        """False, with nothing changed, if a coefficient is beyond floating point."""
        table = np.zeros((len(self._parameters) * _PER_PARAMETER, self._users))
        for row, formula in zip(table, self._formulas, strict=False):
            row[:] = formula(given)
        if not np.isfinite(table).all():
            return False
        for parameter, value in zip(
            self._parameters, table.reshape(len(self._parameters), -1), strict=True
        ):
            parameter.value = value
        return True
