"""Rough names for a ligand's orientation in its receptor."""

import numpy as np

from ..arrays import Floats, Ints
from ..space import distances
from .structure import Structure

POCKET_RADIUS = 1.2  # nm
_NAMES = (
    "as at the start",
    "turned about its long axis",
    "turned about its middle axis",
    "turned about its short axis",
)


class PoseNamer:
    """Says which is nearest: the first orientation, or its half-turn about one of the principal axes."""

    def __init__(self, structure: Structure, ligand: Ints) -> None:
        self._ligand, self._pocket, self._start = ligand, np.empty(0, int), structure.positions
        if self._start is not None:
            others = np.flatnonzero(
                ~structure.is_solvent & (structure.molecules != structure.molecules[ligand[0]])
            )
            near = others[
                distances(self._start[others], self._start[ligand].mean(axis=0), structure.box)
                < POCKET_RADIUS
            ]
            if len(near):  # one molecule only, since others may sit in another image
                self._pocket = near[
                    structure.molecules[near] == np.bincount(structure.molecules[near]).argmax()
                ]

    def name(self, positions: Floats) -> str:
        if self._start is None:
            self._start = positions.copy()
        start, now = _centred(self._start[self._ligand]), _centred(positions[self._ligand])
        if len(self._pocket) >= 3:
            left, _, right = np.linalg.svd(
                _centred(positions[self._pocket]).T @ _centred(self._start[self._pocket])
            )
            left[:, 2] *= np.linalg.det(left @ right)
            now = now @ left @ right
        axes = np.linalg.svd(start)[2]
        overlap = np.sum((start @ axes.T) * (now @ axes.T), axis=0)
        return _NAMES[int(np.argmax([overlap.sum(), *(2 * overlap - overlap.sum())]))]


def _centred(points: Floats) -> Floats:
    return points - points.mean(axis=0)
