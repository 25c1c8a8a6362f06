"""A turn about a bond by a uniform angle."""

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.moves.base import Proposal
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.turn import BondMove, Turn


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
