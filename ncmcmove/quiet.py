"""Importing libraries that print banners."""

import io
import logging
import warnings
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any


def quietly(module: str) -> Any:
    """pymbar, and so openmmtools, warn about JAX and about time series whenever they are imported."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            return import_module(module)
    finally:
        logging.disable(level)
