"""The system's libzstd, where it has one, for kernels to call.

Through Arrow each page costs a call from Python, a new context and a copy: together a fifth more time.
"""

import ctypes
import threading
import weakref
from contextlib import suppress
from functools import cache
from typing import cast

_NAMES = ("libzstd.so.1", "libzstd.1.dylib")
_OLDEST = 10500  # earlier ones are slower than Arrow's
_own = threading.local()


@cache
def _library() -> ctypes.CDLL | None:
    for name in _NAMES:
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(name)
            library.ZSTD_createDCtx.restype = ctypes.c_void_p
            if library.ZSTD_versionNumber() >= _OLDEST:
                return library
    return None


def decompressor() -> tuple[int, int] | None:
    """The addresses of `ZSTD_decompressDCtx`, and of a context for it that only this thread may use."""
    if not (library := _library()):
        return None
    if not hasattr(_own, "addresses"):
        if not (context := library.ZSTD_createDCtx()):
            return None
        _own.addresses = ctypes.cast(library.ZSTD_decompressDCtx, ctypes.c_void_p).value, context
        # It is freed with the thread, but not at exit, when a host's thread may still be using it.
        _own.owner = ctypes.c_void_p(context)
        weakref.finalize(_own.owner, library.ZSTD_freeDCtx, ctypes.c_void_p(context)).atexit = False
    return cast(tuple[int, int], _own.addresses)
