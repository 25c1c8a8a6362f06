"""Runs switches ahead of the chain on several threads.

A rejection leaves the state as it was, so later attempts can start before the earlier ones are decided.
"""

import os
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import TypeVar

from ncmcmove.engines.base import Engine
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.ncmc.switch import Switch

Result = TypeVar("Result")

LEAST_WORK = 1000  # atom-steps in a leg; below it, a switch is mostly Python, which threads only slow
MOST_THREADS = 8  # by default; more would mostly run attempts that an acceptance discards


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads() -> int:
    return min(usable_cores(), MOST_THREADS)


def thread_pool(
    threads: int, engine: Engine, switch: Switch, mobile: MobileSet
) -> AbstractContextManager[Executor | None]:
    """No pool where threads would not help."""
    helps = threads > 1 and engine.thread_safe and len(switch.outward) * len(mobile.atoms) > LEAST_WORK
    return ThreadPoolExecutor(threads) if helps else nullcontext()


def in_order(
    work: Callable[[int], Result], numbers: range, pool: Executor | None, ahead: int
) -> Generator[Result, None, None]:
    """`work(number)` for each number. Closing the generator discards whatever was started ahead."""
    if pool is None:
        yield from map(work, numbers)
        return
    waiting = iter(numbers)
    started: deque[Future[Result]] = deque(pool.submit(work, number) for number in islice(waiting, ahead))
    try:
        while started:
            yield started.popleft().result()
            started.extend(pool.submit(work, number) for number in islice(waiting, 1))
    finally:
        for future in started:
            future.cancel()
