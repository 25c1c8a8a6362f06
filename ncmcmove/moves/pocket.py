"""The settings of pocket dynamics: MD of the site on the cheap energy, corrected with the true one."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ncmcmove.chemistry.masses import with_heavy_hydrogens
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.settings import Selection, Settings
from ncmcmove.core.units import Count, Length, Mass, Rate, Time, plain
from ncmcmove.moves.protocol import Substeps

LONGEST_TIMESTEP = 0.004  # ps
WITH_SUBSTEPS = 1.5  # times as long; beyond that, the kicks resonate with the bonds
# Fresh velocities heat stiff bonds at a long step, so a stretch lasts several times as long as that heat.
_COOLING_TIMES, _FRICTIONS = 4.0, (1.0, 10.0)


def _switched_on_or_off(value: Any) -> Any:
    if value is False or str(value).lower() == "none":
        return None
    return {} if value is True else value


class _Extent(Settings):
    """Of stretches."""

    @field_validator("radius", "time", "timestep", "friction", "hydrogen_mass", check_fields=False)
    @classmethod
    def _positive(cls, quantity: Any) -> Any:
        if quantity is not None and plain(quantity) <= 0:
            raise ValueError("It must be greater than zero.")
        return quantity

    @field_validator("time", check_fields=False)
    @classmethod
    def _is_simulated_time(cls, time: Any) -> Any:
        if plain(time) > 1000:
            raise ValueError("It is the simulated time of one stretch, such as '10 ps', and at most 1 ns.")
        return time


class Wide(_Extent):
    """Stretches that also move what is around the pocket, which otherwise keeps the shape of one instant."""

    radius: Length = Field(default="21 angstrom", description="Measured as the pocket's is.")
    time: Time = Field(default="3 ps", description="What each tries.")
    every: Count = Field(default=3, ge=1, description="One stretch in this many is wide.")


class Pocket(_Extent):
    """MD of everything near the moves' atoms, water and ions too, in each iteration. It is exact."""

    radius: Length = Field(
        default="12 angstrom", description="From the moves' atoms; the edge varies around it."
    )
    time: Time = Field(default="10 ps", description="What each iteration tries.")
    around: Selection | None = Field(default=None, description="Measure the radius from these atoms instead.")
    timestep: Time | None = Field(
        default=None, description="By default 4 fs, or less for stiff bonds and stretches under 1 ps."
    )
    substeps: Substeps = Field(
        default=1,
        description="Shorter steps that bonds and angles take in each. With 3, the default step is 6 fs.",
    )
    friction: Rate | None = Field(
        default=None, description="By default 1/ps, or more for stretches under 4 ps."
    )
    hydrogen_mass: Mass = Field(
        default="3 dalton",
        description="Lighter hydrogens take this from their heavy atoms, in the pocket only.",
    )
    cutoff: Length | None = Field(
        default=None,
        description="In a PME system, where pairs hand over to the mesh; more keeps more stretches. "
        "By default 0.8 to 1 nm, by the number of atoms.",
    )
    wide: Annotated[Wide | None, BeforeValidator(_switched_on_or_off)] = Field(
        default=None,
        description="Mixes in stretches that move the protein around the pocket too: true, or settings.",
    )

    @field_validator("cutoff")
    @classmethod
    def _long_enough(cls, cutoff: Any) -> Any:
        if cutoff is not None and plain(cutoff) < 0.4:
            raise ValueError("It must be at least 0.4 nm.")
        return cutoff

    @model_validator(mode="after")
    def _widens(self) -> Self:
        if self.wide and plain(self.wide.radius) <= plain(self.radius):
            raise ValueError(
                f"The wide radius, {10 * plain(self.wide.radius):g} angstrom, must be more than the "
                f"pocket's {10 * plain(self.radius):g}."
            )
        return self

    def widened(self) -> Self | None:
        """The pocket of the wide stretches."""
        wide = self.wide
        return None if wide is None else self.replace(radius=wide.radius, time=wide.time, wide=None)

    def is_wide(self, stretch: int) -> bool:
        """By its number alone, so that no outcome has a say."""
        return self.wide is not None and (stretch + 1) % self.wide.every == 0

    def longest_timestep(self) -> float:
        """In ps, as far as the stretch's length decides it."""
        time = plain(self.time)
        return LONGEST_TIMESTEP / (1 if time >= 1 else 2 if time >= 0.2 else 4)

    def plain_friction(self) -> float:
        """In 1/ps."""
        if self.friction is not None:
            return plain(self.friction)
        return float(np.clip(_COOLING_TIMES / plain(self.time), *_FRICTIONS))

    def plain_cutoff(self, atoms: int) -> float:
        """In nm. The correction's variance grows with the atoms, and a longer cutoff takes most of it off."""
        if self.cutoff is not None:
            return plain(self.cutoff)
        return 0.8 if atoms < 1000 else 0.9 if atoms < 1200 else 1.0

    def masses(self, structure: Structure) -> Floats:
        return with_heavy_hydrogens(structure, plain(self.hydrogen_mass))


OptionalPocket = Annotated[Pocket | None, BeforeValidator(_switched_on_or_off)]
