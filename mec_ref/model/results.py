"""The results of a batch."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from .errors import require_known
from .records import CHOICE, Floats, Records
from .result import INFEASIBLE, STATUSES, Result

_FIGURES = ("energy_j", "lower_bound_j", "gap", "violation")


class Results(Sequence[Result]):
    """A sequence of `Result`, made on demand, and the same data as NumPy columns.

    Columns hold NaN where an instance is infeasible or its solve failed.
    """

    def __init__(
        self,
        result_at: Callable[[int], Result],
        summaries: Records,
        choices: Records,
        counts: Records,
    ) -> None:
        self._result_at, self._summaries = result_at, summaries
        self._choices, self._counts = choices, counts

    def __len__(self) -> int:
        return len(self._summaries)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self._result_at(n) for n in chosen]
        return self._result_at(chosen)

    def __iter__(self) -> Iterator[Result]:
        return map(self._result_at, range(len(self)))

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        return f"<Results: {', '.join(f'{n} {status}' for status, n in counts) or 'none'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return collected, (list(self),)

    def _figure(self, name: str) -> Floats:
        return np.where(self._summaries["status"] < INFEASIBLE, self._summaries[name], np.nan)

    @property
    def status(self) -> NDArray[np.str_]:
        return np.asarray(np.array(STATUSES)[self._summaries["status"]])

    @property
    def energy_j(self) -> Floats:
        return self._figure("energy_j")

    @property
    def lower_bound_j(self) -> Floats:
        return self._figure("lower_bound_j")

    @property
    def gap(self) -> Floats:
        return self._figure("gap")

    @property
    def violation(self) -> Floats:
        return self._figure("violation")

    def per_user(self, name: str) -> Floats:
        """A field of the allocations: a row an instance, padded with NaN to the largest K."""
        require_known(name, CHOICE.names or (), "field")
        present = np.arange(self._counts.max(initial=0)) < self._counts[:, None]
        table = np.full(present.shape, np.nan)
        table[present] = self._choices[name]
        table[self._summaries["status"] >= INFEASIBLE] = np.nan
        return table


def collected(results: Sequence[Result]) -> Results:
    dtype = [("status", np.int64), *((name, np.float64) for name in _FIGURES)]
    rows = [(STATUSES.index(r.status), *(getattr(r, name) for name in _FIGURES)) for r in results]
    counts = np.array([len(result.instance.users) for result in results], np.int64)
    choices = [
        np.zeros(count, CHOICE) if result._choices is None else result._choices
        for result, count in zip(results, counts, strict=True)
    ]
    joined = np.concatenate([np.zeros(0, CHOICE), *choices])
    return Results(results.__getitem__, np.array(rows, dtype), joined, counts)
