"""``solve`` and ``solve_many``: check the request, run the solver, and give the status."""

import functools
import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numba.core.event import install_timer

from ..model import values
from ..model.errors import InputError, brief, describe, require_known
from ..model.feasibility import is_feasible
from ..model.infeasibility import infeasible_binary_result, infeasible_result, least_binary_split
from ..model.instance import Instance, as_problem, require_instance
from ..model.result import STATUSES, Result, status_of
from ..model.results import Results, collected
from . import names
from .baselines import solve_binary, with_fixed_frequencies
from .interface import OutOfTime, Settings
from .structured import batch


def _checked(method: str, outer: str | None, tol: float | None) -> tuple[str, float]:
    require_known(method, names.METHODS, "method")
    spec = names.METHODS[method]
    if outer is None:
        outer = "joint" if spec.solves_joint else "envelope"
    require_known(outer, names.OUTERS, "outer")
    if tol is None:
        return outer, spec.default_tol
    if not 0 < values.finite("tol", tol) < 1:
        raise InputError(f"tol: is a relative gap between 0 and 1, not {brief(tol)}")
    return outer, float(tol)


def _require_within_reach(instance: Instance, method: str, outer: str | None, scheme: str) -> None:
    spec, count = names.METHODS[method], len(instance.users)
    if outer == "joint" and not spec.solves_joint:
        raise InputError(f"outer: {method} solves P2 only; use envelope, newton or gradient")
    if scheme == "binary" and outer != "joint":
        raise InputError("scheme: binary needs a problem without offloaded_bits, and outer joint")
    for applies, what, limit, way_out in (
        (True, f"method {method}", spec.max_users, "method structured"),
        (outer in names.DESCENTS, f"outer {outer}", names.MAX_DESCENT_USERS, "outer joint"),
        (scheme == "binary", "scheme binary", names.MAX_BINARY_USERS, "scheme partial"),
    ):
        if applies and count > limit:
            raise InputError(f"users: {what} takes up to {limit:,}, not {count:,}; use {way_out}")


def solve(
    instance: Instance,
    method: str = "structured",
    outer: str | None = None,
    tol: float | None = None,
    *,
    scheme: str = "partial",
    cut: str = "deep",
    trace: bool = False,
    time_limit_s: float | None = None,
) -> Result:
    """Solve (P), or P2 if the instance has ``offloaded_bits``.

    :param method: ``structured``, ``clarabel``, ``ecos``, ``scs`` or ``ellipsoid``.
    :param outer: for (P): ``joint``, ``envelope``, ``newton`` or ``gradient``. The default is
        ``joint``, or ``envelope`` for the ellipsoid. P2 needs none.
    :param tol: the relative gap that counts as optimal: 1e-9 for ``structured``, else 1e-6.
    :param scheme: ``partial``, ``binary`` or ``fixed-frequency``.
    :param cut: the ellipsoid's: ``deep``, ``central`` or ``shallow``.
    :param trace: record the best energy and bound as the iterations go.
    :param time_limit_s: past it the result is ``failed``. It is checked between iterations,
        and does not interrupt a single solve by ``structured`` or ECOS.
    """
    require_instance(instance)
    outer, tol = _checked(method, outer, tol)
    require_known(scheme, names.SCHEMES, "scheme")
    require_known(cut, names.CUTS, "cut")
    limit_s = math.inf if time_limit_s is None else values.positive("time_limit_s", time_limit_s)
    if instance.offloaded_bits is not None:
        outer = None
    plain = scheme == "partial" and not trace
    if method == "structured" and outer not in names.DESCENTS and plain and batch.is_loaded():
        return batch.solve_instance(instance, tol)

    _require_within_reach(instance, method, outer, scheme)
    if scheme == "fixed-frequency":
        instance = with_fixed_frequencies(instance)
    started, loading = time.perf_counter(), [0.0]
    with install_timer("numba:compiler_lock", loading.append):
        result = _run(instance, method, outer, scheme, Settings(tol, trace, cut), limit_s)
    result.scheme = scheme
    result.setup_time_s += sum(loading)
    result.solve_time_s = max(time.perf_counter() - started - result.setup_time_s, 0.0)
    return result


