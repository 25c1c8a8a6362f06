"""Reading an OpenMM Context."""

import openmm

from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array


def read_frame(context: openmm.Context, periodic: bool) -> tuple[Floats, Floats | None]:
    """The positions, in the host's own images, and the box."""
    try:
        state = context.getState(getPositions=True)
    except openmm.OpenMMException as error:
        raise NCMCError(f"Cannot read the Context's positions: {error}") from error
    box = plain_array(state.getPeriodicBoxVectors(asNumpy=True)) if periodic else None
    return plain_array(state.getPositions(asNumpy=True)), box


def platform_of(context: openmm.Context) -> tuple[str, dict[str, str]]:
    """The platform's name and properties."""
    platform = context.getPlatform()
    return platform.getName(), {
        name: platform.getPropertyValue(context, name) for name in platform.getPropertyNames()
    }
