"""What a solve returns, and the one rule by which it gets its status."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from .allocation import Allocation, Prices, as_columns
from .bound import lower_bound, proven_gap
from .compiled import compiled
from .energy import assess
from .instance import Instance, as_problem
from .records import Problem, Records
from .savings import Savings, savings

FORMAT = "mec-ref/result/1"
MAX_VIOLATION = 1e-9

STATUSES = ("optimal", "feasible", "infeasible", "failed")
OPTIMAL, FEASIBLE, INFEASIBLE, FAILED = range(4)


@compiled
def status_of(energy: float, bound: float, violation: float, tol: float) -> int:
    if not violation <= MAX_VIOLATION:
        return FAILED
    return OPTIMAL if proven_gap(energy, bound) <= tol else FEASIBLE


class TracePoint(NamedTuple):
    """A solver's best energy and best bound after some iterations."""

    iteration: int
    energy_j: float
    lower_bound_j: float


class Dual(NamedTuple):
    """Prices as kernels take them."""

    prices: Records
    lam: float
    psi: float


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
            self.choices, self.energy_j, self.violation = choices.copy(), energy, violation

    def offer_prices(self, dual: Dual) -> None:
        bound = lower_bound(*self.problem, dual.prices, dual.lam, dual.psi)
        if self.dual is None or bound > self.bound_j:
            self.dual, self.bound_j = dual, bound

    @property
    def gap(self) -> float:
        return proven_gap(self.energy_j, self.bound_j)


# Not frozen: that would triple the cost of making one, in a solve that takes microseconds.
@dataclass(slots=True, eq=False)
class Result:
    """The outcome of a solve. Figures that a status does not have are None.

    ``setup_time_s`` is for importing and compiling, and is not part of ``solve_time_s``. Of the
    latter, ``backend_time_s`` is what a conic backend reports for itself, and ``inner_time_s`` and
    ``outer_time_s`` are a descent's two levels. In a compiled batch, each result has the mean time.
    ``trace`` holds named tuples of ``iteration``, ``energy_j`` and ``lower_bound_j``.
    """

    instance: Instance = field(repr=False)
    status: str
    method: str
    outer: str | None
    tol: float
    energy_j: float | None = None
    lower_bound_j: float | None = None
    gap: float | None = None
    violation: float | None = None
    inner_iterations: int = 0
    _choices: Records | None = field(default=None, repr=False)
    _dual: Dual | None = field(default=None, repr=False)
    solve_time_s: float = 0.0
    setup_time_s: float = 0.0
    backend_time_s: float | None = None
    inner_time_s: float | None = None
    outer_time_s: float | None = None
    outer_iterations: int = 0
    scheme: str = "partial"
    reason: str = ""
    least_deadline_s: float | None = None
    trace: tuple[TracePoint, ...] = field(default=(), repr=False)

    @property
    def allocation(self) -> Allocation | None:
        """The best feasible point found."""
        return None if self._choices is None else Allocation(**as_columns(self._choices))

    @property
    def prices(self) -> Prices | None:
        """The multipliers that give ``lower_bound_j``."""
        if self._dual is None:
            return None
        return Prices(**as_columns(self._dual.prices), lam=self._dual.lam, psi=self._dual.psi)

    @property
    def savings(self) -> Savings | None:
        """The joules that an optimal result would save with one more unit of a limit.

        Each is a slope, and so an upper bound. It is exact for a small step, except at a kink.

        Its fields are ``deadline_j_per_ms``, ``server_budget_j_per_ghz``, ``server_power_j_per_w``
        and, with an entry for each user, ``user_freq_j_per_ghz`` and ``user_power_j_per_w``.
        """
        if self.status != "optimal" or self._choices is None or self._dual is None:
            return None
        return savings(as_problem(self.instance), self._choices, *self._dual)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. It holds the instance too, so that it can be verified later."""
        allocation, prices, saved = self.allocation, self.prices, self.savings
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "allocation": allocation and allocation.to_dict(),
            "prices": prices and prices.to_dict(),
            "savings": saved and asdict(saved, dict_factory=_with_lists),
            "trace": [point._asdict() for point in self.trace],
            "instance": self.instance.to_dict(),
        }


_PLAIN_FIELDS = (
    *("status", "energy_j", "lower_bound_j", "gap", "violation", "reason", "least_deadline_s"),
    *("method", "outer", "scheme", "tol", "outer_iterations", "inner_iterations"),
    *("setup_time_s", "solve_time_s", "backend_time_s", "inner_time_s", "outer_time_s"),
)


def _with_lists(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in items}
