"""Dask distributed, which is optional."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ncmcmove.core.errors import NCMCError

_PATIENCE = 20  # seconds


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Client: the one given, or one to the address given."""
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "scheduler_info"):
            raise NCMCError(f"The scheduler must be an address or a Dask Client, not {scheduler!r}.")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise NCMCError(
            "A scheduler needs Dask. Install ncmcmove's `dask` extra, or the package `distributed`."
        ) from None
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NCMCError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client
