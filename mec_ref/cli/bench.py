"""mec-ref bench"""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from .. import benchmarking
from ..errors import import_extra
from ..files import require_writable, write_file
from ..runners.opening import open_runner, solver_files
from .console import say


def run(arguments: Namespace) -> int:
    import_extra("pytest_benchmark", "bench")
    require_writable(arguments.output, *solver_files(arguments.solver, arguments.command))
    options = ["--quick"] * arguments.quick + (["-k", arguments.only] if arguments.only else [])
    if arguments.solver or arguments.command:
        with open_runner(arguments.solver, arguments.command):  # refuse a bad one now
            pass
        own = (
            f"--solver={arguments.solver}" if arguments.solver else f"--command={arguments.command}"
        )
        options += [own, f"--files={arguments.files}"]
    suite = Path(benchmarking.__file__).with_name("suite.py")
    with tempfile.TemporaryDirectory() as folder:
        draft, settings = Path(folder, "run.json"), Path(folder, "pytest.ini")
        settings.touch()  # keeps the settings of whatever project we stand in out of the run
        command = [sys.executable, "-m", "pytest", "-q", "-c", str(settings), "--noconftest"]
        command += ["-p", f"{benchmarking.__name__}.hooks", "-p", "no:cacheprovider", str(suite)]
        command += [f"--rootdir={suite.parent}", "--benchmark-quiet", f"--benchmark-json={draft}"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
        status = subprocess.run([*command, *options], env=environment, check=False).returncode
        if draft.exists() and draft.stat().st_size:
            write_file(arguments.output, draft.read_bytes())
            say(f"wrote {arguments.output}; mec-ref report reads it")
    return int(status != 0)
