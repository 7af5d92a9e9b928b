"""One case's outcome, and the scores over many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..instances.single import Instance
from ..runners.reply import Reply
from .answer import Answer
from .judging import examine, judge
from .verdict import Verdict


@dataclass(frozen=True)
class Outcome:
    instance: Instance
    answer: Answer
    verdict: Verdict
    time_s: float = 0.0

    @property
    def truthful(self) -> bool | None:
        """Was the solver's own status true? None if it claimed nothing."""
        if self.answer.claims_optimal or self.answer.claims_infeasible:
            return self.verdict.passed
        if self.answer.status == "feasible":
            return not self.verdict.violations and self.verdict.kind != "violates"
        return None


def outcome_of(instance: Instance, reply: Reply, tol: float, scheme: str = "partial") -> Outcome:
    if reply.trouble:
        return Outcome(instance, Answer(), Verdict(reply.trouble, reply.reason), reply.time_s)
    return Outcome(instance, *examine(instance, reply.answer, tol, scheme), reply.time_s)


class Score(NamedTuple):
    cases: int
    passed: int
    worst_gap: float | None  # of the answers that meet the limits
    claims: int
    true_claims: int


def score(outcomes: Sequence[Outcome]) -> Score:
    gaps = [
        o.verdict.gap for o in outcomes if o.verdict.gap is not None and not o.verdict.violations
    ]
    claims = [outcome.truthful for outcome in outcomes if outcome.truthful is not None]
    passed = sum(outcome.verdict.passed for outcome in outcomes)
    return Score(len(outcomes), passed, max(gaps, default=None), len(claims), sum(claims))


class Quality(NamedTuple):
    """Over the cases that have a solution. The excesses are of the answers that meet the limits."""

    solvable: int
    feasible: int
    feasible_share: float | None
    mean_excess: float | None
    median_excess: float | None
    p95_excess: float | None
    worst_excess: float | None
    worst_violation: float | None


def meets_limits(verdict: Verdict) -> bool:
    return verdict.excess is not None and not verdict.violations and verdict.kind != "violates"


def quality(verdicts: Sequence[Verdict]) -> Quality:
    excess = np.array([max(v.excess or 0.0, 0.0) for v in verdicts if meets_limits(v)])
    figures: list[float | None] = [None] * 4
    if len(excess):
        p95 = np.percentile(excess, 95, method="higher")
        figures = [float(x) for x in (excess.mean(), np.median(excess), p95, excess.max())]
    mean, median, high, worst = figures
    violation = max((v.violation for v in verdicts if v.violation is not None), default=None)
    share = len(excess) / len(verdicts) if verdicts else None
    return Quality(len(verdicts), len(excess), share, mean, median, high, worst, violation)


def passing_tolerance(outcomes: Sequence[Outcome], scheme: str) -> float | None:
    """The least of 1, 2 and 5 times a power of ten at which every case passes, if any below 1."""
    errors = [outcome.verdict.error for outcome in outcomes]
    if None in errors:
        return None
    largest = max(filter(None, errors), default=0.0)
    for tol in (float(f"{digit}e{power}") for power in range(-10, 0) for digit in (1, 2, 5)):
        if tol >= largest and all(judge(o.instance, o.answer, tol, scheme) for o in outcomes):
            return tol
    return None
