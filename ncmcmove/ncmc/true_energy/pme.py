"""The part of a PME NonbondedForce's energy that depends on a few atoms, in full and in double precision."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.sparse import coo_array
from scipy.special import erf

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.forcefield import ForceField, Table
from ncmcmove.ncmc.true_energy.direct_sum import compiled, direct_sum

_ORDER = 5  # of OpenMM's B-splines
_SPLINE = BSpline.basis_element(np.arange(_ORDER + 1))
# For each of the five grid points, its weight as a polynomial in the distance past the first.
_WEIGHTS = np.array(
    [
        np.polyfit(past := np.linspace(0, 1, _ORDER), _SPLINE(past + _ORDER - 1 - k), _ORDER - 1)
        for k in range(_ORDER)
    ]
)


class MeshEwald:
    """For one box and one choice of `atoms`. `positions` gives all the others, which must then stay."""

    def __init__(
        self,
        terms: ForceField,
        splitting: tuple[float, int, int, int],
        positions: Floats,
        box: Floats,
        atoms: Ints,
    ) -> None:
        self._terms, self._box, self._atoms, self._alpha = terms, box, atoms, splitting[0]
        self._chosen = np.zeros(len(positions), bool)
        self._chosen[atoms] = True
        self._shape, self._to_grid = tuple(splitting[1:]), np.linalg.inv(box) * splitting[1:]
        self._grid = _spread(positions, terms.charges * ~self._chosen, self._to_grid, self._shape)
        self._influence = _influence_function(self._alpha, self._shape, np.asarray(box, float).tobytes())

    def energy(self, positions: Floats) -> float:
        """In kJ/mol, up to a constant."""
        direct = direct_sum(self._terms, self._alpha, positions, self._box, self._atoms, self._partners)
        return direct + self._special_pairs(positions) + self._reciprocal(positions)

    @cached_property
    def _listed(self) -> list[Table]:
        """The atoms' exclusions and exceptions."""
        tables = self._terms.exclusions, self._terms.exceptions
        return [
            each.where(self._chosen[each.atoms[:, 0]] | self._chosen[each.atoms[:, 1]]) for each in tables
        ]

    @cached_property
    def _partners(self) -> tuple[Ints, Ints]:
        pairs = np.vstack([self._listed[0].atoms, self._listed[0].atoms[:, ::-1]])
        found = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(self._chosen),) * 2).tocsr()
        return found.indptr.astype(np.int64), found.indices.astype(np.int64)

    def _special_pairs(self, positions: Floats) -> float:
        """Exceptions, less the share of the reciprocal sum that excluded pairs must not have."""
        excluded, exceptions = self._listed
        apart, r = (
            np.linalg.norm(np.subtract(*positions[table.atoms.T]), axis=1).clip(1e-9)
            for table in self._listed
        )
        charges, c12, c6 = exceptions.values.T
        smooth = self._terms.charges[excluded.atoms].prod(axis=1) @ (erf(self._alpha * apart) / apart)
        return float(np.sum(charges / r + c12 / r**12 - c6 / r**6) - smooth)

    def _own_grid(self, positions: Floats) -> Floats:
        return _spread(positions[self._atoms], self._terms.charges[self._atoms], self._to_grid, self._shape)

    def _reciprocal(self, positions: Floats) -> float:
        waves = fft.rfftn(self._grid + self._own_grid(positions)).view(float).ravel()
        return float((self._influence * waves) @ waves)

    def reciprocal_shares(self, positions: Floats) -> tuple[float, float]:
        """Of the reciprocal sum: the atoms with the others, and with themselves."""
        own, others = (
            fft.rfftn(each).view(float).ravel() for each in (self._own_grid(positions), self._grid)
        )
        potential = self._influence * own
        return 2 * float(potential @ others), float(potential @ own)


@lru_cache(maxsize=8)  # SMC takes turns among the boxes of its snapshots
def _influence_function(alpha: float, shape: tuple[int, ...], packed_box: bytes) -> Floats:
    """For the real and the imaginary part of each wave."""
    box = np.frombuffer(packed_box).reshape(3, 3)
    cycles = np.ix_(fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
    rows = np.linalg.inv(box) * shape
    m2: Any = sum(sum(s * f for s, f in zip(row, cycles, strict=True)) ** 2 for row in rows)
    m2[0, 0, 0] = np.inf
    blur = math.prod(np.ix_(*(_blur(n)[: f.size] for n, f in zip(shape, cycles, strict=True))))
    # The half spectrum stands for its mirror image too.
    copies = np.where(np.isin(cycles[2], (0, 0.5)), 1, 2)
    volume = box.diagonal().prod()
    return np.repeat(copies * np.exp(-((np.pi / alpha) ** 2) * m2) / (2 * np.pi * volume * m2 * blur), 2)


def _blur(points: int) -> Floats:
    """An odd order leaves a zero at the highest frequency, which takes its neighbours' mean."""
    moduli = np.abs(fft.fft(_WEIGHTS[:, -1], points)) ** 2
    return np.where(moduli < 1e-7, (np.roll(moduli, 1) + np.roll(moduli, -1)) / 2, moduli)


def _spread(positions: Floats, charges: Floats, to_grid: Floats, shape: tuple[int, ...]) -> Floats:
    """Onto a grid with a margin at its far ends, so that the loop need not wrap around."""
    grid = np.zeros(np.add(shape, _ORDER - 1))
    _add_charges(positions @ to_grid, charges, grid)
    for _ in shape:
        grid[: _ORDER - 1] += grid[1 - _ORDER :]
        grid = np.moveaxis(grid[: 1 - _ORDER], 0, -1)
    return grid


@compiled
def _add_charges(steps: Floats, charges: Floats, grid: Floats) -> None:
    weights, flat = np.empty((3, _ORDER)), grid.reshape(-1)
    for atom in range(len(charges)):
        corner = 0
        for axis in range(3):
            first, points = np.floor(steps[atom, axis]), grid.shape[axis]
            corner, past = corner * points + int(first) % (points + 1 - _ORDER), steps[atom, axis] - first
            for k in range(_ORDER):
                weight = 0.0
                for power in range(_ORDER):
                    weight = weight * past + _WEIGHTS[k, power]
                weights[axis, k] = weight
        along_z = weights[2, 0], weights[2, 1], weights[2, 2], weights[2, 3], weights[2, 4]
        for a in range(_ORDER):
            for b in range(_ORDER):
                weight = charges[atom] * weights[0, a] * weights[1, b]
                start = np.uint64(corner + (a * grid.shape[1] + b) * grid.shape[2])
                for c in range(_ORDER):
                    flat[start + np.uint64(c)] += weight * along_z[c]
