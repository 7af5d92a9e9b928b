"""The suites that ship in the package.

They are stored, not drawn anew, because NumPy's random streams may change. A stored suite is never
edited: a better one gets a new version beside it.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..formats.instances import read_instances
from ..model.errors import InputError, require_known
from ..model.instance import Instance, without_power_limits

_FOLDER = Path(__file__).with_name("suite_files")
# A bare name stays with its first version, so that a passing run keeps passing.
SUITES = {"smoke": "smoke-1", "paper": "paper-1", "stress": "stress-1"}
PROBLEMS = ("P", "P2")


def problem_of(instance: Instance) -> str:
    return "P" if instance.offloaded_bits is None else "P2"


def family_of(instance: Instance) -> str:
    """Cases are named family-index-problem."""
    family, *rest = instance.name.rsplit("-", 2)
    return family if len(rest) == 2 and rest[1] in PROBLEMS else "other"


def load_suite(
    suite: str = "smoke", problem: str | None = None, power_limits: bool = True
) -> list[Instance]:
    """A shipped suite's cases of (P) by default, or all instances of a file."""
    if suite in SUITES or suite in SUITES.values():
        problem = problem or "P"
        instances = read_instances(_FOLDER / f"{SUITES.get(suite, suite)}.jsonl")
    else:
        if not (Path(suite).suffix or Path(suite).exists()):
            require_known(suite, SUITES, "suite")
        instances = read_instances(suite)
    if problem is not None:
        require_known(problem, PROBLEMS, "problem")
    cases = [
        instance if instance.name else replace(instance, name=f"case-{n}")
        for n, instance in enumerate(instances)
        if problem in (None, problem_of(instance))
    ]
    if not (cases := cases if power_limits else _as_printed(cases)):
        raise InputError(f"{suite}: has no case that fits these options")
    return cases


def _as_printed(cases: Sequence[Instance]) -> list[Instance]:
    # With a weight of 0 or 1 and no power limit, there need be no minimiser.
    return [without_power_limits(case) for case in cases if 0 < case.server_weight < 1]
