"""Keeps compiled functions on disk, also where the install and the home folder are read-only."""

import contextlib
import functools
import logging
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

logger = logging.getLogger(__name__)


def cached_njit(function: Callable[..., Any], **options: Any) -> Any:
    """Caches where numba would, or else in a private temporary folder, or else not at all."""
    with contextlib.suppress(RuntimeError):  # numba's "no locator available"
        return numba.njit(cache=True, **options)(function)
    if (folder := _private_folder()) is not None:
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):
                return numba.njit(cache=True, **options)(function)
        finally:
            config.CACHE_DIR = usual
    _warn_once()
    return numba.njit(**options)(function)


def _private_folder() -> Path | None:
    """The cache holds code, so a folder that someone else could have written to will not do."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows the temporary folder is private
    try:
        folder = Path(tempfile.gettempdir()) / f"ncmcmove-kernels-{user or 0}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = user is None or (found.st_uid == user and not found.st_mode & 0o077)
    return folder if private and stat.S_ISDIR(found.st_mode) else None


@functools.cache
def _warn_once() -> None:
    logger.warning(
        "No folder can hold the compiled kernels, so every process compiles them again, which takes "
        "about a minute. Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
