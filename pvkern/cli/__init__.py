"""The `pvkern` command."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from pvkern.cli.console import say
from pvkern.cli.parser import parse
from pvkern.errors import PvkernError, PvkernWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 on an error, and 2 on wrong usage."""
    args = parse(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PvkernWarning)
            warnings.showwarning = lambda message, *_: say("warning", message)
            importlib.import_module(f"pvkern.cli.{args.command}").run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again on exit
        return 1
    except (PvkernError, OSError) as error:
        say("error", error)
        return 1
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    return 0
