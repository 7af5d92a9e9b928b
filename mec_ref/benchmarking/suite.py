"""The benchmarks. docs/benchmarks.rst gives the method."""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from ..formats.instances import write_instances
from ..instances.single import Instance, as_problem
from ..model.energy import assess
from ..model.repair import central_point
from ..results.allocation import as_columns
from ..results.single import label
from ..runners.opening import Runner
from ..solvers import names
from ..solvers.batch import solve_many
from ..solvers.single import solve
from .hooks import own_solver_name
from .ipopt import solve_with_ipopt
from .measure import judged, record, timed
from .plan import IPOPT, LADDER, OWN, TARGET, TOLERANCES, Contender, Plan, large_cell, paper_batch

Fixture = Any


class Bench:
    """What a test needs to time one contender on one instance."""

    def __init__(self, benchmark: Fixture, plan: Plan, own: Runner | None, own_name: str) -> None:
        self.benchmark, self.plan, self._own, self._own_name = benchmark, plan, own, own_name

    def call(self, who: Contender, instance: Instance, tol: float) -> Callable[[], object]:
        if who.method == OWN and self._own:
            return functools.partial(self._own, instance)
        if who.method == IPOPT:
            return functools.partial(solve_with_ipopt, instance, tol)
        return functools.partial(solve, instance, *who, tol, time_limit_s=self.plan.time_limit_s)

    def loosest_tolerance(self, who: Contender, instance: Instance) -> float:
        """Equal accuracy, not equal settings: the cheapest tolerance that reaches the target."""
        if who.method == OWN or self.benchmark.disabled:
            return TARGET
        for tol in LADDER:
            outcome = judged(instance, self.call(who, instance, tol)(), TARGET).outcome
            if outcome.verdict or not outcome.answer.claims_optimal:
                break
        return tol

    def run(
        self, group: str, who: Contender, instance: Instance, tol: float, target: float = TARGET
    ) -> dict[str, Any]:
        answers = timed(self.benchmark, self.call(who, instance, tol), self.plan)
        info = record(
            self.benchmark,
            [judged(instance, answer, target) for answer in answers],
            tol,
            group=group,
            solver=f"own: {self._own_name}" if who.method == OWN else label(*who),
            instance=instance.name,
            users=len(instance.users),
        )
        # Not every solver can be interrupted, and one that overran is as late as one that was.
        stats = self.benchmark.stats
        if stats and stats.stats.median > self.plan.time_limit_s:
            info.update(solved=False, verdict="timeout")
        if who.method in names.METHODS:
            assert info["truthful"] is not False, info
        if who in (("structured", None), ("structured", "joint")):
            assert info["verdict"] in ("pass", "timeout"), info
        return info

    def run_to_target(self, group: str, who: Contender, instance: Instance) -> None:
        info = self.run(group, who, instance, self.loosest_tolerance(who, instance))
        if who.method in names.METHODS and instance == self.plan.cases(group)[0]:
            info["trace"] = solve(
                instance, *who, trace=True, time_limit_s=self.plan.time_limit_s
            ).trace


@pytest.fixture
def bench(
    benchmark: Fixture, plan: Plan, own_runner: Runner | None, pytestconfig: pytest.Config
) -> Bench:
    return Bench(benchmark, plan, own_runner, own_solver_name(pytestconfig) or "")


def test_p2(bench: Bench, p2_case: Instance, inner: Contender) -> None:
    bench.run_to_target("P2", inner, p2_case)


def test_joint(bench: Bench, p_case: Instance, nested: Contender) -> None:
    bench.run_to_target("P", nested, p_case)


@pytest.mark.parametrize("tol", TOLERANCES)
def test_precision(bench: Bench, precision_case: Instance, inner: Contender, tol: float) -> None:
    if inner.method == OWN and tol != TOLERANCES[0]:
        pytest.skip("a user's solver takes no tolerance")
    bench.run("precision", inner, precision_case, tol, target=tol)


def test_scaling(
    bench: Bench, too_slow: dict[str, int], users: int, draw: int, inner: Contender
) -> None:
    spec = names.METHODS.get(inner.method)
    if users > too_slow.get(inner.method, spec.max_users if spec else users):
        pytest.skip("past this method's time limit")
    info = bench.run("scaling", inner, large_cell(users, draw, "P2"), TARGET)
    if not info["solved"]:
        too_slow[inner.method] = users


