"""The JIT policy, set here for every kernel.

Kernels release the GIL and run on ordinary threads: Numba's own pool aborts hosts that call it from two
threads, and kills forked children. `fastmath=True` would delete NaN tests, so only single flags are used.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import register_jitable

from pvkern._kernels.cache import KernelCache
from pvkern.errors import PvkernError

Function = TypeVar("Function", bound=Callable[..., Any])

# Unlike njit, register_jitable compiles no wrapper, and no version for each literal argument.
_HELPER = {"error_model": "numpy", "fastmath": False}


def _refuse(*args: object) -> NoReturn:
    raise PvkernError(
        "NUMBA_DISABLE_JIT is set, but pvkern's kernels use vector instructions and run only when compiled; "
        "unset it for this process"
    )


def _entry(function: Function, fastmath: set[str] | bool) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = numba.njit(
        function, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True
    )
    with suppress(RuntimeError):  # raised where no cache folder is writable
        dispatcher._cache = KernelCache(function)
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
