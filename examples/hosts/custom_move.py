"""A move of your own: its settings, and a pure proposal on arrays."""

import numpy as np

import ncmcmove as nm
from ncmcmove import testing
from ncmcmove.core.settings import Selection
from ncmcmove.core.units import Length, plain


class Shift(nm.Proposal):
    def __init__(self, atoms: np.ndarray, spread: float) -> None:
        self.label, self.spread = "jiggle", spread
        self.atoms = self.moved = self.anchor = atoms

    def choose(self, frame: nm.Frame, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(0, self.spread, 3)

    def displace(self, frame: nm.Frame, choice: np.ndarray) -> tuple[np.ndarray, float]:
        return frame.positions + choice, 0.0  # the opposite step is as likely, so the log ratio is 0

    def reverse(self, frame: nm.Frame, choice: np.ndarray) -> np.ndarray:
        return -choice


@nm.register_move("jiggle")
class JiggleMove(nm.Move):
    """Shifts a molecule by a Gaussian step."""

    ligand: Selection
    spread: Length = "1 angstrom"

    def proposals(self, structure: nm.Structure) -> list[nm.Proposal]:
        return [Shift(structure.select(self.ligand), plain(self.spread))]


if __name__ == "__main__":
    move = JiggleMove(ligand=":LIG")
    print(testing.check_reversibility(move), "displacements were undone by their reverses.")
    print(testing.check_distribution(move))