@pytest.mark.parametrize("users_in_cell", [1000, 10_000, 100_000])
def test_growth(bench: Bench, users_in_cell: int, draw: int) -> None:
    if bench.plan.quick and users_in_cell > 10_000:
        pytest.skip("full run only")
    bench.run("growth", Contender("structured"), large_cell(users_in_cell, draw, "P"), 1e-9, 1e-9)


_WAYS: dict[str, Callable[[list[Instance]], Any]] = {
    "solve_many, 1 core": lambda batch: solve_many(batch, jobs=1),
    "solve_many, all cores": solve_many,
    "solve_many, 1 core, every Result made": lambda batch: list(solve_many(batch, jobs=1)),
    "solve": lambda batch: [solve(instance) for instance in batch],
    "clarabel": lambda batch: [solve(instance, "clarabel") for instance in batch],
}


@pytest.mark.parametrize("way", _WAYS)
def test_throughput(benchmark: Fixture, plan: Plan, draw: int, way: str) -> None:
    size = plan.batch_size // len(plan.draws)
    batch = paper_batch(plan.batch_size)[draw * size :][: 62 if way == "clarabel" else size]
    first, *others = timed(benchmark, functools.partial(_WAYS[way], batch), plan)
    # The solvers are deterministic, so judging one round judges all that equal it.
    assert all([r.energy_j for r in other] == [r.energy_j for r in first] for other in others)
    tol = first[0].tol
    answers = [judged(instance, result, tol) for instance, result in zip(batch, first, strict=True)]
    info = record(
        benchmark,
        answers,
        tol,
        group="throughput",
        solver=way,
        instance=f"batch-{draw}",
        users=4,
        count=len(batch),
    )
    assert info["solved"], info


@pytest.mark.parametrize("layer", ["clarabel", "CVXPY's call alone"])
def test_overhead(benchmark: Fixture, plan: Plan, draw: int, layer: str) -> None:
    """A repeat conic solve, against CVXPY's parametrised call with the data ready."""
    from ..solvers.conic import backends, scaling

    instance = paper_batch(plan.batch_size)[draw]
    if layer == "clarabel":
        answers = timed(benchmark, lambda: solve(instance, "clarabel"), plan)
    else:
        problem, program = as_problem(instance), backends.cached_program("CLARABEL", 4, True)
        central_point(*problem, near := problem.new_choices())
        table = scaling.coefficients(problem, near, assess(*problem, near).energy_j)

        def call() -> None:
            program.table.value = table
            backends.call_backend(program, "CLARABEL", TARGET / 100, 0.99, plan.time_limit_s)

        timed(benchmark, call, plan)
        answers = [as_columns(scaling.read_points(problem, program)[0])]
    verdicts = [judged(instance, answer, TARGET) for answer in answers]
    info = record(
        benchmark,
        verdicts,
        TARGET,
        group="overhead",
        solver=layer,
        instance=f"draw-{draw}",
        users=4,
    )
    assert info["solved"], info


@pytest.mark.parametrize("cut", names.CUTS)
def test_cuts(benchmark: Fixture, plan: Plan, draw: int, cut: str) -> None:
    instance = large_cell(4, draw, "P2")
    answers = timed(benchmark, lambda: solve(instance, "ellipsoid", cut=cut), plan)
    verdicts = [judged(instance, answer, TARGET) for answer in answers]
    info = record(
        benchmark, verdicts, TARGET, group="cuts", solver=cut, instance=instance.name, users=4
    )
    assert info["solved"], info


@pytest.mark.parametrize("cache", ["cold", "warm"])
@pytest.mark.parametrize("method", names.METHODS)
def test_first_call(
    benchmark: Fixture, plan: Plan, tmp_path: Path, method: str, cache: str
) -> None:
    """A whole ``mec-ref solve`` in a new process, with and without compiled code on disk."""
    if cache == "cold" and plan.quick and method != "structured":
        pytest.skip("full run only")
    instance = large_cell(4, 0, "P2")
    write_instances(path := tmp_path / "instance.json", [instance])
    command = [sys.executable, "-m", "mec_ref", "solve", str(path), "--json", "--method", method]
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path)} if cache == "cold" else {})

    def call() -> bytes:
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    lines = timed(benchmark, call, plan) if cache == "warm" else [benchmark.pedantic(call)]
    verdicts = [judged(instance, json.loads(line), TARGET) for line in lines]
    info = record(
        benchmark,
        verdicts,
        TARGET,
        group=f"{cache} start",
        solver=method,
        instance=instance.name,
        users=4,
    )
    assert info["solved"], info
