"""Energies on one dihedral of four mobile atoms, which join the local energy and never the System."""

from typing import NamedTuple, Self

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import dihedral, wrap_angle

_FINE = 1440  # angles at which a series' highest point is looked for


class HeldTorsion(NamedTuple):
    """An umbrella: half the stiffness for each square radian from the centre."""

    atoms: Ints
    centre: float
    stiffness: float

    def energy(self, x: Floats) -> float:
        return self.stiffness / 2 * float(wrap_angle(dihedral(x) - self.centre)) ** 2


class TorsionSeries(NamedTuple):
    """a0, then a_n cos(n phi) + b_n sin(n phi)."""

    atoms: Ints
    coefficients: Floats

    @classmethod
    def fitted(cls, atoms: Ints, angles: Floats, energies: Floats, harmonics: int) -> Self:
        """By least squares, and shifted so that its highest point is zero."""
        coefficients = np.linalg.lstsq(_waves(angles, harmonics), energies, rcond=1e-9)[0]
        coefficients[0] -= (_waves(around_the_circle(_FINE), harmonics) @ coefficients).max()
        return cls(atoms, coefficients)

    def at(self, angles: Floats) -> Floats:
        return _waves(angles, len(self.coefficients) // 2) @ self.coefficients

    def energy(self, x: Floats) -> float:
        return float(self.at(np.array(dihedral(x))))


TorsionBias = HeldTorsion | TorsionSeries


def around_the_circle(count: int) -> Floats:
    """Evenly spaced from -180 degrees, in radians."""
    return 2 * np.pi * np.arange(count) / count - np.pi


def _waves(angles: Floats, harmonics: int) -> Floats:
    phases = angles[..., None] * np.arange(1, harmonics + 1)
    pairs = np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(*angles.shape, -1)
    return np.concatenate([np.ones((*angles.shape, 1)), pairs], axis=-1)
