"""From the paths that a user gives to the files on disk."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pvkern._saved import PathLike, as_path
from pvkern.errors import InputError, ReadError
from pvkern.io.source import reading
from pvkern.io.tables.files import HIDDEN, File

STORE_MARKER = "_pvkern_store.json"
_WILDCARD = re.compile(r"[*?\[]")


def list_files(paths: Sequence[PathLike]) -> list[File]:
    """The files at some paths, in folders and behind globs, each once."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not paths:
        raise InputError("no paths were given")
    files: dict[str, File] = {}
    for given in paths:
        if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in str(given):
            raise InputError(f"a path must be the name of a file or folder, or a glob, not {given!r}")
        with reading(given):
            found = list(_expand(as_path(given)))
        if not found:
            raise ReadError(f"found no data files at {given}")
        for file in found:
            real = os.path.realpath(file.path)
            if file.named or real not in files:
                files[real] = file
    return list(files.values())


def _expand(path: Path) -> Iterator[File]:
    if path.is_dir():
        yield from _walk(path, set())
    elif path.exists():
        yield File(path, named=True)
    elif not _WILDCARD.search(str(path)):
        raise ReadError(f"{path} does not exist")
    else:
        spelt_out = next(k for k, part in enumerate(path.parts) if _WILDCARD.search(part))
        for match in map(Path, sorted(glob.glob(str(path), recursive=True))):  # noqa: PTH207
            hidden = any(HIDDEN.match(part) for part in match.parts[spelt_out:] if part not in path.parts)
            if not hidden and not any((folder / STORE_MARKER).exists() for folder in match.parents):
                yield from _entry(match, set())


def _walk(folder: Path, visited: set[Path]) -> Iterator[File]:
    if folder.resolve() in visited or (folder / STORE_MARKER).exists():
        return
    visited.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir())
    except FileNotFoundError:
        yield File(folder, named=False)  # opening it fails as it does for a file that has vanished
        return
    except OSError:
        with reading(folder):
            raise
    for entry in entries:
        yield from _entry(entry, visited)


def _entry(path: Path, visited: set[Path]) -> Iterator[File]:
    if HIDDEN.match(path.name):
        return
    if path.is_dir():
        yield from _walk(path, visited)
    elif path.is_file() or not path.exists():  # a broken link is a failure to report
        file = File(path, named=False)
        if not file.is_paper:
            yield file
