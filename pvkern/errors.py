"""The errors and the warning that pvkern raises."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType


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
    for message in messages:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "pvkern":
            frame, level = frame.f_back, level + 1
        warnings.warn(message, PvkernWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module.partition('.')[0]} is not installed; it comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of pvkern'
        ) from error
