"""Every method on one instance."""

from collections.abc import Iterator

from ..model.instance import Instance
from ..model.result import Result
from ..solvers import names
from ..solvers.solve import solve_or_fail


def contenders(instance: Instance) -> list[tuple[str, str | None]]:
    if instance.offloaded_bits is None:
        return list(names.pairs())
    return [(method, None) for method in names.METHODS]


def compare(
    instance: Instance, tol: float | None, cut: str, time_limit_s: float, trace: bool
) -> Iterator[Result]:
    """The first result is the structured solver's."""
    for method, outer in contenders(instance):
        options = {"cut": cut, "time_limit_s": time_limit_s}
        result = solve_or_fail(instance, method, outer, tol, **options)
        if result.setup_time_s > 1e-3 and result.solve_time_s < 0.2:
            # A first call also warms caches in ways that no timer separates, so time a second.
            first, result = result, solve_or_fail(instance, method, outer, tol, **options)
            result.setup_time_s += first.setup_time_s
        if trace and result.energy_j is not None:  # tracing costs time, so it gets a run of its own
            result.trace = solve_or_fail(instance, method, outer, tol, trace=True, **options).trace
        yield result


def label(method: str, outer: str | None) -> str:
    return f"{outer} + {method}" if outer in names.DESCENTS else method
