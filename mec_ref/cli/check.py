"""mec-ref check"""

from argparse import Namespace

from ..formats.answers import read_answer
from ..formats.instances import read_instances
from ..formats.json_text import json_lines
from ..model.errors import InputError
from ..reports.tables import printable
from ..reports.validation import diagnosis_text
from ..validation.diagnosis import diagnose
from ..validation.outcomes import Outcome
from ..validation.verdict import checked_tolerance, examine


def run(arguments: Namespace) -> int:
    instance, *others = read_instances(arguments.instance)
    if others:
        raise InputError(
            f"{arguments.instance}: holds {len(others) + 1} instances, but check takes one"
        )
    tol = checked_tolerance(arguments.tol)
    answer, verdict = examine(instance, read_answer(arguments.answer), tol)
    diagnosis = diagnose([Outcome(instance, answer, verdict)], tol)
    if arguments.json:
        print(
            json_lines([verdict.to_dict() | {"diagnosis": diagnosis and diagnosis._asdict()}]),
            end="",
        )
    else:
        print(printable(str(verdict)))
        print(diagnosis_text(diagnosis) if diagnosis else "", end="")
    return int(not verdict)
