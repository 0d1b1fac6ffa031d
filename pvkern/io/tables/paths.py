"""From the paths that a user gives to the files that they name."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from pvkern._saved import PathLike, is_path
from pvkern.errors import InputError, ReadError
from pvkern.io.options import ReadOptions
from pvkern.io.source import reading
from pvkern.io.tables.files import HIDDEN, File
from pvkern.io.urls import Url, input_path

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
        if not is_path(given) or not os.fspath(given) or "\0" in str(given):
            raise InputError(f"a path must be the name of a file or folder, or a glob, not {given!r}")
        with reading(given):
            found = list(_expand(input_path(given)))
        if not found:
            raise ReadError(f"found no data files at {given}")
        for file in found:
            real = real_path(file.path)
            if file.named or real not in files:
                files[real] = file
    return list(files.values())


def with_folders_as_devices(options: ReadOptions, paths: Sequence[PathLike]) -> ReadOptions:
    """`device_folders` as the pattern that it stands for: the folders within the one that holds all paths.

    Files that lie in that one itself have its name.
    """
    if not options.device_folders:
        return options
    with reading(paths[0]):
        roots = [before_wildcard(input_path(path)).absolute().as_posix().split("/") for path in paths]
    shared = takewhile(lambda parts: len(set(parts)) == 1, zip(*roots, strict=False))
    *above, root = [re.escape(parts[0]) for parts in shared] or [""]
    pattern = rf"^{''.join(f'{part}/' for part in above)}(?:{root}/(?=[^/]+/))?(?:device=)?([^/]+)/"
    return replace(options, device_folders=None, device_pattern=pattern)


def absolute(path: PathLike) -> str:
    """For workers, which have another working directory."""
    return str(input_path(path).absolute())


def real_path(path: Path) -> str:
    """The one name of a file, whatever links lead to it."""
    return str(path) if isinstance(path, Url) else os.path.realpath(path)


def before_wildcard(path: Path) -> Path:
    """The folder that a glob searches. Any other path is its own."""
    text = path.as_posix()
    if not (wildcard := _WILDCARD.search(text)) or path.exists():
        return path
    return input_path(text[: text.rfind("/", 0, wildcard.start()) + 1] or ".")


def _expand(path: Path) -> Iterator[File]:
    if path.is_dir():
        if isinstance(path, Url) and (path / STORE_MARKER).exists():
            raise ReadError(f"{path} is a store, which must be on a file system; copy it to one")
        yield from _walk(path, set())
    elif path.exists():
        yield File(path, named=True)
    elif not _WILDCARD.search(str(path)):
        raise ReadError(f"{path} does not exist")
    elif isinstance(path, Url):
        folder = before_wildcard(path)
        pattern = str(path).removeprefix(f"{folder}/")
        for match in sorted(folder.glob(pattern)):
            parts = str(match).removeprefix(f"{folder}/").split("/")
            if not any(HIDDEN.match(part) for part in parts if part not in pattern.split("/")):
                yield from _entry(match, set())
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
