"""The paper's experiments, as sweeps of one constant, under each reading of its constants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..errors import require_known
from ..radio.scenario import Scenario


def _small_kappa(scenario: Scenario) -> Scenario:
    return replace(
        scenario, user_kappa=scenario.user_kappa / 10, server_kappa=scenario.server_kappa / 10
    )


# The paper gives κ without a unit for f, and its thresholds of 12 and 22 ms are near c·u/f_max.
# The first reading is the product's; the other two only show what hangs on that choice.
OURS = "our constants"
READINGS: dict[str, tuple[str, Callable[[Scenario], Scenario]]] = {
    OURS: ("", lambda scenario: scenario),
    "κ ÷ 10": ("-small-kappa", _small_kappa),
    "κ ÷ 10, f_max": (
        "-top-speed",
        lambda s: replace(_small_kappa(s), user_f_min_hz=s.user_f_max_hz),
    ),
}


class Series(NamedTuple):
    """A way to solve. A slow one takes one instance at a time, and the first draws only."""

    options: dict[str, Any]
    is_slow: bool = False


OPTIMUM, BINARY, FIXED = "optimum", "binary offloading", "fixed frequencies"
NEWTON, GRADIENT, ENVELOPE = "Algorithm 1, Newton", "Algorithm 1, gradient", "corrected descent"
NEWTON_FIXED = "Algorithm 1, fixed frequencies"
UNLIMITED = "no power limits"
UPDATED = "interference updated"
EQUILIBRIUM = "equilibrium of the network"
SERIES = {
    OPTIMUM: Series({}),
    UNLIMITED: Series({}),
    EQUILIBRIUM: Series({}),
    BINARY: Series({"scheme": "binary"}),
    FIXED: Series({"scheme": "fixed-frequency"}),
    UPDATED: Series({}, is_slow=True),
    NEWTON: Series({"outer": "newton"}, is_slow=True),
    NEWTON_FIXED: Series({"outer": "newton", "scheme": "fixed-frequency"}, is_slow=True),
    GRADIENT: Series({"outer": "gradient"}, is_slow=True),
    ENVELOPE: Series({"outer": "envelope"}, is_slow=True),
}
# Algorithm 2 as printed. Other sweeps let the structured solver find the same optima of P2.
PAPERS_INNER: dict[str, Any] = {"method": "ellipsoid", "cut": "shallow"}
SHARE = "offloaded_share"  # as a sweep's parameter, it fixes every user's split


@dataclass(frozen=True)
class Sweep:
    name: str
    scenario: Scenario
    parameter: str
    values: Sequence[Any]
    series: Sequence[str]
    seed: int
    draws: int
    slow_draws: int
    reading: str = OURS
    on_ellipsoid: bool = False

    @property
    def file_name(self) -> str:
        return self.name + READINGS[self.reading][0]

    def scenario_at(self, value: Any) -> Scenario:
        changes = {} if self.parameter == SHARE else {self.parameter: value}
        return READINGS[self.reading][1](replace(self.scenario, **changes))

    def draws_of(self, series: str) -> int:
        return self.slow_draws if SERIES[series].is_slow else self.draws


# Experiments share sweeps, so that their figures are of the same draws.
EXPERIMENTS = {
    "size": ("size",),
    "deadline": ("deadline",),
    "csi": ("size", "contaminated"),
    "schemes": ("size", "schemes-deadline"),
    "convergence": ("convergence",),
    "timing": ("timing",),
    "stop-time": ("stop-time",),
    "lemma": ("size", "case-2"),
    "network": ("network",),
}


def _some(draws: int, share: int, least: int) -> int:
    return min(draws, max(least, draws // share))


def own_sweep(
    scenario: Scenario, parameter: str, values: Sequence[Any], seed: int, draws: int
) -> Sweep:
    sweep = Sweep("sweep", scenario, parameter, values, (OPTIMUM,), seed, draws, _some(draws, 4, 5))
    # Algorithm 1 solves P2 once or more for each user in each step.
    if max(sweep.scenario_at(value).users_per_cell for value in values) <= 32:
        return replace(sweep, series=(OPTIMUM, NEWTON))
    return sweep


def paper_sweeps(
    experiments: Sequence[str], scenario: Scenario, seed: int, draws: int
) -> list[Sweep]:
    sizes = [1e3 * kbit for kbit in range(10, 75, 5)]
    usual, schemes = (OPTIMUM, NEWTON), (OPTIMUM, NEWTON, BINARY, FIXED, NEWTON_FIXED)
    descents = (OPTIMUM, NEWTON, GRADIENT, ENVELOPE)

    def sweep(
        name: str, parameter: str, values: Sequence[Any], series: Sequence[str], **fixed: Any
    ) -> Sweep:
        return Sweep(
            name,
            replace(scenario, **fixed),
            parameter,
            values,
            series,
            seed,
            draws,
            _some(draws, 4, 5),
        )

    # A task of 40 kbit takes 22.2 ms alone, so 22.3 ms stands for the paper's "22 ms".
    lax = sorted([22.3, *range(12, 32, 2)])
    near_user = {
        "server_weight": 0,
        "cells_per_side": 1,
        "users_per_cell": 1,
        "cell_size_m": scenario.min_distance_m / 0.64,
    }
    convergence = sweep("convergence", "bits", [20e3, 50e3], descents)
    timing = sweep("timing", "users_per_cell", [2, 4, 6, 8, 10], descents[:3], bits=20e3)
    every = (
        sweep("size", "bits", sizes, schemes),
        sweep("contaminated", "bits", sizes, (*usual, UNLIMITED), csi="contaminated"),
        sweep("deadline", "deadline_s", [ms / 1e3 for ms in range(4, 22, 2)], usual, bits=20e3),
        sweep(
            "schemes-deadline", "deadline_s", [round(ms / 1e3, 4) for ms in lax], schemes, bits=40e3
        ),
        sweep("stop-time", SHARE, [n / 20 for n in range(21)], (OPTIMUM,), bits=40e3),
        replace(
            sweep("case-2", "bits", sizes[::2], (*usual, UPDATED), **near_user),
            slow_draws=_some(draws, 20, 5),
        ),
        replace(convergence, slow_draws=_some(draws, 20, 3), on_ellipsoid=True),
        replace(timing, slow_draws=_some(draws, 80, 1), on_ellipsoid=True),
        sweep("network", "bits", sizes, (OPTIMUM, EQUILIBRIUM)),
    )
    for name in experiments:
        require_known(name, EXPERIMENTS, "experiment")
    wanted = {name for experiment in experiments or EXPERIMENTS for name in EXPERIMENTS[experiment]}
    return [
        replace(one, reading=reading)
        for reading in READINGS
        for one in every
        if one.name in wanted and (reading == OURS or one.name != "network")
    ]
