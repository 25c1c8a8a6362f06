"""A turn about a bond by a uniform angle."""

from ..chemistry.structure import Structure
from ..errors import NCMCError
from .base import Proposal
from .registry import register_move
from .turn import BondMove, Turn


@register_move("torsion")
class TorsionMove(BondMove):
    """Turns a named bond, or one of a ligand's rotatable bonds, by a uniform angle."""

    def proposals(self, structure: Structure) -> list[Proposal]:
        rotors = self.rotors(structure)
        if not rotors:
            raise NCMCError(
                f"The ligand {self.ligand!r} has no rotatable bond. Name a `bond`, or use a rotation move."
            )
        return [Turn(self.type, structure, rotor) for rotor in rotors]
