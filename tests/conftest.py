"""Fixtures that every test file may use."""

import multiprocessing
import os
from pathlib import Path

import pytest

from validation.passed_tests import PassedTests

# One CPU thread is reproducible bit for bit, and leaves the other cores to parallel tests.
os.environ.setdefault("OPENMM_CPU_THREADS", "1")
# A fork server pays for the imports once, so that a test can start thirty processes in seconds.
multiprocessing.set_forkserver_preload(
    [
        "ncmcmove.cli.application",
        "ncmcmove.drivers.sampler",
        "ncmcmove.engines.local.engine",
        "mdtraj",
        "netCDF4",
        "parmed",
        "pytest",
    ]
)


def pytest_addoption(parser):
    parser.addoption("--resume", action="store_true", help="skip the tests that have passed with this code")


def pytest_configure(config):
    if config.option.resume:
        config.pluginmanager.register(PassedTests(config))
    # Where OpenCL is installed it is OpenMM's default, so only a session of `-m opencl` may see it.
    if config.option.markexpr != "opencl":
        os.environ["OCL_ICD_VENDORS"] = str(Path(__file__).parent / "no-opencl-drivers")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.timeout(3600), append=False)


def pytest_runtest_setup(item):
    if item.get_closest_marker("opencl") and item.config.option.markexpr != "opencl":
        pytest.skip("runs in `make test-opencl`")


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of real input systems, which is too large to keep in the repository."""
    folder = os.environ.get("NCMCMOVE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NCMCMOVE_DATA to the folder of real input systems")
    return Path(folder).resolve()


@pytest.fixture
def dask_client(tmp_path_factory):
    """A real scheduler with two worker processes, on loopback."""
    import dask
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),  # how long a dead worker is waited for
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
