"""Creating an OpenMM Simulation on the platform that the user names."""

from collections.abc import Mapping

import openmm
from openmm import app

from ncmcmove.errors import NCMCError, suggest


def create_simulation(
    topology: app.Topology,
    system: openmm.System,
    integrator: openmm.Integrator,
    name: str | None,
    properties: Mapping[str, str],
) -> app.Simulation:
    """A Simulation on the named platform, or on the fastest that works."""
    try:
        if name is None and not properties:
            return app.Simulation(topology, system, integrator)
        platform = find_platform(name)
        known = {key.lower(): key for key in platform.getPropertyNames()}
        for key in properties:
            if key.lower() not in known:
                hint = suggest(key, known.values()) or f" It has: {', '.join(known.values()) or 'none'}."
                raise NCMCError(f"The {platform.getName()} platform has no property {key!r}.{hint}")
        spelt = {known[key.lower()]: value for key, value in properties.items()}
        return app.Simulation(topology, system, integrator, platform, spelt)
    except openmm.OpenMMException as error:
        raise NCMCError(f"OpenMM cannot simulate this system: {error}") from error


def find_platform(name: str | None) -> openmm.Platform:
    platforms = [openmm.Platform.getPlatform(i) for i in range(openmm.Platform.getNumPlatforms())]
    if name is None:
        return max(platforms, key=lambda platform: platform.getSpeed())
    for platform in platforms:
        if platform.getName().lower() == name.lower():
            return platform
    names = [platform.getName() for platform in platforms]
    raise NCMCError(
        f"OpenMM has no platform {name!r} on this machine, only {', '.join(names)}.{suggest(name, names)}"
    )
