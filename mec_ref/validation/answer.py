"""What an answer claims, whatever form it came in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..model import values
from ..model.allocation import Allocation, Prices, as_records
from ..model.errors import InputError, brief, located
from ..model.instance import Instance
from ..model.records import CHOICE, Records
from ..model.result import FORMAT, Dual, Result

_FIELDS = CHOICE.names or ()
_OPTIMAL_WORDS = ("optimal", "solved", "success")


@dataclass(frozen=True)
class Answer:
    status: str = ""
    choices: Records | None = None
    energy_j: float | None = None
    lower_bound_j: float | None = None
    dual: Dual | None = None
    reason: str = ""

    @property
    def claims_infeasible(self) -> bool:
        return "infeasible" in self.status

    @property
    def claims_optimal(self) -> bool:
        return self.status in _OPTIMAL_WORDS


def _optional_number(data: Mapping[str, object], name: str) -> float | None:
    return None if values.is_absent(data.get(name)) else values.finite(name, data[name])


def _dual(data: Mapping[str, Any], users: int) -> Dual | None:
    """The prices of one of our own results. Other solvers may mean anything by that word."""
    if "format" not in data or values.is_absent(data.get("prices")):
        return None
    with located("prices"):
        prices = Prices.from_dict(data["prices"])
        if len(prices.xi) != users:
            raise InputError(f"have {len(prices.xi)} entries for {users} users")
    return Dual(as_records(prices), prices.lam, prices.psi)


def parse_answer(instance: Instance, given: object) -> Answer:
    """Raises InputError if the answer is malformed."""
    data = given.to_dict() if isinstance(given, Result | Allocation) else given
    if not isinstance(data, Mapping):
        raise InputError(f"an answer is an allocation, a result or a dictionary, not {brief(data)}")
    values.require_format(data.get("format", FORMAT), FORMAT)
    nested = not values.is_absent(data.get("allocation"))
    values.refuse_misspellings(
        data, ("status", "energy_j", "allocation", *(() if nested else _FIELDS))
    )
    # A number, such as MATLAB's exitflag, means something else to each solver, and claims nothing.
    status = data["status"] if isinstance(data.get("status"), str) else ""
    answer = Answer(status.strip().lower(), reason=str(data.get("reason", ""))[:300])
    has_lists = nested or any(key in data for key in _FIELDS)
    gave_up = answer.status == "failed" or (
        answer.status and not (has_lists or answer.claims_optimal)
    )
    if answer.claims_infeasible or gave_up:
        return answer
    lists = data["allocation"] if nested else data
    lists = lists.to_dict() if isinstance(lists, Allocation) else lists
    if not isinstance(lists, Mapping):
        raise InputError(f"allocation: must hold five named lists, not {brief(lists)}")
    values.refuse_misspellings(lists, _FIELDS)
    columns = {"offloaded_bits": instance.offloaded_bits} if instance.offloaded_bits else {}
    choices = as_records(
        Allocation.from_dict(columns | {k: lists[k] for k in _FIELDS if k in lists})
    )
    if len(choices) != len(instance.users):
        raise InputError(f"the lists have {len(choices)} entries for {len(instance.users)} users")
    energy_j, lower_bound_j = (
        _optional_number(data, name) for name in ("energy_j", "lower_bound_j")
    )
    return Answer(answer.status, choices, energy_j, lower_bound_j, _dual(data, len(choices)))
