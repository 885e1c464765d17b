"""Sharing work among the processor's cores. Threads will do, because the kernels let go of the GIL."""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_MIXED_THREADS = 4
"""For work that is Python in good part. More would only wait for the GIL."""

_THREAD = threading.local()


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cores(
    work: Callable[[Item], Result], items: Sequence[Item], most: int = MOST_MIXED_THREADS
) -> Generator[Result, None, None]:
    """Yield the work's result for each item, in order, from up to `most` threads. Closing it drops the rest.

    Work that is itself being shared out stays on its thread, since the other cores are taken.

    >>> list(on_cores(abs, [-1, 2, -3]))
    [1, 2, 3]
    """
    if len(items) < 2 or hasattr(_THREAD, "is_sharing") or (threads := min(most, core_count())) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads, "cores", setattr, (_THREAD, "is_sharing", True)) as pool:
        yield from pool.map(work, items)
