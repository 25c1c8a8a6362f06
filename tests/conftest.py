"""Fixtures that every test file may use."""

import os
from pathlib import Path

import pytest

# One CPU thread is reproducible bit for bit, and leaves the other cores to parallel tests.
os.environ.setdefault("OPENMM_CPU_THREADS", "1")


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of real input systems, which is too large to keep in the repository."""
    folder = os.environ.get("NCMCMOVE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NCMCMOVE_DATA to the folder of real input systems")
    return Path(folder).resolve()
