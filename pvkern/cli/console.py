"""What the commands write to the terminal."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def say(level: str, message: object) -> None:
    """One line on standard error, which first wipes any progress bar."""
    wipe = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{wipe}pvkern: {level}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def tell(message: str) -> None:
    """A remark for a person at a terminal. A pipe gets silence."""
    if sys.stderr.isatty():
        print(message, file=sys.stderr)


def show_status(text: str) -> None:
    """One line that replaces the last, on a terminal. No text wipes it."""
    if sys.stderr.isatty():
        # A line that wrapped could not be wiped.
        print(
            f"\r\x1b[K{text[: shutil.get_terminal_size().columns - 1]}", end="", file=sys.stderr, flush=True
        )


@contextmanager
def progress_bar(label: str, unit: str = "B") -> Iterator[Callable[[int, int], None] | None]:
    """A callback that takes the work done and its total, or None if standard error is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=unit, unit_scale=unit == "B", leave=False) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
