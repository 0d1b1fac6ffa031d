"""Numba kernels: arrays and scalars in, no validation. Import them late, inside the call that needs them."""

import hashlib
from pathlib import Path

from pvkern import __version__


def fingerprint() -> str:
    """Of the release and of every source file here, since a kernel's code holds helpers from any of them."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(Path(__file__).parent.glob("[!.]*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


FINGERPRINT = fingerprint()
"""As it was before any of those files was imported."""
