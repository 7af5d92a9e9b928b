"""A point and prices that prove how good it is, and the one rule by which they get a status."""

import numpy as np

from ..jit import compiled
from .bound import bound_of, proven_gap
from .energy import assess
from .records import Dual, Problem, Records, copied, record_type

MAX_VIOLATION = 1e-9

STATUSES = ("optimal", "feasible", "infeasible", "failed")
OPTIMAL, FEASIBLE, INFEASIBLE, FAILED = range(4)

# The figures of one solve. In binary offloading, nodes counts the relaxations that were solved.
SUMMARY = np.dtype(
    [
        ("status", np.int64),
        ("steps", np.int64),
        ("nodes", np.int64),
        *record_type("energy_j lower_bound_j gap violation lam psi").descr,
    ]
)


@compiled
def status_of(energy: float, bound: float, violation: float, tol: float) -> int:
    if not violation <= MAX_VIOLATION:
        return FAILED
    return OPTIMAL if proven_gap(energy, bound) <= tol else FEASIBLE


class Certificate:
    """The best feasible point and the best prices that a solver has offered so far."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.choices: Records | None = None
        self.dual: Dual | None = None
        self.energy_j = self.violation = float("inf")
        self.bound_j = 0.0

    def offer_point(self, choices: Records) -> None:
        energy, violation, *_ = assess(*self.problem, choices)
        if violation <= MAX_VIOLATION and energy < self.energy_j:
            self.choices, self.energy_j, self.violation = copied(choices), energy, violation

    def offer_prices(self, dual: Dual) -> None:
        bound = bound_of(self.problem, dual)
        if self.dual is None or bound > self.bound_j:
            self.dual, self.bound_j = dual, bound

    @property
    def gap(self) -> float:
        return proven_gap(self.energy_j, self.bound_j)
