"""How the kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

from ncmcmove.engines.compile_cache import cached_njit
from ncmcmove.engines.soft_cores import MIDDLE, PIECES

# Everything but the promise of no NaNs and no infinities, so that blow-ups stay detectable.
FAST_MATH = ("nsz", "arcp", "contract", "afn", "reassoc")

_OPTIONS = {"fastmath": set(FAST_MATH), "error_model": "numpy"}
# Kernels allocate nothing, so they can do without reference counts, which are atomic and slow.
INTERNAL = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_SOURCES += repr((PIECES, MIDDLE)).encode()  # which are compiled in


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that only other compiled functions call."""
    return njit(**INTERNAL)(function)


def formula(function: Callable[..., Any]) -> Any:
    """A kernel that is always inlined, so that its vectors stay in registers."""
    return njit(forceinline=True, **INTERNAL)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It is cached on disk and releases the GIL."""
    # Numba's cache watches only the function's own file, not the kernels that it calls.
    function.__qualname__ += "_" + hashlib.sha256(_SOURCES).hexdigest()[:10]
    return cached_njit(function, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
