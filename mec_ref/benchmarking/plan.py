"""What is timed: which solvers on which instances."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..instances.single import Instance
from ..radio.cells import draw_instance
from ..radio.scenario import Scenario
from ..solvers import names
from ..solvers.single import solve
from ..validation.suites import load_suite

# The accuracy that an answer must reach to count, and the nominal tolerances tried to reach it.
TARGET = 1e-6
LADDER = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
TOLERANCES = tuple(10.0**-digits for digits in range(3, 10))
IPOPT, OWN = "ipopt", "own"


class Contender(NamedTuple):
    method: str
    outer: str | None = None


@dataclass(frozen=True)
class Plan:
    quick: bool

    @property
    def time_limit_s(self) -> float:
        return 1.0 if self.quick else 4.0

    @property
    def timing_budget_s(self) -> float:
        """Rounds are repeated for about this long."""
        return 0.03 if self.quick else 0.2

    def cases(self, problem: str) -> list[Instance]:
        """Spread over the smoke suite's families; infeasible cases would time no solver."""
        stride = (3 if self.quick else 1) * (1 if problem == "P2" else 2)
        return _feasible_smoke_cases(problem)[::stride]

    def precision_cases(self) -> list[Instance]:
        return _feasible_smoke_cases("P2")[:: 7 if self.quick else 2]

    @property
    def sizes(self) -> list[int]:
        if self.quick:
            return [1, 4, 16, 64, 256, 1000]
        return [1, 2, 4, 8, 16, 32, 64, 128, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000]

    @property
    def draws(self) -> range:
        return range(2 if self.quick else 3)

    @property
    def batch_size(self) -> int:
        return 4000 if self.quick else 20_000


def contenders(problem: str, extras: list[str]) -> list[Contender]:
    if problem == "P":
        return [*(Contender(*pair) for pair in names.pairs()), *map(Contender, extras)]
    return [Contender(method) for method in (*names.METHODS, *extras) if method != IPOPT]


@functools.cache
def _feasible_smoke_cases(problem: str) -> list[Instance]:
    return [case for case in load_suite("smoke", problem) if solve(case).status == "optimal"]


@functools.cache
def paper_batch(size: int) -> list[Instance]:
    """Feasible cells of the paper's network, K = 4, at 40 to 70 kbit."""
    drawn = (draw_instance(Scenario(bits=1e3 * (40 + n % 31)), draw=n) for n in range(2 * size))
    feasible = (instance for instance in drawn if solve(instance).status == "optimal")
    return [instance for _, instance in zip(range(size), feasible, strict=False)]


@functools.lru_cache(maxsize=3)
def large_cell(users: int, draw: int, problem: str) -> Instance:
    """K users like the paper's, on a server that grows with K."""
    rng = np.random.default_rng([users, draw])
    cell = draw_instance(draw=draw)
    members = [
        replace(cell.users[0], bits=bits, uplink_noise_w=a, downlink_noise_w=b)
        for bits, a, b in rng.uniform([40e3, 0.005, 0.5], [60e3, 0.03, 1.5], (users, 3)).tolist()
    ]
    return replace(
        cell,
        name=f"{users}-users-{draw}",
        users=members,
        server=replace(cell.server, f_max_hz=20e9 * users, max_power_w=10.0 * users),
        offloaded_bits=[0.6 * user.bits for user in members] if problem == "P2" else None,
    )
