"""Splits as callers give them: in bits, as shares or as decisions, one or several an instance."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..instances.batch import as_instances, as_problems, in_order_of
from ..instances.broadcast import as_floats
from ..instances.single import Instance
from ..judge.splits import are_shares
from ..model.records import Floats, Integers, Problems, copied


class GivenSplits(NamedTuple):
    """The arrays have the shape of the splits, (N, K) or (N, M, K), and 0 for padding."""

    name: str  # of the argument
    problems: Problems
    numbers: Floats  # as they were given
    tasks: Floats
    bits: Floats
    is_in_shares: bool  # every one of them

    @property
    def owners(self) -> Integers:
        """The instance of each split."""
        each = self.bits.shape[1] if self.bits.ndim == 3 else 1
        return np.arange(len(self.bits)).repeat(each)

    def rows(self, is_infeasible: NDArray[np.bool_]) -> Floats:
        """In bits, a row a split. Our own results have NaN where an instance is infeasible."""
        bits = self.bits.copy()
        bits[is_infeasible] = np.nan_to_num(bits[is_infeasible])
        if np.isnan(bits).any():
            index = np.argwhere(np.isnan(bits))[0].tolist()
            raise InputError(f"{self.name}{index}: must be a number, not NaN")
        return bits.reshape(len(self.owners), bits.shape[-1])


def without_splits(problems: Problems) -> Problems:
    if not problems.cells["has_split"].any():
        return problems
    cells, users = copied(problems.cells), copied(problems.users)
    cells["has_split"], users["least_bits"], users["most_bits"] = 0, 0, users["bits"]
    return Problems(cells, problems.offsets, users)


def _is_boolean(given: ArrayLike) -> bool:
    try:
        return bool(np.asarray(given).dtype == bool)
    except ValueError:
        return False


def read_splits(
    caller: str,
    instances: Iterable[Instance],
    splits: ArrayLike | None,
    offloaded_bits: ArrayLike | None,
    offloaded_share: ArrayLike | None,
) -> GivenSplits:
    ways = {"splits": splits, "offloaded_bits": offloaded_bits, "offloaded_share": offloaded_share}
    named = [(name, way) for name, way in ways.items() if way is not None]
    if len(named) != 1:
        raise InputError(f"{caller} takes exactly one of {', '.join(ways)}")
    [(name, way)], batch = named, as_instances(instances)
    problems, way = without_splits(as_problems(batch)), in_order_of(batch, name, way, per_user=True)
    is_decision = _is_boolean(way)
    numbers = np.asarray(way, float) if is_decision else as_floats(name, way)

    tasks = problems.padded(problems.users["bits"])
    tasks = tasks if len(tasks) else np.empty((0, *numbers.shape[-1:]))
    count, users = len(tasks), tasks.shape[-1]
    if numbers.ndim not in (2, 3) or (len(numbers), numbers.shape[-1]) != tasks.shape:
        raise InputError(
            f"{name}: must have the shape ({count}, {users}) or ({count}, M, {users}), "
            f"not {numbers.shape}"
        )
    tasks = tasks if numbers.ndim == 2 else tasks[:, None]
    numbers, tasks = np.where(np.isnan(tasks), 0, numbers), np.nan_to_num(tasks)

    is_shares = np.array(is_decision or name == "offloaded_share")
    if name == "splits":
        is_shares = is_shares | are_shares(numbers, tasks)
    with np.errstate(over="ignore", invalid="ignore"):
        bits = numbers * np.where(is_shares[..., None], tasks, 1)
    bits[np.isinf(numbers)] = numbers[np.isinf(numbers)]  # also where the task is 0
    # Zeros are the same in either unit, and NaN stands for an infeasible instance.
    says_nothing = ~(np.abs(numbers) > 0).any(axis=-1)
    is_bare_shares = (is_shares | says_nothing).all() and not says_nothing.all() and not is_decision
    is_in_shares = name == "offloaded_share" or bool(is_bare_shares)
    return GivenSplits(
        name, problems, numbers, np.broadcast_to(tasks, bits.shape), bits, is_in_shares
    )
