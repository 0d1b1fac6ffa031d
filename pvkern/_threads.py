"""Threads for kernels that release the GIL.

A pool lives for one call. Nothing is shared between callers, and nothing is left for a fork to inherit.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from numbers import Integral
from typing import TypeVar

from pvkern.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, or None, not {threads!r}")
    return int(threads)


def map_in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """Like `map`, on threads. It draws at most two items a thread ahead, so memory stays bounded."""
    remaining = iter(items)
    head = list(islice(remaining, 2 if threads > 1 else 0))
    alone = len(head) < 2
    remaining = chain(iter(head), remaining)
    del head
    if alone:
        yield from map(work, remaining)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="pvkern")
    running: deque[Future[Result]] = deque()
    try:
        for item in remaining:
            running.append(pool.submit(work, item))
            if len(running) >= 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
