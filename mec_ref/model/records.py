"""The flat forms in which compiled code sees instances, allocations and prices."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]


def record_type(names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in names.split()])


# The server and what all users share. rho_up and rho_down are ρ_u and ρ_d; spare_hz is
# F − K·f_m,min. A missing power limit is infinite.
CELL = record_type(
    "deadline_s server_weight rho_up rho_down kappa cycles_per_bit f_min_hz f_max_hz max_power_w"
    " spare_hz"
)
# least_bits ≤ s ≤ most_bits makes (P), P2 and a branch of binary offloading one problem.
# top_nats is ln(1 + p_max/a), the largest exponent on the uplink.
USER = record_type(
    "bits cycles_per_bit kappa f_min_hz f_max_hz max_power_w uplink_noise_w downlink_noise_w"
    " top_nats least_bits most_bits"
)
CHOICE = record_type("offloaded_bits uplink_time_s downlink_time_s local_freq_hz server_freq_hz")
PRICE = record_type("xi beta theta phi alpha")


class Problem(NamedTuple):
    """An instance as solvers take it; ``*problem`` are the first arguments of most kernels."""

    cell: Record
    users: Records

    def with_bounds(self, least_bits: Floats, most_bits: Floats) -> "Problem":
        users = self.users.copy()
        users["least_bits"], users["most_bits"] = least_bits, most_bits
        return Problem(self.cell, users)

    @property
    def has_given_split(self) -> bool:
        return bool((self.users["least_bits"] == self.users["most_bits"]).all())

    def new_choices(self, offloaded_bits: Floats | float = 0.0) -> Records:
        choices = np.zeros(len(self.users), CHOICE)
        choices["offloaded_bits"] = offloaded_bits
        return choices


class Phases(NamedTuple):
    """T1, T2 and T3, in seconds."""

    uplink: float
    server: float
    downlink: float
