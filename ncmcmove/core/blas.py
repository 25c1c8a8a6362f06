"""Keeping NumPy's small products off BLAS's threads, which wait a time slice for each busy core."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import current_thread, main_thread

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    """Found once, since that takes milliseconds."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Only the main thread sets the limit: it is the process's, and two threads could restore it wrongly.

    Counting its users would not do, since threadpoolctl lets only the thread that set a limit lift it.
    """
    with _libraries().limit(limits=1) if current_thread() is main_thread() else nullcontext():
        yield
