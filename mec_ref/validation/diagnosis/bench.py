"""The user's solver, with every call that it has had, and a budget for more."""

from collections.abc import Iterable, Sequence

from ...instances.single import Instance
from ...runners.reply import Runner
from ..outcomes import Outcome, outcome_of

MOST_CALLS, MOST_TIME_S = 80, 120.0


class Bench:
    def __init__(
        self, runner: Runner, outcomes: Sequence[Outcome], tol: float, scheme: str
    ) -> None:
        self.runner, self.outcomes = runner, list(outcomes)
        self._tol, self._scheme = tol, scheme
        self.calls, self.time_s = 0, 0.0

    def ask(self, instance: Instance) -> Outcome | None:
        """None if the budget is spent."""
        if self.calls >= MOST_CALLS or self.time_s >= MOST_TIME_S:
            return None
        self.outcomes.append(
            outcome := outcome_of(instance, self.runner(instance), self._tol, self._scheme)
        )
        self.calls, self.time_s = self.calls + 1, self.time_s + outcome.time_s
        return outcome

    def ask_all(self, instances: Iterable[Instance]) -> list[Outcome]:
        return [outcome for outcome in map(self.ask, instances) if outcome]
