"""``score``: how good given splits are, by the hundred thousand."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, require_known
from ..instances.batch import as_instances, as_problems, batch_of
from ..instances.broadcast import as_floats
from ..instances.single import Instance
from ..model.certificate import FAILED, INFEASIBLE, SUMMARY
from ..model.records import CHOICE, PRICE, Floats, Problems, copied
from . import names
from .batch import solve_many
from .structured.entry import solve_part
from .threads import checked_jobs, in_parts, unwatched

# A split this near 0 or u, relative to u, is meant as that: single precision can do no better.
_CRUMB = 1e-6


class Scores(NamedTuple):
    """``energy_j`` and ``excess`` have an entry a split, and ``optimum_j`` one an instance.

    An energy is ``inf`` where it is infeasible, and NaN where the solve failed. ``excess`` is
    energy/optimum − 1, and NaN where the instance itself is infeasible.
    """

    energy_j: Floats
    optimum_j: Floats
    excess: Floats


def _checked_splits(given: ArrayLike, bits: Floats) -> Floats:
    """As (N, M, K), with 0 for padding."""
    try:
        is_decision = np.asarray(given).dtype == bool
    except ValueError:
        is_decision = False
    splits = np.asarray(given) if is_decision else as_floats("offloaded_bits", given)
    bits = bits if len(bits) else np.empty((0, *splits.shape[-1:]))
    count, users = len(bits), bits.shape[-1]
    if splits.ndim not in (2, 3) or (len(splits), splits.shape[-1]) != bits.shape:
        raise InputError(
            f"offloaded_bits: must have the shape ({count}, {users}) or ({count}, M, {users}), "
            f"not {splits.shape}"
        )
    tasks = bits if splits.ndim == 2 else bits[:, None]
    return np.where(np.isnan(tasks), 0, splits * tasks if is_decision else splits)


def _without_splits(problems: Problems) -> Problems:
    if not problems.cells["has_split"].any():
        return problems
    cells, users = copied(problems.cells), copied(problems.users)
    cells["has_split"], users["least_bits"], users["most_bits"] = 0, 0, users["bits"]
    return Problems(cells, problems.offsets, users)


def _energies(problems: Problems, sent: Floats, binary: bool) -> Floats:
    """P2's optima. ``problems`` is a copy, and ``sent`` has an entry for each of its users."""
    cells, offsets, users = problems
    bits = users["bits"]
    nearest = np.where(2 * sent > bits, bits, 0) if binary else np.clip(sent, 0, bits)
    users["least_bits"] = users["most_bits"] = nearest
    summaries = np.zeros(len(cells), SUMMARY)
    tol = names.METHODS["structured"].default_tol
    solve_part(problems, summaries, np.empty(len(users), CHOICE), np.zeros(len(users), PRICE), tol)
    astray = np.logical_or.reduceat(np.abs(sent - nearest) > _CRUMB * bits, offsets[:-1])
    energies = np.where(summaries["status"] == FAILED, math.nan, summaries["energy_j"])
    return np.where(astray | (summaries["status"] == INFEASIBLE), math.inf, energies)


def score(
    instances: Iterable[Instance],
    offloaded_bits: ArrayLike,
    scheme: str = "partial",
    jobs: int | None = None,
) -> Scores:
    """P2's optimum at each split, against the optimum of (P) or of binary offloading.

    ``offloaded_bits`` has the shape (N, K), or (N, M, K) for M candidates an instance; true and
    false stand for u and 0. A split outside [0, u] is infeasible, and with ``scheme="binary"`` so
    is one between the two. A split that the instances hold themselves plays no part.
    """
    require_known(scheme, names.JUDGED_SCHEMES, "scheme")
    problems = _without_splits(as_problems(as_instances(instances)))
    given = _checked_splits(offloaded_bits, problems.padded(problems.users["bits"]))
    best = solve_many(batch_of(problems), jobs=jobs, scheme=scheme)
    is_infeasible = best.status == "infeasible"
    given[is_infeasible] = np.nan_to_num(given[is_infeasible])  # our own results have NaN there
    for index in np.argwhere(np.isnan(given))[:1]:
        raise InputError(f"offloaded_bits{index.tolist()}: must be a number, not NaN")
    jobs, (count, users) = checked_jobs(jobs), (len(given), given.shape[-1])
    each = given.shape[1] if given.ndim == 3 else 1
    splits, energy = given.reshape(count * each, users), np.empty(count * each)

    def work(first: int, end: int) -> None:
        part = problems.take(np.arange(first, end) // each)
        sent = splits[first:end][np.arange(users) < part.counts[:, None]]
        energy[first:end] = _energies(part, sent, scheme == "binary")

    in_parts(work, max(users, 1) * np.arange(len(splits) + 1), jobs, unwatched)
    optimum = np.where(is_infeasible, math.inf, best.energy_j)
    table, column = energy.reshape(count, each), optimum[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where((table == 0) & (column == 0), 0.0, np.maximum(table / column - 1, 0))
    return Scores(table.reshape(given.shape[:-1]), optimum, excess.reshape(given.shape[:-1]))
