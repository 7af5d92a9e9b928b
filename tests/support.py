"""Instances and answers that many tests share."""

import json
from pathlib import Path

from hypothesis import strategies as st

import mec_ref
from mec_ref.validation.families import FAMILIES, family_instance

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CASES = [
    (case["name"], mec_ref.Instance.from_dict(case["instance"]), case["expected"])
    for case in map(json.loads, (DATA / "cases.jsonl").read_text().splitlines())
]


def cases(problem=None, most_users=1000):
    return [
        (name, instance, expected)
        for name, instance, expected in CASES
        if name.endswith(problem or "") and len(instance.users) <= most_users
    ]


def case(name):
    return next(instance for known, instance, _ in CASES if known == name)


def cell(draw=0, **constants):
    return mec_ref.draw_instance(mec_ref.Scenario(**{"bits": 50e3, **constants}), draw=draw)


def instances(problems=("P", "P2")):
    families = st.sampled_from([family for family in FAMILIES if family != "many"])
    return st.builds(family_instance, families, st.integers(0, 10**6), st.sampled_from(problems))


def best_answer(instance):
    """The optimum as a user's solver would give it: flat, and with no proof."""
    result = mec_ref.solve(instance)
    if result.status == "infeasible":
        return {"status": "infeasible"}
    return {"status": "optimal", **result.allocation.to_dict()}
