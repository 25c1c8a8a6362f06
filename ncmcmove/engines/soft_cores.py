"""Pair potentials of any form, as cubic splines: the soft cores of a System that is alchemical itself."""

import math

import numpy as np

from ncmcmove.core.arrays import Bools, Floats, Ints

# The knots are even in u = w / (w + MIDDLE), with w = r^1.5. That spans all distances, is densest where
# atoms touch, and follows from a padded r^6 by square roots alone.
PIECES, MIDDLE = 128, 0.35
_U = np.arange(1, PIECES) / PIECES
KNOTS = np.concatenate([[1e-3], (MIDDLE * _U / (1 - _U)) ** (2 / 3), [100.0]])
_STRETCH = np.concatenate([[0], 2 / 3 * KNOTS[1:-1] / (_U * (1 - _U) * PIECES), [0]])  # nm for each piece
_WALL = 1e3  # kJ/mol
_BEYOND_CORES = np.searchsorted(KNOTS, 0.8)


class SoftCores:
    """Each curve is a row of `cubics`. Row 0 is no potential at all."""

    def __init__(self, n_atoms: int) -> None:
        self.kinds: Ints = np.zeros(n_atoms, np.int32)
        self.rows: Ints = np.zeros((1, 1), np.int32)  # for each pair of kinds
        self.bonds: Ints = np.empty((0, 3), np.int32)  # two atoms and a row, with no cutoff
        self.cubics: Floats = np.zeros((1, PIECES, 4), np.float32)  # from the constant term up
        self.sigma6: Floats = np.zeros(1)  # each row's size, or 0 if it has no minimum to take one from
        self.cutoff = 0.0
        self.has_charges = False  # if so, they must not end where Lennard-Jones does

    def add_pairs(
        self, kinds: Ints, pairs: tuple[Ints, Ints], energies: Floats, repulsions: Floats, cutoff: float
    ) -> None:
        """Curves at the `KNOTS`, for some pairs of kinds. They add to any that those atoms have."""
        count = int(kinds.max()) + 1
        added = np.zeros((count, count), np.int64)
        added[pairs] = added[pairs[::-1]] = np.arange(1, len(energies) + 1)
        joint, kinds = np.unique(self.kinds.astype(np.int64) * count + kinds, return_inverse=True)
        old, new = np.divmod(joint, count)
        base = np.int64(len(energies) + 1)
        both = self.rows[np.ix_(old, old)] * base + added[np.ix_(new, new)]
        sums = np.unique(np.concatenate([[0], both.ravel(), self.bonds[:, 2] * base]))
        self.kinds, self.rows = kinds.astype(np.int32), np.searchsorted(sums, both).astype(np.int32)
        self.bonds[:, 2] = np.searchsorted(sums, self.bonds[:, 2] * base)

        charged = bool((energies[:, _BEYOND_CORES] > 1e-9).any())  # nothing else repels that far
        old, new = np.divmod(sums, base)
        self.cubics = self.cubics[old] + np.insert(_cubics(energies, repulsions), 0, 0, axis=0)[new]
        self.sigma6 = np.maximum(self.sigma6[old], np.append(0, _sigma6(energies) * (not charged))[new])
        self.cutoff, self.has_charges = max(self.cutoff, cutoff), self.has_charges or charged

    def add_bonds(self, atoms: Ints, kinds: Ints, energies: Floats, repulsions: Floats) -> None:
        """Curves at the `KNOTS`, one for each kind of bond."""
        self.bonds = np.vstack([self.bonds, np.column_stack([atoms, kinds + len(self.cubics)])])
        self.cubics = np.concatenate([self.cubics, _cubics(energies, repulsions)])
        self.sigma6 = np.concatenate([self.sigma6, _sigma6(energies)])

    def at(self, r: float) -> Floats:
        """Every row's energy."""
        t, piece = math.modf(PIECES * r**1.5 / (r**1.5 + MIDDLE))
        return self.cubics[:, int(piece)] @ t ** np.arange(4)


def owning_kinds(soft: Bools, kinds: Ints) -> Bools:
    """A few kinds, of which every soft pair has one: of its two, that with more soft partners."""
    partners = soft @ np.bincount(kinds, minlength=len(soft))
    return np.asarray((soft & (partners[:, None] >= partners)).any(axis=1))


def _cubics(energies: Floats, repulsions: Floats) -> Floats:
    energies = energies.clip(-1e12, 1e12)
    rises, slopes = np.diff(energies), -repulsions * _STRETCH
    slopes[:, 0], slopes[:, -1] = rises[:, 0], rises[:, -1]
    # On a hard core, a cubic with the true slopes would swing far below zero.
    steepest = np.where(np.abs(energies[:, :-1]) > _WALL, 3 * np.abs(rises), np.inf)
    slopes[:, :-1] = slopes[:, :-1].clip(-steepest, steepest)
    left, right = slopes[:, :-1], slopes[:, 1:]
    coefficients = energies[:, :-1], left, 3 * rises - 2 * left - right, left + right - 2 * rises
    return np.stack(coefficients, axis=-1).astype(np.float32)


def _sigma6(energies: Floats) -> Floats:
    """That of the Lennard-Jones potential with its minimum in the same place."""
    lowest = KNOTS[energies[:, : _BEYOND_CORES + 1].argmin(axis=1)]
    return np.where((lowest > 0.1) & (lowest < 0.7), lowest**6 / 2, 0.0)