def _run(
    instance: Instance,
    method: str,
    outer: str | None,
    scheme: str,
    settings: Settings,
    limit_s: float,
) -> Result:
    problem, label = as_problem(instance), (method, outer, settings.tol)
    if scheme == "binary":
        split = least_binary_split(problem)
        if not is_feasible(problem.with_bounds(split, split)):
            return infeasible_binary_result(instance, *label)
    elif not is_feasible(problem):
        return infeasible_result(instance, *label)
    started = time.perf_counter()
    try:
        solver = names.imported(names.METHODS[method].path)
        if outer in names.DESCENTS:
            solver = functools.partial(names.imported(names.DESCENTS[outer]), solver)
        if scheme == "binary":
            solver = functools.partial(solve_binary, solver)
        import_time_s = time.perf_counter() - started
        with np.errstate(all="ignore"):  # whatever overflows is caught by the certificate
            run = solver(problem, settings._replace(stop_at=time.perf_counter() + limit_s))
        outer_time_s = time.perf_counter() - started - import_time_s
        outer_time_s -= run.setup_time_s + run.inner_time_s + run.proof_time_s
    except OutOfTime:
        return Result(instance, "failed", *label, reason=f"timed out after {limit_s:g} s")
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
        return Result(instance, "failed", *label, reason=describe(error))
    if run.choices is None:
        return Result(
            instance, "failed", *label, reason=run.reason or "no feasible point was found"
        )
    return Result(
        instance,
        STATUSES[status_of(run.energy_j, run.bound_j, run.violation, settings.tol)],
        *label,
        energy_j=run.energy_j,
        lower_bound_j=min(run.bound_j, run.energy_j),
        gap=run.gap,
        violation=run.violation,
        inner_iterations=run.inner_iterations,
        outer_iterations=run.outer_iterations,
        setup_time_s=import_time_s + run.setup_time_s,
        backend_time_s=run.backend_time_s,
        inner_time_s=run.inner_time_s or None,
        outer_time_s=outer_time_s if run.inner_time_s else None,
        trace=tuple(run.trace) if settings.trace else (),
        _choices=run.choices,
        _dual=run.dual,
    )


def solve_or_fail(
    instance: Instance,
    method: str = "structured",
    outer: str | None = None,
    tol: float | None = None,
    **options: Any,
) -> Result:
    """As ``solve``, but an instance that is beyond the method is a failed result."""
    outer, tol = _checked(method, outer, tol)
    outer = outer if instance.offloaded_bits is None else None
    try:
        return solve(instance, method, outer, tol, **options)
    except InputError as error:
        return Result(instance, "failed", method, outer, tol, reason=str(error))


def solve_many(
    instances: Iterable[Instance],
    method: str = "structured",
    jobs: int | None = None,
    *,
    outer: str | None = None,
    tol: float | None = None,
    scheme: str = "partial",
) -> Results:
    """Solve a batch on ``jobs`` cores, all by default. The answers do not depend on ``jobs``.

    ``structured`` runs in compiled code on threads, and the other methods in processes. An
    instance that cannot be solved gets a ``failed`` result, and the rest go on.
    """
    if isinstance(instances, Instance) or not isinstance(instances, Iterable):
        raise InputError("instances: must be a sequence of Instance objects; solve takes one")
    instances = list(instances)
    if set(map(type, instances)) - {Instance}:
        for n, instance in enumerate(instances):
            require_instance(instance, f"instances[{n}]")
    outer, tol = _checked(method, outer, tol)
    require_known(scheme, names.SCHEMES, "scheme")
    jobs = batch.core_count() if jobs in (None, -1) else values.whole("jobs", jobs)
    if (method, outer, scheme) == ("structured", "joint", "partial"):
        return batch.solve_batch(instances, tol, jobs)

    from joblib import Parallel, delayed  # slow to import, and the default method does without

    # Starting a process costs about as much as a hundred solves.
    workers = Parallel(n_jobs=max(1, min(jobs, len(instances) // 16)))
    task = delayed(solve_or_fail)
    return collected(workers(task(item, method, outer, tol, scheme=scheme) for item in instances))
