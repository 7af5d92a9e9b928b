"""Checking a saved result again, without solving."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import InputError, ProofError, brief, located, require_known
from ..inputs import values
from ..instances.single import Instance, as_problem
from ..model.binary import Tree, is_binary_feasible, is_complete, leaf_bound
from ..model.bound import bound_of, deadline_price, proven_gap
from ..model.certificate import MAX_VIOLATION, STATUSES
from ..model.energy import assess
from ..model.feasibility import is_feasible
from ..model.records import Problem, Records
from ..results.allocation import Allocation, Prices, as_dual, as_records
from ..results.infeasible import infeasible_result
from ..results.single import FORMAT, Result
from ..results.tree import tree_from_list
from ..solvers.names import SCHEMES

# Another machine's exp() may round differently, and the bound is a difference of larger terms.
_AGREEMENT = 1e-11


def _require_same(name: str, saved: object, found: float | None, unit: float | None = None) -> None:
    number = None if saved is None else values.real(name, saved)
    if number is None or found is None:
        same = number is found
    else:
        same = abs(number - found) <= _AGREEMENT * (found if unit is None else unit)
    if not same:
        raise ProofError(f"{name} is saved as {number!r}, but works out as {found!r}")


def _read(kind: Any, saved: Mapping[str, Any], name: str, users: int) -> Any:
    if saved.get(name) is None:
        raise ProofError(f"the result has no {name}")
    with located(name):
        part = kind.from_dict(saved[name])
    if len(as_records(part)) != users:
        raise ProofError(f"{name}: is for {len(as_records(part))} users, not {users}")
    return part


def _complete_tree(saved: Mapping[str, Any], problem: Problem, choices: Records) -> Tree:
    if values.is_absent(saved.get("tree")):
        raise ProofError("this binary result was saved without its search tree; solve it again")
    sent = choices["offloaded_bits"]
    for user in np.flatnonzero((sent != 0) & (sent != problem.users["bits"]))[:1]:
        raise ProofError(f"the scheme is binary, but user {user} offloads a part of its task")
    if not is_complete(tree := tree_from_list(saved["tree"], len(sent))):
        raise ProofError("the tree is incomplete: its leaves do not cover each decision once")
    return tree


def verify(saved: Mapping[str, Any]) -> Result:
    """Rebuild a result from `Result.to_dict`, working out every figure that it claims.

    Raises `ProofError` if the allocation and the prices, or a binary result's tree of them, do
    not give those figures and that status.
    """
    if not isinstance(saved, Mapping) or "instance" not in saved:
        raise InputError(f"must be a saved result with its instance, not {brief(saved)}")
    values.require_format(saved.get("format"), FORMAT)
    with located("instance"):
        instance = Instance.from_dict(saved["instance"])
    status, tol = saved.get("status"), values.positive("tol", saved.get("tol"))
    require_known(status, STATUSES, "status")
    if tol >= 1:
        raise ProofError(f"tol is {tol:g}, and so says nothing")
    if status == "failed":
        raise ProofError("a failed result proves nothing")
    scheme = saved.get("scheme", "partial")
    require_known(scheme, SCHEMES, "scheme")
    if (is_binary := scheme == "binary") and instance.offloaded_bits is not None:
        raise ProofError("the scheme is binary, but the instance gives the split")
    label = str(saved.get("method")), saved.get("outer"), tol
    problem = as_problem(instance)
    if status == "infeasible":
        if (is_binary_feasible if is_binary else is_feasible)(problem):
            raise ProofError("the status is infeasible, but the instance is feasible")
        result = infeasible_result(instance, *label, scheme)
        for name in ("least_deadline_s", "energy_j", "lower_bound_j", "gap"):
            _require_same(name, saved.get(name), getattr(result, name))
        return result

    if saved.get("proven_infeasible"):
        raise ProofError(f"proven_infeasible is set, but the status is {status}")
    choices = as_records(_read(Allocation, saved, "allocation", len(instance.users)))
    dual = tree = None
    if is_binary:
        tree = _complete_tree(saved, problem, choices)
        bound = min(leaf_bound(problem, leaf) for leaf in tree)
    else:
        dual = as_dual(_read(Prices, saved, "prices", len(instance.users)), len(instance.users))
        bound = bound_of(problem, dual)
    energy, violation, _, _ = assess(*problem, choices)
    if violation > MAX_VIOLATION:
        raise ProofError(f"the allocation passes a limit by {violation:.2g}, relative")
    gap, bound = proven_gap(energy, bound), min(bound, energy)
    _require_same("energy_j", saved.get("energy_j"), energy)
    _require_same("lower_bound_j", saved.get("lower_bound_j"), bound, unit=energy)
    _require_same("gap", saved.get("gap"), gap, unit=1.0)
    _require_same("violation", saved.get("violation"), violation, unit=1.0)
    if status == "optimal" and gap > tol + min(tol, _AGREEMENT):
        raise ProofError(f"the status is optimal, but the gap of {gap:.2g} is above tol, {tol:g}")
    result = Result(instance, str(status), *label, energy, bound, gap, violation, 0, choices, dual)
    result.scheme, result._tree = scheme, tree
    _require_savings(saved.get("savings"), result)
    if saved.get("enclosure") is not None:
        duals = filter(None, (leaf.dual for leaf in tree) if tree else [dual])
        dearest = max(deadline_price(problem.cell, *one) for one in duals)
        rounding = 1e-12 * (energy + instance.deadline_s * dearest)
        _require_no_narrower(saved["enclosure"], bound + rounding, energy - rounding)
    return result


def _require_no_narrower(saved: object, lower: float, upper: float) -> None:
    with located("enclosure"):
        ends = values.keyed(saved, ("lower_j", "upper_j", "relaxation"))
        low, high = (values.finite(name, ends[name]) for name in ("lower_j", "upper_j"))
    if low > lower or high < upper:
        raise ProofError("the enclosure is narrower than the allocation and prices allow")


def _require_savings(saved: object, result: Result) -> None:
    if saved is None or (savings := result.savings) is None:
        return
    with located("savings"):
        claimed = values.keyed(saved, asdict(savings))
    for name, amounts in asdict(savings).items():
        numbers = [values.real(name, entry) for entry in values.as_list(name, claimed[name])]
        near_zero = 1e-9 * (result.energy_j or math.ulp(0))
        if len(numbers) != np.size(amounts) or not np.allclose(numbers, amounts, 1e-6, near_zero):
            raise ProofError(f"savings: {name} does not follow from the prices")
