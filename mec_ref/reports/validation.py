"""The report of a validation run: as text, JSON and JUnit XML."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from ..validation.diagnosis import Diagnosis
from ..validation.outcomes import Outcome, Score, score
from ..validation.suites import family_of
from .tables import Table, number, printable, render

FORMAT = "mec-ref/validation/1"
_LISTED_FAILURES = 5


@dataclass
class Validation:
    solver: str
    suite: str
    tol: float
    outcomes: Sequence[Outcome]
    diagnosis: Diagnosis | None
    shrunk: Outcome | None = None
    replay: str | None = None

    def scores(self) -> dict[str, Score]:
        families: dict[str, list[Outcome]] = {}
        for outcome in self.outcomes:
            families.setdefault(family_of(outcome.instance), []).append(outcome)
        return {family: score(members) for family, members in families.items()}


def diagnosis_text(diagnosis: Diagnosis) -> str:
    return f"Diagnosis: {diagnosis.slip}.\n  Evidence: {diagnosis.evidence}.\n"


def validation_text(run: Validation) -> str:
    total = score(run.outcomes)
    rows = [
        [
            family,
            f"{s.passed}/{s.cases}",
            f"{s.passed / s.cases:.0%}",
            number(s.worst_gap, ".1e"),
            f"{s.true_claims}/{s.claims}" if s.claims else "-",
        ]
        for family, s in (*run.scores().items(), ("all", total))
    ]
    title = f"{run.solver} on {run.suite}, to {run.tol:g}"
    parts = [render(Table(title, ["family", "passed", "rate", "worst gap", "status true"], rows))]
    failures = [outcome for outcome in run.outcomes if not outcome.verdict]
    if not failures:
        return f"{parts[0]}\nAll {total.cases} cases pass.\n"
    kinds = Counter(outcome.verdict.kind for outcome in failures)
    lines = [
        f"{len(failures)} failed: {', '.join(f'{n} {kind}' for kind, n in kinds.most_common())}."
    ]
    lines += [printable(f"  {o.instance.name}: {o.verdict}") for o in failures[:_LISTED_FAILURES]]
    parts.append("\n".join(lines) + ("\n  ...\n" if failures[_LISTED_FAILURES:] else "\n"))
    if run.diagnosis:
        parts.append(diagnosis_text(run.diagnosis))
    if run.shrunk:
        parts.append(
            f"Smallest failing case found, K = {len(run.shrunk.instance.users)}: "
            f"{printable(str(run.shrunk.verdict))}\n"
            + (f"Replay it with\n  {run.replay}\n" if run.replay else "")
        )
    return "\n".join(parts)


def validation_record(run: Validation) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "solver": run.solver,
        "suite": run.suite,
        "tol": run.tol,
        "total": score(run.outcomes)._asdict(),
        "families": {family: s._asdict() for family, s in run.scores().items()},
        "diagnosis": run.diagnosis and run.diagnosis._asdict(),
        "shrunk": run.shrunk and run.shrunk.instance.to_dict(),
        "replay": run.replay,
        "cases": [
            {"name": o.instance.name, "status": o.answer.status, "time_s": o.time_s}
            | o.verdict.to_dict()
            for o in run.outcomes
        ],
    }


def junit_xml(run: Validation) -> bytes:
    total = score(run.outcomes)
    counts = {"tests": str(total.cases), "failures": str(total.cases - total.passed), "errors": "0"}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", counts, name=printable(run.solver))
    for outcome in run.outcomes:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=printable(family_of(outcome.instance)),
            name=printable(outcome.instance.name),
            time=f"{outcome.time_s:.6f}",
        )
        if not (verdict := outcome.verdict):
            ElementTree.SubElement(
                case, "failure", type=verdict.kind, message=printable(verdict.reason)
            )
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
