"""Private: the one way in which kernels are compiled."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Callers own all arrays, so reference counting, which costs more than the arithmetic in the
# smaller kernels, is switched off.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "forceinline": True,
    "_nrt": False,
}
_loading_s = 0.0


def loading_time_s() -> float:
    """All the time that this process has spent on compiling kernels, or on loading them."""
    return _loading_s


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        global _loading_s
        with global_compiler_lock:
            started, before = time.perf_counter(), _loading_s
            # Kernels rely on Numba's records and division, so they cannot run as plain Python.
            disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
            try:
                return super().compile(signature)
            finally:
                numba.config.DISABLE_JIT = disabled
                _loading_s = before + time.perf_counter() - started  # callees count once


def compiled(function: Function) -> Function:
    """Use as ``@compiled``. Kernels release the GIL, divide as NumPy does, and never allocate."""
    kernel = _Kernel(function, targetoptions=dict(_OPTIONS))
    kernel._cache = KernelCache(kernel)
    return cast(Function, kernel)
