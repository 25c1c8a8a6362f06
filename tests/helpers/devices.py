"""Stand-ins for devices that this machine lacks. Each takes a function that sets attributes."""

import json
import os
import weakref
from pathlib import Path

import openmm
from filelock import FileLock, Timeout

BUSY = "Error initializing Context: the device is busy or unavailable"


def exclusive(patch, folder):
    """Each OpenCL device takes one Context, among all processes."""
    create = openmm.Context.__init__

    def alone(context, system, integrator, platform=None, properties=None):
        if platform is None or platform.getName() != "OpenCL":
            return create(context, system, integrator, *filter(None, (platform, properties)))
        lock = FileLock(Path(folder) / f"device-{properties.get('DeviceIndex', 0)}", thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise openmm.OpenMMException(BUSY) from None
        try:
            create(context, system, integrator, platform, properties)
        except openmm.OpenMMException:
            lock.release()
            raise
        weakref.finalize(context, lock.release)

    patch(openmm.Context, "__init__", alone)


def single_only(patch):
    """Like Apple's OpenCL, which has no double precision."""
    create = openmm.Context.__init__

    def plain(context, *arguments):
        if len(arguments) == 4 and arguments[3].get("Precision") == "mixed":
            raise openmm.OpenMMException("No compatible OpenCL platform is available")
        create(context, *arguments)

    patch(openmm.Context, "__init__", plain)


def wrong_charges(patch, name):
    """The platform computes with one charge of the solute a tenth too large."""
    create = openmm.Context.__init__

    def miscomputing(context, system, integrator, *where):
        if where and where[0].getName() == name:
            for force in system.getForces():
                if isinstance(force, openmm.NonbondedForce):
                    charge, *rest = force.getParticleParameters(5)
                    force.setParticleParameters(5, 1.1 * charge, *rest)
        create(context, system, integrator, *where)

    patch(openmm.Context, "__init__", miscomputing)


def in_child_processes(monkeypatch, fault, *arguments):
    here = Path(__file__).parent
    paths = here / "startup", here.parent, os.environ.get("PYTHONPATH")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, filter(None, paths))))
    monkeypatch.setenv("NCMCMOVE_TEST_FAULT", json.dumps([fault.__name__, *map(str, arguments)]))
