"""Warnings for values that are legal, but far from any real device's."""

import warnings
from typing import TYPE_CHECKING

from .errors import InputWarning

if TYPE_CHECKING:
    from .instance import Instance

_LOW_HZ = 1e5


def _frequency_hint(hertz: float) -> str:
    unit, factor = ("GHz", 1e9) if hertz < 100 else ("MHz", 1e6)
    return f"is in Hz; if {hertz:g} {unit} was meant, write {hertz * factor:g}"


def crossed_frequencies(prefix: str, low: float, high: float) -> str:
    """The message for f_min > f_max, which is often a slip of units too."""
    hint = f", which {_frequency_hint(high)}" if high < _LOW_HZ else ""
    return f"{prefix}f_min_hz: {low:g} is above {prefix}f_max_hz, {high:g}{hint}"


def warn_of_unit_slips(instance: "Instance") -> None:
    """Warn once a field, however many users share the slip."""
    slips: dict[str, tuple[float, str]] = {}
    for owner, devices in (("users", instance.users), ("server", [instance.server])):
        for device in devices:
            if device.kappa > 1e-18:
                hint = (
                    "suits frequencies in GHz, as in the paper; with Hz "
                    f"{device.kappa * 1e-18:g} was likely meant"
                )
                slips.setdefault(f"{owner}.kappa", (device.kappa, hint))
            if device.f_max_hz < _LOW_HZ:
                hint = _frequency_hint(device.f_max_hz)
                slips.setdefault(f"{owner}.f_max_hz", (device.f_max_hz, hint))
            if 0 < device.f_min_hz < 1e4:
                hint = "is in Hz; MHz or GHz was likely meant"
                slips.setdefault(f"{owner}.f_min_hz", (device.f_min_hz, hint))
    for user in instance.users:
        if (power := user.max_power_w or 0.0) in range(10, 41):
            hint = f"is in watts; if {power:g} dBm was meant, write {10 ** (power / 10 - 3):.4g}"
            slips.setdefault("users.max_power_w", (power, hint))
    if not (instance.server.kappa or any(user.kappa for user in instance.users)):
        hint = "everywhere; Octave's jsonencode writes tiny numbers as 0, which save -v7 does not"
        slips["kappa"] = 0, hint
    if 0 < (bits := max(user.bits for user in instance.users)) <= 100:
        slips["users.bits"] = bits, f"is in bits; if {bits:g} kbit was meant, write {bits * 1e3:g}"
    if (deadline := instance.deadline_s) >= 5:
        hint = f"is in seconds; if {deadline:g} ms was meant, write {deadline / 1e3:g}"
        slips["deadline_s"] = deadline, hint
    if (width := instance.bandwidth_hz) <= 1e3:
        hint = f"is in Hz; if {width:g} MHz was meant, write {width * 1e6:g}"
        slips["bandwidth_hz"] = width, hint
    for name, (value, hint) in slips.items():
        warnings.warn(f"{name} = {value:g} {hint}", InputWarning, stacklevel=3)
