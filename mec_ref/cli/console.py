"""What the commands say while they work. All of it goes to standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ..reports.tables import printable

Item = TypeVar("Item")


def say(message: str) -> None:
    print(f"mec-ref: {printable(message)}", file=sys.stderr, flush=True)


def progress(items: Iterable[Item], total: int, unit: str) -> Iterable[Item]:
    from tqdm import tqdm

    # A log gets a line now and then; a terminal gets a live bar.
    live = sys.stderr.isatty()
    bar: Iterable[Item] = tqdm(
        items, total=total, unit=unit, leave=not live, mininterval=0.1 if live else 10
    )
    return bar


@contextmanager
def announce_compiling() -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                say("compiling the solvers; this takes some seconds, on the first run only")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
