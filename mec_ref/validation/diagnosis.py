"""Naming the slip behind a set of failures, where the evidence allows it."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from ..model.allocation import as_columns
from ..model.energy import run_time
from ..model.errors import MecRefError
from ..model.instance import as_problem
from .outcomes import Outcome
from .slips import BROKEN_LIMITS, ROUNDED, UPLOAD, Hypothesis, hypotheses
from .verdict import Verdict, judge

# A slip is named only if it explains this share of the wrong answers, and of the right ones.
_SHARE = 0.85


class Diagnosis(NamedTuple):
    slip: str
    evidence: str


def _error(outcome: Outcome, verdict: Verdict) -> float:
    """How wrong an answer is, as one relative figure."""
    if verdict.violation is None:
        return 0.0 if verdict else 1.0
    claimed, actual = outcome.answer.energy_j, verdict.energy_j
    misreport = abs(claimed / actual - 1) if claimed is not None and actual else 0.0
    return max(verdict.violation, verdict.gap or 0.0, misreport)


def _fits(hypothesis: Hypothesis, outcome: Outcome, tol: float) -> bool:
    """Right under the hypothesis, or a hundred times less wrong: solvers are not exact."""
    try:
        verdict = judge(*hypothesis.reading(outcome.instance, outcome.answer), tol)
    except MecRefError:  # the reading makes no sense for this instance
        return False
    allowed = tol if outcome.verdict else min(_error(outcome, outcome.verdict) / 100, 1e-3)
    return verdict.passed or _error(outcome, verdict) <= allowed


def _support(outcomes: Sequence[Outcome], test: Callable[[Outcome], bool]) -> int:
    """How many pass the test; 0 as soon as too many have not."""
    misses = 0
    for outcome in outcomes:
        misses += not test(outcome)
        if misses > (1 - _SHARE) * len(outcomes):
            return 0
    return len(outcomes) - misses


def _by_reading(wrong: Sequence[Outcome], right: Sequence[Outcome], tol: float) -> list[Diagnosis]:
    best: dict[str, tuple[int, str]] = {}
    for hypothesis in hypotheses():

        def test(outcome: Outcome, hypothesis: Hypothesis = hypothesis) -> bool:
            return _fits(hypothesis, outcome, tol)

        count = _support(wrong, test) if len(wrong) >= hypothesis.least_cases else 0
        if count > best.get(hypothesis.slip, (0, ""))[0] and (not right or _support(right, test)):
            best[hypothesis.slip] = count, hypothesis.condition
    return [
        Diagnosis(slip, f"{count} of {len(wrong)} wrong answers are right {condition}")
        for slip, (count, condition) in best.items()
    ]


def _ignores_upload(outcome: Outcome, tol: float) -> bool:
    """Each late user's computing alone fills the deadline, or fits in it at the floor."""
    late = [
        excess.user for excess in outcome.verdict.violations if excess.limit == "local_deadline"
    ]
    choices = outcome.answer.choices
    if not late or choices is None:
        return False
    for i in late:
        user, choice = outcome.instance.users[i or 0], choices[i]
        cycles = user.cycles_per_bit * (user.bits - choice["offloaded_bits"])
        frequency = float(choice["local_freq_hz"])
        share = run_time(float(cycles), frequency) / outcome.instance.deadline_s
        at_floor = frequency <= 1.001 * user.f_min_hz
        # With w = 1 a CPU costs nothing, so it may run at any speed.
        may_idle = at_floor or outcome.instance.server_weight == 1
        if share > 1 + tol or (share < 1 - max(tol, 1e-4) and not may_idle):
            return False
    # Lateness as small as that test's own tolerance shows nothing.
    return (outcome.verdict.violation or 0) > 1e-3


