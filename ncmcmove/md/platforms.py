"""Creating an OpenMM Simulation on the platform that the user names."""

import gc
import logging
import os
from collections.abc import Callable, Mapping
from functools import partial

import openmm
from openmm import app

from ncmcmove.core.devices import GPU_PLATFORMS, DeviceRefused, emulates_a_gpu, precise_first, refusal
from ncmcmove.core.errors import NCMCError, suggest

logger = logging.getLogger(__name__)


def create_simulation(
    topology: app.Topology,
    system: openmm.System,
    integrator: openmm.Integrator,
    name: str | None,
    properties: Mapping[str, str],
) -> app.Simulation:
    """A Simulation on the named platform, or on the fastest that works. A GPU gets mixed precision."""
    create = partial(app.Simulation, topology, system, integrator)
    if name is not None or properties:
        return _on_platform(create, find_platform(name, bool(properties)), properties)
    errors: dict[str, NCMCError] = {}
    for platform in preferred_platforms():
        try:
            simulation = _on_platform(create, platform, {})
        except NCMCError as error:
            errors[platform.getName()] = error
            continue
        for other, cause in errors.items():
            if other in GPU_PLATFORMS:
                logger.warning("MD runs on the %s platform, not on %s. %s", platform.getName(), other, cause)
        return simulation
    raise errors.popitem()[1]


def preferred_platforms(for_a_device: bool = False) -> list[openmm.Platform]:
    """Any that OPENMM_DEFAULT_PLATFORM names, and then the fastest.

    OpenMM ranks an emulated GPU above the CPU, though it is slower and its minimiser can crash. That order
    stands only `for_a_device`: where the settings hold properties or indices, which ask for a GPU.
    """
    platforms = [openmm.Platform.getPlatform(k) for k in range(openmm.Platform.getNumPlatforms())]
    default = os.environ.get("OPENMM_DEFAULT_PLATFORM")

    def rank(platform: openmm.Platform) -> tuple[bool, bool, float]:
        name = platform.getName()
        last_resort = name == "Reference" or (not for_a_device and emulates_a_gpu(platform))
        return name != default, last_resort, -platform.getSpeed()

    return sorted(platforms, key=rank)


def cpu_is_best() -> bool:
    return preferred_platforms()[0].getName() == "CPU"


def find_platform(name: str | None, for_a_device: bool = False) -> openmm.Platform:
    platforms = preferred_platforms(for_a_device or name is not None)
    for platform in platforms:
        if name is None or platform.getName().lower() == name.lower():
            return platform
    names = [platform.getName() for platform in reversed(platforms)]
    raise NCMCError(
        f"OpenMM has no platform {name!r} on this machine, only {', '.join(names)}.{suggest(name, names)}"
    )


def spelt_properties(platform: openmm.Platform, properties: Mapping[str, str]) -> dict[str, str]:
    """With the keys in OpenMM's case."""
    known = {key.lower(): key for key in platform.getPropertyNames()}
    for key in properties:
        if key.lower() not in known:
            hint = suggest(key, known.values()) or f" It has: {', '.join(known.values()) or 'none'}."
            raise NCMCError(f"The {platform.getName()} platform has no property {key!r}.{hint}")
    return {known[key.lower()]: value for key, value in properties.items()}


def check_device(platform: str, properties: Mapping[str, str]) -> None:
    """After a Context could not be made: raises if the device is the cause, and not the System."""
    if platform in GPU_PLATFORMS and (cause := refusal(platform, properties)):
        raise DeviceRefused(
            f"The {platform} platform gives no Context: {cause.rstrip('.')}. If the device is in exclusive "
            "mode, another Context may hold it. `ncmcmove doctor` shows what works on this machine."
        )


def _on_platform(
    create: Callable[..., app.Simulation], platform: openmm.Platform, given: Mapping[str, str]
) -> app.Simulation:
    properties, cause = spelt_properties(platform, given), ""
    if platform.getName() in GPU_PLATFORMS:
        gc.collect()  # a discarded Sampler holds the device until then
    for tried in [properties] if "Precision" in properties else precise_first(platform, properties):
        try:
            return create(platform, tried)
        except openmm.OpenMMException as error:
            cause = str(error)
    check_device(platform.getName(), properties)
    raise NCMCError(f"OpenMM cannot simulate this system: {cause}")
