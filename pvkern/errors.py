"""The errors and the warning that pvkern raises."""

import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType

_MUTED = ContextVar("muted", default=False)


class PvkernError(Exception):
    """Base of every error that pvkern raises on purpose."""


class InputError(PvkernError, ValueError):
    """An argument has the wrong type, shape or value."""


class FitError(PvkernError, ValueError):
    """The data cannot determine the model that was asked for."""


class ReadError(PvkernError):
    """A file or table is missing, damaged or ambiguous."""


class WriteError(PvkernError):
    """An output could not be written. What was at its path is untouched."""


class StoreError(PvkernError):
    """A store, a saved model or a saved stream cannot be used."""


class MissingExtraError(PvkernError, ImportError):
    """An optional dependency is not installed."""


class PvkernWarning(UserWarning):
    """A result is doubtful. The result carries the same text."""


def option(name: str) -> str:
    """An option as messages name it, for callers of the library and of the command alike."""
    return f"{name}= (--{name.replace('_', '-')})"


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a `PvkernWarning`, attributed to the nearest caller outside pvkern."""
    for message in () if _MUTED.get() else messages:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "pvkern":
            frame, level = frame.f_back, level + 1
        warnings.warn(message, PvkernWarning, stacklevel=level)


@contextmanager
def unwarned() -> Iterator[None]:
    """Issue no warning on this thread: the results carry them, and the caller passes them on."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{package} is not installed; it comes with the '{extra}' extra, pvkern[{extra}]. To add it, run "
            f"python -m pip install {package}"
        ) from error
