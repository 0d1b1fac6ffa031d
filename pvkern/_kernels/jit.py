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
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Unlike njit, register_jitable compiles no wrapper, and no version for each literal argument.
_HELPER = {"error_model": "numpy", "fastmath": False}


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged cache costs a compilation, not the run."""

    def load_overload(self, *args: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*args)

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


def _entry(function: Function, fastmath: set[str] | bool) -> Function:
    dispatcher = numba.njit(
        function, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True
    )
    with suppress(RuntimeError):  # raised where no cache folder is writable
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on the first call, with strict IEEE arithmetic, and cache on disk where that is possible."""
    return _entry(function, False)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered and fused, which lets them vectorise. NaN tests still work."""
    return _entry(function, {"reassoc", "contract"})


def helper(function: Function) -> Function:
    """A function that only kernels call, and that is cached as part of them."""
    return cast(Function, register_jitable(**_HELPER)(function))


def inlined(function: Function) -> Function:
    """A helper for a hot loop, which LLVM must inline. It counts no references, so it may not allocate."""
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_HELPER)(function))
