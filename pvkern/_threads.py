"""Threads for kernels that release the GIL.

A pool lives for one call. Nothing is shared between callers, and nothing is left for a fork to inherit.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from pvkern._arrays import is_whole
from pvkern.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not is_whole(threads, 1):
        raise InputError(f"threads must be a whole number of at least 1, or None, not {threads!r}")
    return int(threads)


def map_in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """Like `map`, on threads. It draws at most three items a thread ahead, so memory stays bounded.

    The calling thread is one of them: one more, which only woke for results, would displace a worker.
    """
    remaining = iter(items)
    head = list(islice(remaining, 2 if threads > 1 else 0))
    alone = len(head) < 2
    remaining = chain(iter(head), remaining)
    del head
    if alone:
        yield from map(work, remaining)
        return
    pool = ThreadPoolExecutor(threads - 1, thread_name_prefix="pvkern")
    queue: deque[tuple[list[Item], Future[Result]]] = deque()

    def use_up(box: list[Item]) -> Result:
        """An item may be large, and is not kept while its result waits."""
        return work(box.pop())

    def work_here() -> bool:
        """Take over the first item that no thread has begun."""
        for position, (box, future) in enumerate(queue):
            if future.cancel():
                done: Future[Result] = Future()
                try:
                    done.set_result(use_up(box))
                except Exception as error:
                    done.set_exception(error)
                queue[position] = box, done
                return True
        return False

    try:
        while True:
            for box in ([item] for item in islice(remaining, 3 * threads - len(queue))):
                queue.append((box, pool.submit(use_up, box)))
            if not queue:
                return
            if queue[0][1].done() or not work_here():
                yield queue.popleft()[1].result()
    finally:
        pool.shutdown(cancel_futures=True)
