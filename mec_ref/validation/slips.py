"""Known slips. Each is a way to read a case under which a solver with that slip is right."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..model.instance import Instance, with_server, with_users
from .answer import Answer

Reading = Callable[[Instance, Answer], tuple[Instance, Answer]]

NU = "ν (uplink_efficiency) is left out"
MU = "μ (result_ratio) is left out"
SWAPPED = "w and 1 − w are swapped"
BASE = "e and 2 are mixed up in the rate formula"
UNITS = "kbit, ms or GHz are mixed with SI units"
FLOOR = "the frequency floor is ignored"
BUDGET = "the server budget is ignored"
POWER = "a power limit is ignored"
UPLOAD = "the local time ignores the upload"
ROUNDED = "the answer was rounded to a few digits on saving"


class Hypothesis(NamedTuple):
    slip: str
    condition: str  # completes "the answers are right ..."
    reading: Reading
    least_cases: int = 1


def _solves(change: Callable[[Instance], Instance]) -> Reading:
    """The solver is right about another instance."""
    return lambda instance, answer: (change(instance), answer)


def _users_scaled(instance: Instance, name: str, factor: float) -> Instance:
    users = [
        user if (old := getattr(user, name)) is None else replace(user, **{name: old * factor})
        for user in instance.users
    ]
    return replace(instance, users=users)


def _server_scaled(instance: Instance, name: str, factor: float) -> Instance:
    old = getattr(instance.server, name)
    return instance if old is None else with_server(instance, **{name: old * factor})


def _both_scaled(instance: Instance, name: str, factor: float) -> Instance:
    return _server_scaled(_users_scaled(instance, name, factor), name, factor)


def _in_kilobits(instance: Instance) -> Instance:
    split = instance.offloaded_bits
    smaller = _users_scaled(replace(instance, offloaded_bits=None), "bits", 1e-3)
    return replace(smaller, offloaded_bits=split and [bits * 1e-3 for bits in split])


def _with_top_rate_in_bits(instance: Instance) -> Instance:
    def limit(power: float | None, noise: float) -> float | None:
        return power and noise * math.expm1(min(math.log2(1 + power / noise), 600))

    users = [replace(u, max_power_w=limit(u.max_power_w, u.uplink_noise_w)) for u in instance.users]
    return replace(instance, users=users)


# A limit that is far away stands for none, which w = 0 and w = 1 would not allow.
_FAR = 1e9
# Within one slip, the narrowest reading comes first.
_OTHER_INSTANCES: list[tuple[str, str, Callable[[Instance], Instance]]] = [
    (NU, "with ν = 1", lambda i: replace(i, uplink_efficiency=1)),
    (MU, "with μ = 1", lambda i: replace(i, result_ratio=1)),
    (SWAPPED, "with 1 − w for w", lambda i: replace(i, server_weight=1 - i.server_weight)),
    (BASE, "with exp(x) for 2^x", lambda i: replace(i, bandwidth_hz=i.bandwidth_hz * math.log(2))),
    (BASE, "with 2^x for exp(x)", lambda i: replace(i, bandwidth_hz=i.bandwidth_hz / math.log(2))),
    (
        BASE,
        "with exp(x) for 2^x on the uplink",
        lambda i: replace(i, uplink_efficiency=i.uplink_efficiency * math.log(2)),
    ),
    (
        BASE,
        "with exp(x) for 2^x on the downlink",
        lambda i: replace(i, result_ratio=i.result_ratio / math.log(2)),
    ),
    (BASE, "with log2 for ln in the limit on power", _with_top_rate_in_bits),
    (FLOOR, "without the users' f_min", lambda i: with_users(i, f_min_hz=0)),
    (FLOOR, "without the server's f_min", lambda i: with_server(i, f_min_hz=0)),
    (FLOOR, "without any f_min", lambda i: _both_scaled(i, "f_min_hz", 0)),
    (BUDGET, "with F for each user", lambda i: _server_scaled(i, "f_max_hz", len(i.users))),
    (BUDGET, "without the limit on Σf_m", lambda i: _server_scaled(i, "f_max_hz", _FAR)),
    (POWER, "without the users' p_max", lambda i: _users_scaled(i, "max_power_w", _FAR)),
    (POWER, "without the server's P", lambda i: _server_scaled(i, "max_power_w", _FAR)),
    (POWER, "without both power limits", lambda i: _both_scaled(i, "max_power_w", _FAR)),
    (UNITS, "with tasks in kbit", _in_kilobits),
    (UNITS, "with the deadline in ms", lambda i: replace(i, deadline_s=i.deadline_s * 1e3)),
    (UNITS, "with the bandwidth in MHz", lambda i: replace(i, bandwidth_hz=i.bandwidth_hz / 1e6)),
    (UNITS, "with GHz beside κ in SI", lambda i: _both_scaled(i, "kappa", 1e-18)),
    (UNITS, "with Hz beside κ for GHz", lambda i: _both_scaled(i, "kappa", 1e18)),
]
_HERTZ = {"": 1.0, "GHz": 1e9, "MHz": 1e6}
_ANSWER_UNITS = {
    "bits": (("offloaded_bits",), {"": 1.0, "kbit": 1e3, "Mbit": 1e6}),
    "times": (("uplink_time_s", "downlink_time_s"), {"": 1.0, "ms": 1e-3, "µs": 1e-6}),
    "f_u": (("local_freq_hz",), _HERTZ),
    "f_m": (("server_freq_hz",), _HERTZ),
    "energy": ((), {"": 1.0, "mJ": 1e-3, "µJ": 1e-6}),
}


def _written_in(units: dict[str, str]) -> Reading:
    def reading(instance: Instance, answer: Answer) -> tuple[Instance, Answer]:
        if answer.choices is None:
            return instance, answer
        choices = answer.choices.copy()
        for quantity, (names, factors) in _ANSWER_UNITS.items():
            for name in names:
                choices[name] *= factors[units[quantity]]
        energy_j = answer.energy_j and answer.energy_j * _ANSWER_UNITS["energy"][1][units["energy"]]
        return instance, replace(answer, choices=choices, energy_j=energy_j)

    return reading


def hypotheses() -> Iterator[Hypothesis]:
    for slip, condition, change in _OTHER_INSTANCES:
        # A change of units can swamp a term, and then fits a stray answer by chance.
        yield Hypothesis(slip, condition, _solves(change), 3 if slip == UNITS else 1)
    for chosen in itertools.product(*(factors for _, factors in _ANSWER_UNITS.values())):
        units = dict(zip(_ANSWER_UNITS, chosen, strict=True))
        if words := ", ".join(f"{quantity} in {unit}" for quantity, unit in units.items() if unit):
            yield Hypothesis(UNITS, f"with {words}", _written_in(units))


# A solver that drops one of these need not be optimal without it; what it breaks gives it away.
BROKEN_LIMITS = {
    FLOOR: {"local_freq_floor", "server_freq_floor"},
    BUDGET: {"server_budget"},
    POWER: {"uplink_power", "downlink_power"},
}
