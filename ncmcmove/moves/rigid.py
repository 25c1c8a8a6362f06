"""What the moves of a whole molecule have in common."""

import numpy as np
from pydantic import Field

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Selection
from ncmcmove.moves.base import Move


class LigandMove(Move):
    ligand: Selection = Field(description="One whole molecule.")

    def molecule(self, structure: Structure) -> Ints:
        atoms = structure.select(self.ligand)
        molecules = np.unique(structure.molecules[atoms])
        if len(molecules) > 1:
            raise NCMCError(
                f"The ligand {self.ligand!r} is {len(molecules)} molecules. "
                f"Give each its own {self.type} move."
            )
        whole = np.flatnonzero(structure.molecules == molecules[0])
        if len(lacking := np.setdiff1d(whole, [*atoms, *structure.virtual_sites])):
            raise NCMCError(
                f"The ligand {self.ligand!r} is only part of a molecule: "
                f"it lacks {structure.describe(lacking[0])}. Select all of it, or use a torsion move."
            )
        return whole

    def label_for(self, atoms: Ints) -> str:
        return f"{self.type} {self.ligand if isinstance(self.ligand, str) else f'from atom {atoms[0]}'}"
