"""mec-ref validate"""

import hashlib
import shlex
from argparse import Namespace

from ..formats.files import require_writable, write_file
from ..formats.instances import write_instances
from ..formats.json_text import json_page
from ..model.errors import InputError
from ..reports.validation import Validation, junit_xml, validation_record, validation_text
from ..validation.diagnosis import diagnose
from ..validation.outcomes import Outcome, run_case
from ..validation.runners import open_runner, solver_files
from ..validation.shrink import shrink
from ..validation.suites import SUITES, load_suite
from ..validation.verdict import checked_tolerance
from .console import progress, say


def _save_for_replay(arguments: Namespace, failure: Outcome) -> str:
    """Returns the command. The file is named by its content, so it replaces no other case."""
    text = json_page(failure.instance.to_dict())
    name = f"mec-ref-failure-{hashlib.sha256(text.encode()).hexdigest()[:8]}.json"
    write_file(name, text)
    solver = (
        [arguments.solver]
        if arguments.solver
        else ["--command", arguments.command, "--files", arguments.files]
    )
    limits = ["--tol", repr(arguments.tol), "--time-limit", f"{arguments.time_limit:g}"]
    return shlex.join(["mec-ref", "validate", *solver, "--suite", name, *limits, "--no-shrink"])


def run(arguments: Namespace) -> int:
    tol = checked_tolerance(arguments.tol)
    outputs = [path for path in (arguments.json, arguments.junit, arguments.export) if path]
    inputs = [arguments.suite, *solver_files(arguments.solver, arguments.command)]
    for n, path in enumerate(outputs):
        require_writable(path, *inputs, *outputs[:n])
    cases = load_suite(arguments.suite, arguments.problem, not arguments.no_power_limits)
    if arguments.export:
        write_instances(arguments.export, cases)
        say(f"wrote {len(cases)} to {arguments.export}")
        if not (arguments.solver or arguments.command):
            return 0
    with open_runner(
        arguments.solver, arguments.command, arguments.files, arguments.time_limit
    ) as runner:
        outcomes = [run_case(runner, case, tol) for case in progress(cases, len(cases), "case")]
        suite = SUITES.get(arguments.suite, arguments.suite)
        report = Validation(
            arguments.solver or arguments.command, suite, tol, outcomes, diagnose(outcomes, tol)
        )
        failures = [outcome for outcome in outcomes if not outcome.verdict]
        if failures and not arguments.no_shrink:
            say("looking for a small failing case")
            report.shrunk = shrink(runner, failures, tol)
            try:
                report.replay = _save_for_replay(arguments, report.shrunk)
            except InputError as error:  # the report is worth more than the file
                say(f"warning: {error}")
    if arguments.json:
        write_file(arguments.json, json_page(validation_record(report)))
    if arguments.junit:
        write_file(arguments.junit, junit_xml(report))
    print(validation_text(report), end="")
    return int(bool(failures))
