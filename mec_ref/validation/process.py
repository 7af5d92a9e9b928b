"""A child process whose output cannot block it, and none of whose offspring outlive it."""

import os
import queue
import signal
import subprocess
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress

import psutil

from ..model.errors import InputError

_MARK = "MEC_REF_SOLVER_RUN"
_TAIL_BYTES = 2000


class Child:
    """With ``talks``, it is sent lines and answers in lines; else all it prints is just noise."""

    def __init__(self, arguments: Sequence[str], talks: bool) -> None:
        self._mark, self._tail = uuid.uuid4().hex, b""
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        try:
            self._process = subprocess.Popen(
                arguments,
                stdin=subprocess.PIPE if talks else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if talks else subprocess.STDOUT,
                env=os.environ | {_MARK: self._mark},
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"cannot run {arguments[0]!r}: {error.strerror}") from None
        tasks = [self._keep_tail, self._read_lines] if talks else [self._keep_tail]
        self._readers = [threading.Thread(target=task, daemon=True) for task in tasks]
        for reader in self._readers:
            reader.start()

    def _keep_tail(self) -> None:
        stream = self._process.stderr or self._process.stdout
        assert stream is not None
        with stream:
            while block := os.read(stream.fileno(), 2**16):
                self._tail = (self._tail + block)[-_TAIL_BYTES:]

    def _read_lines(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as stream:
            for line in stream:
                self._lines.put(line)
        self._lines.put(b"")

    def send(self, line: str) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # a child that has died is noticed by its silence
            self._process.stdin.write(line.encode())
            self._process.stdin.flush()

    def receive(self, time_limit_s: float) -> bytes | None:
        """The next line; empty if the child has ended, and None if time ran out."""
        try:
            return self._lines.get(timeout=time_limit_s)
        except queue.Empty:
            return None

    def wait(self, time_limit_s: float) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(time_limit_s)
        return self._process.returncode

    def stop(self) -> None:
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        # Offspring that left the process group still carry the mark in their environment.
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.environ().get(_MARK) == self._mark:
                    process.kill()
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()
        for reader in self._readers:
            reader.join(timeout=1)

    def last_words(self) -> str:
        """Call this and ``ending`` after ``stop``."""
        printed = " ".join(self._tail.decode(errors="replace").split())[-300:]
        return printed and f"; it last printed: {printed}"

    def ending(self) -> str:
        code = self._process.returncode
        how = f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
        return how + self.last_words()
