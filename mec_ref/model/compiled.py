"""The one way in which kernels are compiled, and where the machine code is cached."""

import functools
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _PACKAGE / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        yield user_cache / "mec_ref"
    if hasattr(os, "getuid"):
        # Cached code gets executed, so a folder in a shared place must be ours alone.
        try:
            private = Path(tempfile.gettempdir(), f"mec_ref-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            yield private


@functools.cache
def _cache_folder() -> str:
    """The first writable place, or "" if there is none.

    Numba notices a change in a kernel's own file only, not in the kernels it calls. So the folder
    is named after all their sources.
    """
    digest = hashlib.sha256()
    for layer in ("model", "solvers"):
        for path in sorted((_PACKAGE / layer).rglob("*.py")):
            if b"@compiled" in (source := path.read_bytes()) or path.stem == "records":
                digest.update(source)
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


def compiled(function: Kernel) -> Kernel:
    """Use as ``@compiled``. Kernels release the GIL, divide as NumPy does, and never allocate.

    Their callers own all arrays, so reference counting, which costs more than the arithmetic in
    the smaller kernels, is switched off.
    """
    callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        kernel = numba.njit(
            cache=bool(_cache_folder()),
            nogil=True,
            error_model="numpy",
            fastmath={"contract"},
            no_cfunc_wrapper=True,
            forceinline=True,
            _nrt=False,
        )(function)
    finally:
        numba.config.CACHE_DIR = callers_folder
    return cast(Kernel, kernel)
