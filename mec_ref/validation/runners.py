"""Running a user's function or program on an instance, apart and against the clock."""

import json
import os
import shlex
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ..formats.answers import read_answer
from ..formats.arrays import mat_bytes
from ..formats.json_text import json_lines
from ..model import values
from ..model.errors import InputError, brief
from ..model.instance import Instance
from .process import Child

DEFAULT_TIME_LIMIT_S = 60.0


class Reply(NamedTuple):
    """An answer, or the kind of trouble that kept it and the reason."""

    answer: object = None
    time_s: float = 0.0
    trouble: str = ""
    reason: str = ""


Runner = Callable[[Instance], Reply]


def _timeout(limit_s: float, child: Child) -> Reply:
    return Reply(None, limit_s, "timeout", f"no answer within {limit_s:g} s{child.last_words()}")


class _Function:
    """One worker serves case after case, and is replaced when it dies or hangs."""

    def __init__(self, spec: str, time_limit_s: float) -> None:
        self._spec, self._limit_s = spec, time_limit_s
        self._child: Child | None = None

    def _exchange(self, child: Child, limit_s: float) -> Reply:
        line = child.receive(limit_s)
        if line and line.endswith(b"\n"):
            message = json.loads(line)
            if "error" in message:
                return Reply(trouble="crashed", reason=message["error"])
            return Reply(**message)
        child.wait(0 if line is None else 1)
        self.stop()
        return (
            _timeout(limit_s, child)
            if line is None
            else Reply(trouble="crashed", reason=child.ending())
        )

    def start(self) -> Reply:
        # -P keeps a numpy.py in the user's folder from shadowing ours; -u loses no last words.
        command = [
            sys.executable,
            "-Pu",
            "-W",
            "ignore::UserWarning",
            "-m",
            f"{__package__}.worker",
        ]
        self._child = Child([*command, self._spec], talks=True)
        if (reply := self._exchange(self._child, max(self._limit_s, DEFAULT_TIME_LIMIT_S))).trouble:
            self.stop()
        return reply

    def __call__(self, instance: Instance) -> Reply:
        if self._child is None and (reply := self.start()).trouble:
            return reply
        assert self._child is not None
        self._child.send(json_lines([instance.to_dict()]))
        return self._exchange(self._child, self._limit_s)

    def stop(self) -> None:
        if self._child is not None:
            self._child.stop()
            self._child = None


def _arguments(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = "" if os.name == "nt" else lexer.escape  # Windows paths hold backslashes
    try:
        words = list(lexer)
    except ValueError as error:
        raise InputError(f"--command: {error}") from None
    if not words:
        raise InputError("--command: is empty")
    return words + [mark for mark in ("{instance}", "{answer}") if mark not in command]


def solver_files(function: str | None, command: str | None) -> list[str]:
    """The paths that may be the solver's own source."""
    source = (function or "").rpartition(":")[0]
    return [source, source.replace(".", "/") + ".py", *(_arguments(command) if command else ())]


def _run_program(words: list[str], files: str, limit_s: float, instance: Instance) -> Reply:
    with tempfile.TemporaryDirectory(prefix="mec-ref-", ignore_cleanup_errors=True) as folder:
        given, wanted = Path(folder, f"instance.{files}"), Path(folder, f"answer.{files}")
        record = instance.to_dict()
        given.write_bytes(mat_bytes(record) if files == "mat" else json_lines([record]).encode())
        filled = [
            w.replace("{instance}", str(given)).replace("{answer}", str(wanted)) for w in words
        ]
        started = time.perf_counter()
        child = Child(filled, talks=False)
        try:
            code = child.wait(limit_s)
            time_s = time.perf_counter() - started
        finally:
            child.stop()
        if code is None:
            return _timeout(limit_s, child)
        if code != 0 or not wanted.is_file():
            reason = ("" if code else "wrote no answer file; ") + child.ending()
            return Reply(None, time_s, "crashed", reason)
        try:
            return Reply(read_answer(wanted), time_s)
        except InputError as error:
            return Reply(None, time_s, "malformed", str(error).replace(str(wanted), wanted.name))


@contextmanager
def open_runner(
    function: str | None,
    command: str | None,
    files: str = "json",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
) -> Iterator[Runner]:
    time_limit_s = min(values.positive("--time-limit", time_limit_s), 1e6)
    if (function is None) == (command is None):
        raise InputError("give one solver: module:function, file.py:function, or --command")
    if command is not None:
        words = _arguments(command)
        yield lambda instance: _run_program(words, files, time_limit_s, instance)
        return
    if not function or ":" not in function.strip(":"):
        raise InputError(f"solver: {brief(function)} must be module:function or file.py:function")
    runner = _Function(function, time_limit_s)
    try:
        if (reply := runner.start()).trouble:
            raise InputError(f"solver: cannot load {function}: {reply.reason}")
        yield runner
    finally:
        runner.stop()
