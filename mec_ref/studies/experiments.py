"""The experiments of the paper's "Numerical Results", as sweeps of one constant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..model.errors import require_known
from ..radio.scenario import Scenario


class Series(NamedTuple):
    """A way to solve. Algorithm 1 is slow, so it runs on the first few draws only."""

    options: dict[str, Any]
    is_slow: bool = False


OPTIMUM, BINARY, FIXED = "optimum", "binary offloading", "fixed frequencies"
NEWTON, GRADIENT, ENVELOPE = "Algorithm 1, Newton", "Algorithm 1, gradient", "corrected descent"
SERIES = {
    OPTIMUM: Series({}),
    BINARY: Series({"scheme": "binary"}),
    FIXED: Series({"scheme": "fixed-frequency"}),
    NEWTON: Series({"method": "ellipsoid", "outer": "newton", "trace": True}, is_slow=True),
    GRADIENT: Series({"method": "ellipsoid", "outer": "gradient", "trace": True}, is_slow=True),
    ENVELOPE: Series({"method": "ellipsoid", "outer": "envelope", "trace": True}, is_slow=True),
}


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

    def scenario_at(self, value: Any) -> Scenario:
        return replace(self.scenario, **{self.parameter: value})


# Experiments share sweeps, so that their figures are of the same draws.
EXPERIMENTS = {
    "size": ("size",),
    "deadline": ("deadline",),
    "csi": ("size", "contaminated"),
    "schemes": ("size", "schemes-deadline"),
    "convergence": ("convergence",),
    "timing": ("timing",),
}


def _slow_draws(draws: int) -> int:
    return min(draws, max(3, draws // 20))


def own_sweep(
    scenario: Scenario, parameter: str, values: Sequence[Any], seed: int, draws: int
) -> Sweep:
    sweep = Sweep("sweep", scenario, parameter, values, (OPTIMUM,), seed, draws, _slow_draws(draws))
    # Beyond this many users, the ellipsoid would take hours.
    if max(sweep.scenario_at(value).users_per_cell for value in values) <= 8:
        return replace(sweep, series=(OPTIMUM, NEWTON))
    return sweep


def paper_sweeps(
    experiments: Sequence[str], scenario: Scenario, seed: int, draws: int
) -> list[Sweep]:
    slow = _slow_draws(draws)
    sizes = [1e3 * kbit for kbit in range(10, 75, 5)]
    usual, schemes = (OPTIMUM, NEWTON), (OPTIMUM, NEWTON, BINARY, FIXED)
    descents = (OPTIMUM, NEWTON, GRADIENT, ENVELOPE)

    def sweep(
        name: str, parameter: str, values: Sequence[Any], series: Sequence[str], **fixed: Any
    ) -> Sweep:
        return Sweep(name, replace(scenario, **fixed), parameter, values, series, seed, draws, slow)

    timing = sweep("timing", "users_per_cell", [2, 4, 6, 8, 10], descents[:3], bits=20e3)
    every = (
        sweep("size", "bits", sizes, schemes),
        sweep("contaminated", "bits", sizes, usual, csi="contaminated"),
        sweep("deadline", "deadline_s", [ms / 1e3 for ms in range(4, 22, 2)], usual, bits=20e3),
        sweep(
            "schemes-deadline",
            "deadline_s",
            [ms / 1e3 for ms in range(12, 32, 2)],
            schemes,
            bits=40e3,
        ),
        sweep("convergence", "bits", [20e3, 50e3], descents),
        replace(timing, slow_draws=min(draws, max(2, slow // 3))),
    )
    for name in experiments:
        require_known(name, EXPERIMENTS, "experiment")
    wanted = {name for experiment in experiments or EXPERIMENTS for name in EXPERIMENTS[experiment]}
    return [sweep for sweep in every if sweep.name in wanted]
