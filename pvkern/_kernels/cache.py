"""Compiled kernels on disk, in the folder that Numba chooses.

Numba's own files watch only the kernel's module, and are found through an index that processes overwrite.
Here each entry is one file with a checksum, named by all that its code depends on, and written whole. So
there is nothing for processes to share, and a damaged entry is compiled and written again.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from pvkern._kernels import FINGERPRINT, fingerprint
from pvkern._saved import whole_file

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged cache costs a compilation, not the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base)

    def load_overload(self, *args: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*args)

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


class _Entries:
    """One kernel's files. A key is Numba's: the argument types, the processor and the bytecode."""

    def __init__(self, folder: Path, kernel: str) -> None:
        self._folder, self._prefix = folder, f"{FINGERPRINT}-{kernel}"

    def load(self, key: object) -> Any:
        path = self._path(key)
        data = path.read_bytes()
        checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == _checksum(path, code) else None

    def save(self, key: object, compiled: object) -> None:
        if fingerprint() != FINGERPRINT:
            return  # pvkern was upgraded under this process, whose code may be of both releases
        for entry in self._folder.glob("*.nb[ic]"):
            if not entry.name.startswith(FINGERPRINT):
                with suppress(OSError):
                    entry.unlink()
        path, code = self._path(key), dumps(compiled)
        with whole_file(path) as scratch:
            scratch.write_bytes(_checksum(path, code) + code)

    def flush(self) -> None:
        for entry in self._folder.glob(f"{self._prefix}-*.nbc"):
            entry.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        versions = [module.__version__ for module in (numba, llvmlite, np)]
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        digest = hashlib.sha256(repr((key, versions, settings)).encode()).hexdigest()
        return self._folder / f"{self._prefix}-{digest[:24]}.nbc"


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()
