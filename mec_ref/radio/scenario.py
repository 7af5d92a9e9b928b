"""Every constant of a network. The defaults are those of the paper's "Numerical Results"."""

from collections.abc import Callable
from dataclasses import dataclass, fields

from ..model import values
from ..model.errors import InputError, brief, require_known
from ..model.unit_slips import crossed_frequencies

CSI_MODES = ("perfect", "contaminated")


def watts(dbm: float) -> float:
    return float(10 ** (dbm / 10 - 3))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The constants from which instances are drawn, in SI units; the paper's by default."""

    bits: float = 40e3
    deadline_s: float = 0.02
    server_weight: float = 1e-3
    result_ratio: float = 2.0
    power_limits: bool = True

    user_cycles_per_bit: float = 1000.0
    user_kappa: float = 5e-31
    user_f_min_hz: float = 60e6
    user_f_max_hz: float = 1.8e9
    user_max_power_w: float = watts(23)

    server_cycles_per_bit: float = 500.0
    server_kappa: float = 5e-30
    server_f_min_hz: float = 2.2e9
    server_f_max_hz: float = 24 * 3.4e9
    server_max_power_w: float = watts(46)

    bandwidth_hz: float = 5e6
    antennas: int = 100
    uplink_capacity_gap: float = 1.25
    downlink_capacity_gap: float = 1.25
    site_noise_w: float = watts(-127)
    user_noise_w: float = watts(-122)
    csi: str = "perfect"
    pilot_groups: int = 1

    path_loss_exponent: float = 2.2
    shadowing_db: float = 2.7
    min_distance_m: float = 3.0
    cell_size_m: float = 10.0
    cells_per_side: int = 2
    users_per_cell: int = 4

    def __post_init__(self) -> None:
        for item in fields(self):
            if item.type in (int, float):
                rule = values.whole if item.type is int else _RULES.get(item.name, values.positive)
                object.__setattr__(self, item.name, rule(item.name, getattr(self, item.name)))
        require_known(self.csi, CSI_MODES, "csi")
        if not isinstance(self.power_limits, bool):
            raise InputError(f"power_limits: must be true or false, not {brief(self.power_limits)}")
        for owner in ("user", "server"):
            low, high = getattr(self, f"{owner}_f_min_hz"), getattr(self, f"{owner}_f_max_hz")
            if low > high:
                raise InputError(crossed_frequencies(f"{owner}_", low, high))


_RULES: dict[str, Callable[[str, object], float]] = {
    "server_weight": values.fraction,
    **dict.fromkeys(("bits", "result_ratio", "shadowing_db"), values.non_negative),
    **dict.fromkeys(("user_kappa", "user_f_min_hz"), values.non_negative),
    **dict.fromkeys(("server_kappa", "server_f_min_hz"), values.non_negative),
}
