"""A process to work in."""

from typing import Any


def one_process(**environment: str) -> Any:
    """Unlike the standard library's, it needs no __main__ guard and takes moves defined in a notebook."""
    from loky import ProcessPoolExecutor

    # loky takes 300 MB of set-up for a leak, and would replace the process that holds it.
    return ProcessPoolExecutor(1, env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"} | environment)
