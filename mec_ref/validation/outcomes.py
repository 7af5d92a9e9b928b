"""One case's outcome, and the scores over many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..model.instance import Instance
from .answer import Answer
from .runners import Runner
from .verdict import Verdict, examine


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
            return self.verdict.kind not in ("violates", "false-feasible")
        return None


def run_case(runner: Runner, instance: Instance, tol: float) -> Outcome:
    reply = runner(instance)
    if reply.trouble:
        return Outcome(instance, Answer(), Verdict(reply.trouble, reply.reason), reply.time_s)
    return Outcome(instance, *examine(instance, reply.answer, tol), reply.time_s)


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
