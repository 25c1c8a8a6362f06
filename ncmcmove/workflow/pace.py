"""Switches at the pocket's own time step, which more than halves their cost."""

from typing import NamedTuple

from ncmcmove.core.units import plain
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.provider import MoveProvider

_SHORTEST = 1.0  # ps; as in a stretch, fresh velocities would heat the stiff bonds of a shorter switch


class Pace(NamedTuple):
    timestep: float  # ps
    hydrogen_mass: float  # dalton
    substeps: int = 1


def pace_of(provider: MoveProvider, pocket: Pocket | None) -> Pace | None:
    """The pocket's step is as long as this System's stiffest bond allows."""
    if pocket is None or (stretching := provider.repertoire.stretching) is None:
        return None
    timestep = round(plain(stretching.switch.alchemy.protocol.timestep), 5)
    return Pace(timestep, plain(pocket.hydrogen_mass), pocket.substeps)


def lasting(protocol: Protocol, time: float, pace: Pace | None) -> Protocol:
    """The same schedule in `time` ps."""
    if pace and time >= _SHORTEST and pace.timestep > plain(protocol.timestep):
        friction = max(plain(protocol.friction), Pocket(time=f"{time} ps").plain_friction())
        protocol = protocol.replace(
            timestep=f"{1000 * pace.timestep:g} fs",
            substeps=pace.substeps,
            hydrogen_mass=f"{pace.hydrogen_mass:g} dalton",
            friction=f"{friction:g} /ps",
        )
    return protocol.replace(lambda_steps=2 * round(time / plain(protocol.timestep) / 2), nprop=1)
