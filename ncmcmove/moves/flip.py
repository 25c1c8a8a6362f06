"""A turn about a bond by about half a circle."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ncmcmove.chemistry.rotors import Rotor, flat_ring
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Angle, plain
from ncmcmove.moves.base import Proposal
from ncmcmove.moves.freeze import Focus
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.turn import BondMove, Turn, is_braced


@register_move("flip")
class FlipMove(BondMove):
    """Turns a named bond, or one of a ligand's rings, by 160 to 200 degrees."""

    spread: Angle = Field(default="20 degrees", description="The turn is uniform within this of 180 degrees.")
    fade_ring: bool | None = Field(
        default=None,
        description="If false, a flat ring lands on itself, and only what hangs on it fades. That needs a "
        "small `spread`. If not given it fades, except in `sample`.",
    )
    axis: Literal["bond", "ring"] | None = Field(
        default=None,
        description="With `ring`, a flat ring stays in its own plane, however the bond is bent out of that. "
        "If not given it is `bond`, except where `sample` spares the ring.",
    )

    @model_validator(mode="after")
    def _spread_fits_the_circle(self) -> Self:
        if not 0 <= plain(self.spread) <= math.pi:
            raise ValueError("The spread must lie between 0 and 180 degrees.")
        return self

    def proposals(self, structure: Structure) -> list[Proposal]:
        rotors = [rotor for rotor in self.rotors(structure) if self.bond is not None or rotor.is_ring_flip]
        if not rotors:
            raise NCMCError(f"The ligand {self.ligand!r} has no ring to flip. Name a bond with `bond`.")
        turns = [self._turn(structure, rotor) for rotor in rotors]
        for turn in turns if self.fade_ring is False else ():
            turn.faded, turn.focus = _off_the_ring(structure, turn), Focus(turn.moved)
        return list(turns)

    def _turn(self, structure: Structure, rotor: Rotor) -> Turn:
        kind = RingTurn if self.axis == "ring" and not is_braced(structure, rotor) else Turn
        return kind(self.type, structure, rotor, plain(self.spread))


class RingTurn(Turn):
    """The half-turn keeps the ring in its plane, and the rest is about the bond."""

    def __init__(self, kind: str, structure: Structure, rotor: Rotor, half_width: float) -> None:
        super().__init__(kind, structure, rotor, half_width)
        _ring_of(structure, self, "axis")  # or refuse now

    def turned(self, x: Floats, angle: float) -> Floats:
        return super().turned(self.flipped_in_plane(x), angle - math.pi)


def _ring_of(structure: Structure, turn: Turn, setting: str) -> list[int]:
    if not (ring := flat_ring(structure, turn.bonds[0][1])):
        raise NCMCError(f"The move {turn.label!r} turns no flat ring, so `{setting}` does not apply.")
    return ring


def _off_the_ring(structure: Structure, turn: Turn) -> Ints:
    """A faded ring would let its neighbours fall in, and have to push them out again."""
    hanging = np.setdiff1d(turn.moved, _ring_of(structure, turn, "fade_ring"))
    return hanging if len(hanging) else turn.moved
