"""Spread blocks of a scan over the processor's cores."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# Past this, memory is the limit.
_MAX_THREADS = 8


def usable_cores() -> int:
    """A batch system grants fewer than the computer has, and OMP_NUM_THREADS may ask for fewer."""
    if (wanted := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(1, int(wanted))
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in order, with only a few items in flight."""
    count = min(usable_cores(), _MAX_THREADS)
    with ThreadPoolExecutor(count) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def serial_blas() -> AbstractContextManager[object]:
    """Our matrix products are small, and BLAS threads spend longer waiting than working."""
    return threadpool_limits(1, user_api="blas")
