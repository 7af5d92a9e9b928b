"""mec-ref bench"""

import os
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from .. import benchmarking
from ..errors import InputError, import_extra
from ..files import require_writable, write_file
from ..inputs import values
from ..runners.command import split_command
from ..runners.opening import named_solvers, open_runner
from ..solvers import names
from .console import say


def run(arguments: Namespace) -> int:
    import_extra("pytest_benchmark", "bench")
    solvers = named_solvers(arguments.solver, arguments.command, arguments.files, arguments.engine)
    require_writable(arguments.output, *(path for one in solvers for path in one.sources()))
    options = ["--quick"] * arguments.quick + (["-k", arguments.only] if arguments.only else [])
    options += [f"--scheme={arguments.scheme}"]
    for method in arguments.method:
        names.solver_named(method)  # refuses one that is not installed
        options += [f"--method={method}"] * (method not in names.METHODS)
    if arguments.time_limit is not None:
        options += [f"--time-limit={values.positive('--time-limit', arguments.time_limit)}"]
    for solver in solvers:
        program = split_command(solver.command)[0] if solver.command else None
        if program and not shutil.which(program):
            raise InputError(f"--command: cannot find the program {program!r}")
        with open_runner(solver):  # refuse a bad one now
            pass
    options += [f"--solver={name}" for name in arguments.solver]
    options += [f"--command={command}" for command in arguments.command]
    options += [f"--files={arguments.files}"]
    if arguments.engine:
        options.append(f"--engine={arguments.engine}")
    suite = Path(benchmarking.__file__).with_name("suite.py")
    with tempfile.TemporaryDirectory() as folder:
        draft, settings = Path(folder, "run.json"), Path(folder, "pytest.ini")
        settings.touch()  # keeps the settings of whatever project we stand in out of the run
        command = [sys.executable, "-m", "pytest", "-q", "-c", str(settings), "--noconftest"]
        command += ["-p", f"{benchmarking.__name__}.hooks", "-p", "no:cacheprovider", str(suite)]
        command += [str(suite.with_name(name)) for name in ("trade_off.py", "batches.py")]
        command += [f"--rootdir={suite.parent}", "--benchmark-quiet", f"--benchmark-json={draft}"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
        status = subprocess.run([*command, *options], env=environment, check=False).returncode
        if draft.exists() and draft.stat().st_size:
            write_file(arguments.output, draft.read_bytes())
            say(f"wrote {arguments.output}; mec-ref report reads it")
    return int(status != 0)
