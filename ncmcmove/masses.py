"""Masses during a switch, which are free parameters since velocities are drawn at both of its ends."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .arrays import Floats, Ints
from .chemistry.structure import Structure


def switching_masses(structure: Structure, uniform_mass: float | None) -> Floats:
    return structure.masses if uniform_mass is None else np.where(structure.masses > 0, uniform_mass, 0.0)


class MassMetric:
    """Constrained dynamics weight positions by sqrt(det G M^-1 G^T), G being the constraints' gradient.

    Other masses therefore act like a slightly other energy, which the end-point correction must undo.
    """

    def __init__(self, structure: Structure, masses: Floats) -> None:
        # A lone constraint's factor is a constant.
        labels = structure.clusters[structure.constraints[:, 0]]
        coupled = np.bincount(labels)[labels] > 1
        self._pairs = structure.constraints[coupled & (masses is not structure.masses)]
        self._switching, self._true = masses, structure.masses

    def energy_change(self, atoms: Ints, start: Floats, end: Floats) -> float:
        """The change of that energy, in kT, as the atoms go from `start` to `end`."""
        pairs = np.searchsorted(atoms, self._pairs[np.isin(self._pairs[:, 0], atoms)])
        if not len(pairs):
            return 0.0
        rows = np.repeat(np.arange(len(pairs)), 2)
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())), (len(pairs), len(atoms))
        )
        change = 0.0
        for sign, masses in (-0.5, self._switching[atoms]), (0.5, self._true[atoms]):
            inverse = np.divide(1, masses, out=np.zeros(len(atoms)), where=masses > 0)
            coupling = (incidence @ sparse.diags_array(inverse) @ incidence.T).tocoo()
            change += sign * (
                _log_determinant(coupling, incidence @ end) - _log_determinant(coupling, incidence @ start)
            )
        return change


def _log_determinant(coupling: sparse.coo_array, bonds: Floats) -> float:
    directions = bonds / np.linalg.norm(bonds, axis=1, keepdims=True)
    values = coupling.data * np.sum(directions[coupling.row] * directions[coupling.col], axis=1)
    return float(
        np.log(np.abs(splu(sparse.csc_array((values, (coupling.row, coupling.col)))).U.diagonal())).sum()
    )
