"""Runs switches ahead of the chain on several threads.

A rejection leaves the state as it was, so later attempts can start before the earlier ones are decided.
"""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from itertools import islice
from typing import TypeVar

Result = TypeVar("Result")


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
