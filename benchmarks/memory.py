"""The peak memory of one piece of work."""

import multiprocessing
import re
from pathlib import Path


def peak_mb():
    """Unlike `ru_maxrss`, this does not start from the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def in_new_process(call, *args):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(call, args)
