"""A limit is left out, so that the answers are right for the problem without it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .cases import Cases
from .finding import Explanation

# The field that sets each limit, and the factor that takes it out of the way.
FIELDS = {
    "local_freq_floor": ("users.f_min_hz", 0.0),
    "server_freq_floor": ("server.f_min_hz", 0.0),
    "local_freq_limit": ("users.f_max_hz", 1e4),
    "server_budget": ("server.f_max_hz", 1e4),
    "uplink_power": ("users.max_power_w", 1e60),
    "downlink_power": ("server.max_power_w", 1e60),
}
_PAIRS = (("local_freq_floor", "server_freq_floor"), ("uplink_power", "downlink_power"))
WHO: dict[str, Callable[[Cases], Any]] = {
    "the first user": lambda cases: cases.rank == 0,
    "the last user": lambda cases: cases.rank == cases.count - 1,
    "all but the first user": lambda cases: cases.rank > 0,
    "all but the last user": lambda cases: cases.rank < cases.count - 1,
}


def _lift(limits: tuple[str, ...], who: Callable[[Cases], Any], cases: Cases) -> None:
    for key, factor in map(FIELDS.__getitem__, limits):
        cases[key] = cases[key] * np.where(who(cases), factor, 1)


def _rate_in_bits(cases: Cases) -> None:
    noise = cases["users.uplink_noise_w"]
    cases["users.max_power_w"] = noise * np.expm1(np.log2(1 + cases["users.max_power_w"] / noise))


def _raise_to_floor(limit: str, cases: Cases) -> None:
    key = limit.replace("floor", "hz")
    cases[key] = np.maximum(cases[key], cases[FIELDS[limit][0]])


def limit_lifted_by(keys: tuple[str, ...], factor: float) -> str | None:
    """The limit that this factor on its field takes out of the way."""
    for limit, (key, lift) in FIELDS.items():
        if keys == (key,) and (factor if lift else 1 / factor) > 1e4:
            return limit
    return None


def lifted_limits() -> Iterator[Explanation]:
    for limit in _PAIRS[0]:
        condition = f"the limit {limit} is applied to them: slower frequencies must be raised to it"
        yield Explanation("limit", (limit,), condition, functools.partial(_raise_to_floor, limit))
    for limits in (*((limit,) for limit in FIELDS), *_PAIRS):
        condition = (
            f"the limit {limits[0]} is left out"
            if len(limits) == 1
            else f"the limits {' and '.join(limits)} are left out"
        )
        yield Explanation(
            "limit",
            limits,
            condition,
            functools.partial(_lift, limits, lambda cases: True),
            0.7 + 0.1 * len(limits),
        )
        for words, who in (
            WHO.items() if len(limits) == 1 and "users" in FIELDS[limits[0]][0] else ()
        ):
            yield Explanation(
                "limit",
                limits,
                f"{condition} for {words}",
                functools.partial(_lift, limits, who),
                1.0,
            )
    yield Explanation(
        "limit",
        ("uplink_power",),
        "the limit uplink_power is written with log₂ for ln",
        _rate_in_bits,
    )
