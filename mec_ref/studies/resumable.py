"""Running sweeps in parts: in parallel, and each part saved as soon as it is done."""

import functools
import hashlib
import json
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np

from ..formats.files import write_file
from ..formats.json_text import json_lines
from ..model.errors import InputError, MecRefError, describe, import_extra
from .experiments import Sweep
from .observations import Observations, Row, Study, observe

_FAST_DRAWS_PER_PART = 50


@functools.cache
def _code_version() -> str:
    """The sources themselves, so that an edit without a new version number counts too."""
    digest = hashlib.sha256(np.__version__.encode())
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class Part(NamedTuple):
    sweep: Sweep
    draws: range

    def file_name(self) -> str:
        key = hashlib.sha256(repr((_code_version(), self)).encode()).hexdigest()
        return f"{self.sweep.name}-{self.draws.start}-{key[:16]}.json"


def _parts(sweep: Sweep) -> list[Part]:
    """The cuts do not depend on the number of workers."""
    starts = [*range(sweep.slow_draws), *range(sweep.slow_draws, sweep.draws, _FAST_DRAWS_PER_PART)]
    return [
        Part(sweep, range(*ends)) for ends in zip(starts, [*starts[1:], sweep.draws], strict=True)
    ]


def _compute(part: Part) -> tuple[str, list[Row]]:
    return part.file_name(), observe(*part)


def _saved(path: Path) -> Any:
    with suppress(OSError, ValueError, LookupError, TypeError):  # a damaged part is made again
        record = json.loads(path.read_bytes())
        if record["digest"] == _digest(record["rows"]):
            return record["rows"]
    return None


def _digest(rows: list[Row]) -> str:
    return hashlib.sha256(json.dumps(rows).encode()).hexdigest()


def _computed(
    parts: Sequence[Part], jobs: int | None, scheduler: str | None
) -> Iterator[tuple[str, list[Row]]]:
    with ExitStack() as stack:
        if scheduler:
            distributed = import_extra("distributed", "dask")
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10))
                client.wait_for_workers(1, timeout=60)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler: no cluster with workers at {scheduler} ({describe(error)})"
                ) from None
            stack.enter_context(joblib.parallel_config(backend="dask"))
        workers = joblib.Parallel(n_jobs=jobs or -1, return_as="generator_unordered", batch_size=1)
        # Workers inherit this as they start, and so leave Ctrl-C to us instead of printing on it.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            results = workers(map(joblib.delayed(_compute), parts))
        finally:
            signal.signal(signal.SIGINT, handler)
        yield from results


def run_sweeps(
    sweeps: Sequence[Sweep],
    folder: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Iterable[Any], int], Iterable[Any]] = lambda items, _: items,
) -> Study:
    parts = {part.file_name(): part for sweep in sweeps for part in _parts(sweep)}
    done = {name: rows for name in parts if (rows := _saved(folder / name))}
    if missing := [part for name, part in parts.items() if name not in done]:
        for name, rows in progress(_computed(missing, jobs, scheduler), len(missing)):
            if name not in parts:
                raise MecRefError("a worker has another version of mec_ref or of NumPy")
            write_file(folder / name, json_lines([{"digest": _digest(rows), "rows": rows}]))
            done[name] = rows
    return {
        sweep.name: Observations(
            sweep, [row for part in _parts(sweep) for row in done[part.file_name()]]
        )
        for sweep in sweeps
    }