def _by_symptom(wrong: Sequence[Outcome], tol: float) -> Iterator[Diagnosis]:
    allocated = [outcome for outcome in wrong if outcome.answer.choices is not None]
    if len(allocated) < len(wrong) / 2:
        return
    of = f"of {len(allocated)} wrong allocations"
    if count := _support(allocated, lambda outcome: _ignores_upload(outcome, tol)):
        yield Diagnosis(UPLOAD, f"in {count} {of}, c·q/f_u alone meets T_d, but not with t_u added")
    for slip, limits in BROKEN_LIMITS.items():

        def breaks_only(outcome: Outcome, limits: set[str] = limits) -> bool:
            broken = {excess.limit for excess in outcome.verdict.violations}
            return bool(broken) and broken <= limits and (outcome.verdict.violation or 0) > 1e-3

        # Other slips also break these limits now and then, so one case is no evidence.
        if (count := _support(allocated, breaks_only)) >= 3:
            evidence = f"{count} {of} break {' or '.join(sorted(limits))} and nothing else"
            yield Diagnosis(f"{slip}, or miscomputed", evidence)


def _computed_numbers(outcome: Outcome) -> dict[str, list[float]]:
    """An answer's numbers by field, less those copied from the instance, which may be round."""
    assert outcome.answer.choices is not None
    cell, users = as_problem(outcome.instance)
    given = {0.0, *cell.item(), *users.view(float).tolist()}
    columns = {name: column.tolist() for name, column in as_columns(outcome.answer.choices).items()}
    columns["energy_j"] = [outcome.answer.energy_j or 0.0]
    return {name: [x for x in column if x not in given] for name, column in columns.items()}


def _by_digits(wrong: Sequence[Outcome]) -> Iterator[Diagnosis]:
    """Some fields are short, and the errors are of the size of their last digit."""
    allocated = [outcome for outcome in wrong if outcome.answer.choices is not None]
    if len(allocated) < _SHARE * len(wrong):
        return
    numbers = {id(outcome): _computed_numbers(outcome) for outcome in allocated}
    lengths = {}  # for each field, the most significant digits and the most decimals
    for name in numbers[id(allocated[0])]:
        distinct = {x for own in numbers.values() for x in own[name]}
        written = [Decimal(repr(x)).normalize().as_tuple() for x in distinct]
        digits = max((len(number.digits) for number in written), default=0)
        # A few round numbers, or very round ones, may have been chosen so.
        if len(distinct) >= 3 and 3 <= digits <= 12:
            lengths[name] = digits, max(-int(number.exponent) for number in written)

    def explained(outcome: Outcome) -> bool:
        steps = (
            max(10.0 ** (Decimal(x).adjusted() + 1 - digits), 10.0**-decimals) / abs(x)
            for name, (digits, decimals) in lengths.items()
            for x in numbers[id(outcome)][name]
        )
        # A power moves several times as much as the time that it is computed from.
        return _error(outcome, outcome.verdict) <= 8 * max(steps, default=0)

    if lengths and (count := _support(allocated, explained)):
        short = ", ".join(f"{name} has {digits}" for name, (digits, _) in lengths.items())
        evidence = (
            f"of 17 significant digits, {short}; that explains {count} of {len(wrong)} errors"
        )
        yield Diagnosis(ROUNDED, evidence)


def diagnose(outcomes: Sequence[Outcome], tol: float) -> Diagnosis | None:
    """The one slip that fits; None if none does, or more than one."""
    answered = [o for o in outcomes if o.answer.choices is not None or o.answer.claims_infeasible]
    wrong = [outcome for outcome in answered if not outcome.verdict]
    right = [outcome for outcome in answered if outcome.verdict]
    # Nearly any slip of units makes every instance infeasible, so bare claims show nothing.
    if all(outcome.answer.choices is None for outcome in wrong):
        return None
    fitting = _by_reading(wrong, right, tol) or [*_by_digits(wrong)] or [*_by_symptom(wrong, tol)]
    return fitting[0] if len(fitting) == 1 else None
