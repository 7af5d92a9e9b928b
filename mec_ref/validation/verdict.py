"""Judging one answer, by the model and the proven bound alone."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..model import values
from ..model.bound import lower_bound, relative_gap
from ..model.energy import assess
from ..model.errors import InputError, MecRefError, brief
from ..model.instance import Instance, as_problem, require_instance
from ..model.limits import ENERGY_NAMES, Excess, energy_table, energy_weights, excesses
from ..model.records import Problem, Records
from ..model.result import Result
from ..solvers.solve import solve
from .answer import Answer, parse_answer

DEFAULT_TOL = 1e-6
_LISTED_VIOLATIONS = 20


@dataclass(frozen=True)
class Verdict:
    """The judgement of one answer. ``kind`` is one of those in :doc:`validating`.

    Each of ``violations`` has a ``limit``, a ``user``, and its size as ``relative`` and as
    ``amount`` in ``unit``. ``losses_j`` splits a suboptimal answer's excess by the four energies.
    """

    kind: str
    reason: str
    gap: float | None = None
    violation: float | None = None
    energy_j: float | None = None
    optimum_j: float | None = None
    violations: tuple[Excess, ...] = ()
    losses_j: dict[str, float] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return self.kind == "pass"

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return f"{self.kind}: {self.reason}"

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: an infinite figure becomes null."""
        return {"passed": self.passed, **asdict(self, dict_factory=_strict)}


def _strict(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in items}


def checked_tolerance(tol: float) -> float:
    if not 1e-10 <= values.finite("tol", tol) < 1:
        raise InputError(f"tol: is relative, from 1e-10 to below 1, not {brief(tol)}")
    return float(tol)


def _tidied(problem: Problem, choices: Records, tol: float) -> Records:
    """Take a split within tol of 0 or u as exact, if it is better so.

    Solvers leave such crumbs, and a crumb sent in no time would need infinite power.
    """
    tidy, bits = choices.copy(), problem.users["bits"]
    for end in (0.0, bits):
        near = np.abs(choices["offloaded_bits"] - end) <= tol * np.maximum(bits, 1)
        tidy["offloaded_bits"] = np.where(near, end, tidy["offloaded_bits"])
    given, tidied = assess(*problem, choices), assess(*problem, tidy)
    if given.violation > tol:
        return tidy if tidied.violation < given.violation / 2 else choices
    return tidy if tidied.energy_j == 0 and tidied.violation <= tol else choices


def _listing(broken: tuple[Excess, ...]) -> str:
    more = len(broken) - _LISTED_VIOLATIONS
    listed = "; ".join(map(str, broken[:_LISTED_VIOLATIONS])) or "its energy is not finite"
    return listed + (f"; and {more} more" if more > 0 else "")


def _losses(
    instance: Instance, choices: Records, reference: Result
) -> tuple[dict[str, float], str]:
    """Where the energy goes that the optimum saves."""
    problem = as_problem(instance)
    assert reference._choices is not None and reference.energy_j is not None  # noqa: PT018
    lost = energy_table(problem, choices) - energy_table(problem, reference._choices)
    lost *= energy_weights(problem)
    losses = dict(zip(ENERGY_NAMES, lost.sum(axis=0).tolist(), strict=True))
    text = ", ".join(f"{name} {joules:+.3g} J" for name, joules in losses.items())
    text = f"against an optimal allocation: {text}; most at user {lost.sum(axis=1).argmax()}"
    if instance.offloaded_bits is None:
        split = np.clip(choices["offloaded_bits"], 0, problem.users["bits"])
        if (best := solve(replace(instance, offloaded_bits=split.tolist())).energy_j) is not None:
            share = np.clip((best - reference.energy_j) / lost.sum(), 0, 1)
            text += f"; {share:.0%} from the split, {1 - share:.0%} from times and frequencies"
    return losses, text


def judge(instance: Instance, answer: Answer, tol: float) -> Verdict:
    reference = solve(instance, tol=max(min(1e-9, tol / 100), 1e-11))
    optimum = reference.energy_j
    if reference.status == "failed":
        raise MecRefError(f"the answer cannot be judged: {reference.reason}")
    if answer.claims_infeasible:
        if optimum is None:
            return Verdict("pass", f"infeasible, as claimed: {reference.reason}")
        reason = f"claims infeasibility, but an allocation with {optimum:.9g} J meets every limit"
        return Verdict("false-infeasible", reason, optimum_j=optimum)
    if answer.choices is None:
        return Verdict(
            "failed",
            f"the solver says {answer.status!r}. {answer.reason}".strip(),
            optimum_j=optimum,
        )

    problem = as_problem(instance)
    choices = _tidied(problem, answer.choices, tol)
    energy, violation, _, _ = assess(*problem, choices)
    bound = reference.lower_bound_j
    gap = None if bound is None else relative_gap(energy, bound)
    facts = Verdict("pass", "", gap, violation, energy, optimum)
    if violation > tol:
        found = (excess for excess in excesses(problem, choices) if excess.relative > tol)
        broken = tuple(sorted(found, key=lambda excess: -excess.relative))
        kind, reason = "violates", _listing(broken)
        if optimum is None:
            kind = "false-feasible"
            reason = f"the instance is infeasible: {reference.reason}. The answer violates {reason}"
        return replace(facts, kind=kind, reason=reason, violations=broken)
    as_given = assess(*problem, answer.choices).energy_j
    if (claimed := answer.energy_j) is not None and not any(
        math.isclose(claimed, actual, rel_tol=tol) for actual in (energy, as_given)
    ):
        reason = f"reports {claimed:.9g} J, but its allocation uses {energy:.9g} J"
        return replace(facts, kind="wrong-energy", reason=reason)
    if optimum is None or gap is None:
        return replace(facts, reason=f"meets every limit to {tol:g}, though none can exactly")
    if gap <= tol and (promised := answer.lower_bound_j) is not None:
        dual = answer.dual
        most = lower_bound(*problem, dual.prices, dual.lam, dual.psi) if dual else optimum
        if promised > most + tol * optimum:
            source = "its prices prove" if dual else "the optimum is"
            reason = f"claims a bound of {promised:.9g} J, but {source} {most:.9g} J"
            return replace(facts, kind="false-proof", reason=reason)
    if gap <= tol:
        return replace(
            facts, reason=f"{energy:.9g} J is optimal: gap {gap:.2g}, violation {violation:.2g}"
        )
    if reference.status != "optimal" and relative_gap(energy, optimum) <= tol:
        reason = f"as good as the reference, which could prove only a gap of {gap:.2g} here"
        return replace(facts, kind="undecided", reason=reason)
    losses, where = _losses(instance, choices, reference)
    reason = f"{energy:.9g} J where {optimum:.9g} J is optimal, a gap of {gap:.3g}; {where}"
    return replace(facts, kind="suboptimal", reason=reason, losses_j=losses)


def examine(instance: Instance, given: object, tol: float) -> tuple[Answer, Verdict]:
    try:
        answer = parse_answer(instance, given)
    except InputError as error:
        return Answer(), Verdict("malformed", str(error))
    return answer, judge(instance, answer, tol)


def check(instance: Instance, answer: object, tol: float = DEFAULT_TOL) -> Verdict:
    """Judge an allocation, a result, or a dictionary of either, to a relative tolerance.

    An answer never fails for differing from ours: only its energy and the limits count.
    """
    require_instance(instance)
    return examine(instance, answer, checked_tolerance(tol))[1]
