"""The JIT policy, set here for every kernel.

Kernels release the GIL and run on ordinary threads: Numba's own pool aborts hosts that call it from two
threads, and kills forked children. `fastmath=True` would delete NaN tests, so only single flags are used.
Numba's cache misses changes to another file, so after editing a shared helper, delete `__pycache__`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # they only cost compile time


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged cache costs a compilation, not the run."""

    def load_overload(self, *args: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*args)

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


def _compile(function: Function, *, entry: bool, flags: tuple[str, ...] = ()) -> Function:
    dispatcher = numba.njit(
        function, nogil=True, error_model="numpy", fastmath=set(flags) or False, no_cfunc_wrapper=True
    )
    if entry:
        with suppress(RuntimeError):  # raised where no cache folder is writable
            dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on the first call, with strict IEEE arithmetic, and cache on disk where that is possible."""
    return _compile(function, entry=True)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered and fused, which lets them vectorise. NaN tests still work."""
    return _compile(function, entry=True, flags=("reassoc", "contract"))


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    return _compile(function, entry=False)


def inlined(function: Function) -> Function:
    """A helper for a hot loop. LLVM must inline it, and it may not allocate, so it counts no references."""
    return cast(
        Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False, **_NO_WRAPPERS)
    )
