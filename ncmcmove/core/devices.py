"""What OpenMM's GPU platforms need beyond the others: a precision, and a device that takes the Context."""

from collections.abc import Mapping

import openmm

from ncmcmove.core.errors import NCMCError

GPU_PLATFORMS = "CUDA", "HIP", "OpenCL"
_POCL_ON_A_CPU = "basic", "cpu", "pthread"  # how its devices' names begin; it can also drive a GPU


class DeviceRefused(NCMCError):
    """The device takes no Context at all just now, whatever its System."""


def refusal(platform: str, properties: Mapping[str, str]) -> str | None:
    """Why not even a Context of one atom can be made there, if it cannot."""
    try:
        smallest_context(platform, properties)
    except openmm.OpenMMException as error:
        return str(error)
    return None


def smallest_context(platform: str, properties: Mapping[str, str]) -> openmm.Context:
    system, where = openmm.System(), openmm.Platform.getPlatformByName(platform)
    system.addParticle(1.0)
    return openmm.Context(system, openmm.VerletIntegrator(0.001), where, dict(properties))


def emulates_a_gpu(platform: openmm.Platform) -> bool:
    """Whether all of its devices are PoCL's, on the CPU. An OpenMM that cannot list them gives False."""
    if platform.getName() != "OpenCL" or not hasattr(platform, "getDevices"):
        return False
    try:
        names = [device["DeviceName"] for device in platform.getDevices()]
    except openmm.OpenMMException:
        return False
    return bool(names) and all(name.startswith(_POCL_ON_A_CPU) for name in names)


def precise_first(platform: openmm.Platform, properties: Mapping[str, str]) -> list[dict[str, str]]:
    """The properties to try in turn: mixed precision before single, which is all that some devices have."""
    if platform.getName() not in GPU_PLATFORMS:
        return [dict(properties)]
    single = properties.get("Precision", platform.getPropertyDefaultValue("Precision")) == "single"
    return [{**properties, "Precision": "mixed"}] * single + [dict(properties)]
