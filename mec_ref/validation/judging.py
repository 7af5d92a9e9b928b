"""Judging one answer, by the model and the proven bound alone."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError, MecRefError, require_known
from ..instances.single import Instance, as_problem, require_instance
from ..model.binary import is_complete, leaf_bound
from ..model.bound import bound_of, relative_gap
from ..model.energy import assess
from ..model.ledger import ENERGY_NAMES, energy_table, energy_weights
from ..model.limits import Excess, excesses
from ..model.records import Problem, Records, copied
from ..results.single import Result
from ..solvers.names import JUDGED_SCHEMES
from ..solvers.single import solve
from .answer import Answer, parse_answer
from .decisions import completed, partial_splits
from .verdict import DEFAULT_TOL, LISTED_VIOLATIONS, Verdict, checked_tolerance


def tidied(problem: Problem, choices: Records, tol: float) -> Records:
    """Take a split within tol of 0 or u as exact, if it is better so.

    Solvers leave such crumbs, and a crumb sent in no time would need infinite power.
    """
    tidy, bits = copied(choices), problem.users["bits"]
    for end in (0.0, bits):
        near = np.abs(choices["offloaded_bits"] - end) <= tol * np.maximum(bits, 1)
        tidy["offloaded_bits"] = np.where(near, end, tidy["offloaded_bits"])
    given, exact = assess(*problem, choices), assess(*problem, tidy)
    if given.violation > tol:
        return tidy if exact.violation < given.violation / 2 else choices
    return tidy if exact.energy_j == 0 and exact.violation <= tol else choices


def _listing(broken: tuple[Excess, ...]) -> str:
    more = len(broken) - LISTED_VIOLATIONS
    listed = "; ".join(map(str, broken[:LISTED_VIOLATIONS])) or "its energy is not finite"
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
    if instance.offloaded_bits is None and lost.sum() > 0:
        split = np.clip(choices["offloaded_bits"], 0, problem.users["bits"])
        if (best := solve(replace(instance, offloaded_bits=split.tolist())).energy_j) is not None:
            share = np.clip((best - reference.energy_j) / lost.sum(), 0, 1)
            text += f"; {share:.0%} from the split, {1 - share:.0%} from times and frequencies"
    return losses, text


def _most_provable(problem: Problem, answer: Answer, optimum: float) -> tuple[float, str]:
    if answer.tree:
        bounds = (leaf_bound(problem, leaf) for leaf in answer.tree)
        return min(bounds) if is_complete(answer.tree) else 0.0, "its tree proves"
    if answer.dual:
        return bound_of(problem, answer.dual), "its prices prove"
    return optimum, "the optimum is"


def _false_claims(
    problem: Problem, answer: Answer, energy: float, optimum: float | None
) -> list[tuple[float, str, str]]:
    """Each as its relative size, its kind and its words."""
    assert answer.choices is not None
    claims = []
    if (claimed := answer.energy_j) is not None:
        # With a split alone, the solver may have had costlier times in mind than ours.
        other = (
            max(claimed, energy)
            if answer.is_decision
            else assess(*problem, answer.choices).energy_j
        )
        size = min(
            abs(claimed - actual) / (max(abs(claimed), actual) or 1) if actual < math.inf else 1.0
            for actual in (energy, other)
        )
        words = f"reports {claimed:.9g} J, but its allocation uses {energy:.9g} J"
        claims.append((size, "wrong-energy", words))
    if (promised := answer.lower_bound_j) is not None and optimum is not None:
        most, source = _most_provable(problem, answer, optimum)
        size = (promised - most) / (max(promised, optimum) or 1)
        claims.append(
            (size, "false-proof", f"claims a bound of {promised:.9g} J, but {source} {most:.9g} J")
        )
    return claims


def _excess(energy: float, optimum: float) -> float:
    if optimum:
        return energy / optimum - 1
    return math.inf if energy else 0.0


def _above(excess: float) -> str:
    return f"{100 * excess:.3g}% above" if excess < 1 else f"{1 + excess:.3g} times as much"


def _broken(found: list[Excess], tol: float) -> tuple[Excess, ...]:
    return tuple(
        sorted((e for e in found if e.relative > tol), key=lambda excess: -excess.relative)
    )


def _violating(facts: Verdict, reason: str, reference: Result) -> Verdict:
    if reference.energy_j is not None:
        return replace(facts, kind="violates", reason=reason)
    reason = f"the instance is infeasible: {reference.reason}. The answer violates {reason}"
    return replace(facts, kind="false-feasible", reason=reason)


def _judge_allocation(
    instance: Instance, answer: Answer, choices: Records, reference: Result, tol: float
) -> Verdict:
    problem, optimum, bound = as_problem(instance), reference.energy_j, reference.lower_bound_j
    energy, violation, _, _ = assess(*problem, choices)
    found = (
        partial_splits(problem, choices["offloaded_bits"]) if reference.scheme == "binary" else []
    )
    violation = max([violation, *(excess.relative for excess in found)])
    broken = _broken([*excesses(problem, choices), *found], tol) if violation > tol else ()
    gap = None if bound is None else relative_gap(energy, bound)
    excess = None if optimum is None else _excess(energy, optimum)
    errors = [(violation, "violates", ""), (gap or 0.0, "suboptimal", "")]
    # A false bound under a costly answer, such as a binary one, is that loss once more.
    claims = _false_claims(problem, answer, energy, optimum)
    errors += [claim for claim in claims if claim[1] != "false-proof" or claim[0] > 2 * (gap or 0)]
    errors.sort(key=lambda error: -error[0])
    size, kind, words = errors[0]
    facts = Verdict("pass", "", gap, violation, energy, optimum, broken, {}, excess, size)
    if size <= tol and gap is None:
        return replace(facts, reason=f"meets every limit to {tol:g}, though none can exactly")
    if size <= tol:
        return replace(
            facts, reason=f"{energy:.9g} J is optimal: gap {gap:.2g}, violation {violation:.2g}"
        )
    if kind == "violates" or (broken and optimum is None):
        return _violating(facts, _listing(broken), reference)
    loss = (
        f"{energy:.9g} J where {optimum or 0:.9g} J is optimal, {_above(excess or 0)}, a gap of "
        f"{gap or 0:.3g}"
    )
    lesser = {"violates": f"violates {_listing(broken)}", "suboptimal": f"uses {loss}"}
    also = "".join(f". It also {text or lesser[other]}" for x, other, text in errors[1:] if x > tol)
    if kind != "suboptimal":
        return replace(facts, kind=kind, reason=words + also)
    if reference.status != "optimal" and relative_gap(energy, optimum or 0) <= tol and not also:
        reason = f"as good as the reference, which could prove only a gap of {gap:.2g} here"
        return replace(facts, kind="undecided", reason=reason)
    losses, where = _losses(instance, choices, reference)
    return replace(facts, kind=kind, reason=f"{loss}; {where}{also}", losses_j=losses)


def _judge_decision(instance: Instance, answer: Answer, reference: Result, tol: float) -> Verdict:
    assert answer.choices is not None
    choices, found, cause = completed(instance, answer.choices["offloaded_bits"], reference, tol)
    if choices is not None:
        verdict = _judge_allocation(instance, answer, choices, reference, tol)
        reason = f"{verdict.reason} (the split alone was given, and completed with P2's optimum)"
        return replace(verdict, reason=reason, completed=True)
    if not (broken := _broken(found, 0)):
        return Verdict(
            "undecided", f"P2 could not be solved at this split: {cause}", completed=True
        )
    size = broken[0].relative
    facts = Verdict(
        "", "", None, size, None, reference.energy_j, broken, error=size, completed=True
    )
    return _violating(facts, _listing(broken) + cause, reference)


def judge(instance: Instance, answer: Answer, tol: float, scheme: str = "partial") -> Verdict:
    reference = solve(instance, tol=max(min(1e-9, tol / 100), 1e-11), scheme=scheme)
    optimum = reference.energy_j
    if reference.status == "failed":
        raise MecRefError(f"the answer cannot be judged: {reference.reason}")
    if answer.claims_infeasible:
        if optimum is None:
            return Verdict("pass", f"infeasible, as claimed: {reference.reason}", error=0.0)
        reason = f"claims infeasibility, but an allocation with {optimum:.9g} J meets every limit"
        return Verdict("false-infeasible", reason, optimum_j=optimum)
    if answer.choices is None:
        reason = f"the solver says {answer.status!r}. {answer.reason}".strip()
        return Verdict("failed", reason, optimum_j=optimum)
    if answer.is_decision:
        return _judge_decision(instance, answer, reference, tol)
    choices = tidied(as_problem(instance), answer.choices, tol)
    return _judge_allocation(instance, answer, choices, reference, tol)


def examine(
    instance: Instance, given: object, tol: float, scheme: str = "partial"
) -> tuple[Answer, Verdict]:
    try:
        answer = parse_answer(instance, given)
    except InputError as error:
        return Answer(), Verdict("malformed", str(error))
    with np.errstate(all="ignore"):  # an absurd answer overflows, and is judged as that
        return answer, judge(instance, answer, tol, scheme)


def require_scheme(scheme: str, instance: Instance) -> None:
    require_known(scheme, JUDGED_SCHEMES, "scheme")
    if scheme == "binary" and instance.offloaded_bits is not None:
        raise InputError("scheme: binary chooses the split, so it has no P2")


def check(
    instance: Instance, answer: object, tol: float = DEFAULT_TOL, scheme: str = "partial"
) -> Verdict:
    """Judge an answer in any of the forms of :doc:`formats`, to a relative tolerance.

    An answer never fails for differing from ours: only its energy and the limits count. With
    ``scheme="binary"`` each split must be 0 or u, and the optimum is that of binary offloading.
    """
    require_instance(instance)
    require_scheme(scheme, instance)
    return examine(instance, answer, checked_tolerance(tol), scheme)[1]
