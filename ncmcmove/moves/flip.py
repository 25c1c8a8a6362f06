"""A turn about a bond by about half a circle."""

import math
from typing import Self

from pydantic import Field, model_validator

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Angle, plain
from ncmcmove.moves.base import Proposal
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.turn import BondMove, Turn


@register_move("flip")
class FlipMove(BondMove):
    """Turns a named bond, or one of a ligand's rings, by 160 to 200 degrees."""

    spread: Angle = Field(default="20 degrees", description="The turn is uniform within this of 180 degrees.")

    @model_validator(mode="after")
    def _spread_fits_the_circle(self) -> Self:
        if not 0 <= plain(self.spread) <= math.pi:
            raise ValueError("The spread must lie between 0 and 180 degrees.")
        return self

    def proposals(self, structure: Structure) -> list[Proposal]:
        rotors = [rotor for rotor in self.rotors(structure) if self.bond is not None or rotor.is_ring_flip]
        if not rotors:
            raise NCMCError(f"The ligand {self.ligand!r} has no ring to flip. Name a bond with `bond`.")
        return [Turn(self.type, structure, rotor, plain(self.spread)) for rotor in rotors]
