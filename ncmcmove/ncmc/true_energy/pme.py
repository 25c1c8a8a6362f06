"""The part of a PME NonbondedForce's energy that depends on a few atoms, in full and in double precision."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.sparse import coo_array
from scipy.special import erf

from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.space import distances, lattice_shift
from ncmcmove.engines.compile_cache import cached_njit
from ncmcmove.engines.forcefield import ForceField

_ORDER = 5  # of OpenMM's B-splines
_LARGEST_GROUP, _CELL = 200, 1.2  # atoms, and nm
_SPLINE = BSpline.basis_element(np.arange(_ORDER + 1))
# For each of the five grid points, its weight as a polynomial in the distance past the first.
_WEIGHTS = np.array(
    [
        np.polyfit(past := np.linspace(0, 1, _ORDER), _SPLINE(past + _ORDER - 1 - k), _ORDER - 1)
        for k in range(_ORDER)
    ]
)
_compiled: Any = partial(cached_njit, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})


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
        self._excluded, self._exceptions = (
            table.where(self._chosen[table.atoms[:, 0]] | self._chosen[table.atoms[:, 1]])
            for table in (terms.exclusions, terms.exceptions)
        )
        pairs = np.vstack([self._excluded.atoms, self._excluded.atoms[:, ::-1]])
        self._partners = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(positions),) * 2).tocsr()
        self._grid, self._to_grid = np.zeros(splitting[1:]), np.linalg.inv(box) * splitting[1:]
        _spread(positions @ self._to_grid, terms.charges * ~self._chosen, _WEIGHTS, self._grid)
        self._influence = self._influence_function()

    def energy(self, positions: Floats) -> float:
        """In kJ/mol, up to a constant."""
        return self._direct(positions) + self._special_pairs(positions) + self._reciprocal(positions)

    def _direct(self, positions: Floats) -> float:
        """Compact groups of atoms each look through their own neighbours, so that the cost is linear."""
        groups = [self._atoms]
        if len(self._atoms) > _LARGEST_GROUP:
            counts = np.ceil(self._box.diagonal() / _CELL)
            cells = np.floor(positions[self._atoms] @ np.linalg.inv(self._box) % 1 * counts) @ [1e6, 1e3, 1]
            groups = [self._atoms[cells == cell] for cell in np.unique(cells)]
        return sum(self._direct_from(group, positions) for group in groups)

    def _direct_from(self, group: Ints, positions: Floats) -> float:
        terms, box, x = self._terms, self._box, positions[group]
        assert terms.cutoff is not None
        offsets = x - x[0]
        centre = x[0] + (offsets - lattice_shift(offsets, box)).mean(axis=0)
        reach = float(distances(x, centre, box).max()) + terms.cutoff
        # Beyond half the box, the image that OpenMM's rule finds need not be the nearest.
        near = atoms_near(positions, centre, box, reach if reach < box.diagonal().min() / 2 else np.inf)
        return _pairs(
            np.ascontiguousarray(positions[near].T),
            near,
            np.searchsorted(near, group),
            self._chosen,
            terms.charges,
            terms.kinds,
            terms.sterics,
            self._partners.indptr,
            self._partners.indices,
            box,
            terms.switch_distance or terms.cutoff,
            terms.cutoff,
            self._alpha,
        )

    def _special_pairs(self, positions: Floats) -> float:
        """Exceptions, less the share of the reciprocal sum that excluded pairs must not have."""
        apart, r = (
            np.linalg.norm(np.subtract(*positions[table.atoms.T]), axis=1).clip(1e-9)
            for table in (self._excluded, self._exceptions)
        )
        charges, c12, c6 = self._exceptions.values.T
        smooth = self._terms.charges[self._excluded.atoms].prod(axis=1) @ (erf(self._alpha * apart) / apart)
        return float(np.sum(charges / r + c12 / r**12 - c6 / r**6) - smooth)

    def _reciprocal(self, positions: Floats) -> float:
        grid = self._grid.copy()
        _spread(positions[self._atoms] @ self._to_grid, self._terms.charges[self._atoms], _WEIGHTS, grid)
        waves = fft.rfftn(grid).view(float).reshape(-1, 2)
        return float(np.einsum("i,ij,ij->", self._influence, waves, waves))

    def reciprocal_shares(self, positions: Floats) -> tuple[float, float]:
        """Of the reciprocal sum: the atoms with the others, and with themselves."""
        grid = np.zeros_like(self._grid)
        _spread(positions[self._atoms] @ self._to_grid, self._terms.charges[self._atoms], _WEIGHTS, grid)
        own, others = (fft.rfftn(each).view(float).reshape(-1, 2) for each in (grid, self._grid))
        across, within = (np.einsum("i,ij,ij->", self._influence, own, each) for each in (others, own))
        return 2 * float(across), float(within)

    def _influence_function(self) -> Floats:
        shape = self._grid.shape
        cycles = np.ix_(fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
        m2: Any = sum(sum(s * f for s, f in zip(row, cycles, strict=True)) ** 2 for row in self._to_grid)
        m2[0, 0, 0] = np.inf
        blur = math.prod(np.ix_(*(_blur(n)[: f.size] for n, f in zip(shape, cycles, strict=True))))
        # The half spectrum stands for its mirror image too.
        copies = np.where(np.isin(cycles[2], (0, 0.5)), 1, 2)
        volume = self._box.diagonal().prod()
        return (
            copies * np.exp(-((np.pi / self._alpha) ** 2) * m2) / (2 * np.pi * volume * m2 * blur)
        ).ravel()


def _blur(points: int) -> Floats:
    """An odd order leaves a zero at the highest frequency, which takes its neighbours' mean."""
    moduli = np.abs(fft.fft(_WEIGHTS[:, -1], points)) ** 2
    return np.where(moduli < 1e-7, (np.roll(moduli, 1) + np.roll(moduli, -1)) / 2, moduli)


@_compiled
def _spread(steps: Floats, charges: Floats, polynomials: Floats, grid: Floats) -> None:
    weights, points = np.empty((3, _ORDER)), np.empty((3, _ORDER), np.int64)
    for atom in range(len(charges)):
        for axis in range(3):
            first = math.floor(steps[atom, axis])
            past, point = steps[atom, axis] - first, int(first) % grid.shape[axis]
            for k in range(_ORDER):
                weight = 0.0
                for power in range(_ORDER):
                    weight = weight * past + polynomials[k, power]
                weights[axis, k], points[axis, k] = weight, point
                point = point + 1 if point + 1 < grid.shape[axis] else 0
        for a in range(_ORDER):
            for b in range(_ORDER):
                weight = charges[atom] * weights[0, a] * weights[1, b]
                for c in range(_ORDER):
                    grid[points[0, a], points[1, b], points[2, c]] += weight * weights[2, c]


@_compiled
def _squared_distances(x: Floats, point: Floats, box: Floats, found: Floats) -> None:
    """From a point to the columns of `x`."""
    ax, bx, by, cx, cy, cz = box[0, 0], box[1, 0], box[1, 1], box[2, 0], box[2, 1], box[2, 2]
    px, py, pz = point[0], point[1], point[2]
    for k in range(len(found)):
        dx, dy, dz = x[0, k] - px, x[1, k] - py, x[2, k] - pz
        c = np.rint(dz / cz)
        b = np.rint((dy - c * cy) / by)
        a = np.rint((dx - c * cx - b * bx) / ax)
        found[k] = (dx - c * cx - b * bx - a * ax) ** 2 + (dy - c * cy - b * by) ** 2 + (dz - c * cz) ** 2


@_compiled
def atoms_near(positions: Floats, centre: Floats, box: Floats, reach: float) -> Ints:
    found = np.empty(len(positions))
    _squared_distances(positions.T, centre, box, found)
    return np.flatnonzero(~(found > reach * reach))


@_compiled
def _pairs(
    x: Floats,
    atoms: Ints,
    slots: Ints,
    chosen: Bools,
    charges: Floats,
    kinds: Ints,
    sterics: Floats,
    first_partner: Ints,
    partners: Ints,
    box: Floats,
    switch: float,
    cutoff: float,
    alpha: float,
) -> float:
    """The pairs of the atoms in `slots`; of two chosen atoms, the lower counts it. `x` is by column."""
    energy, squares, excluded_by = 0.0, np.empty(len(atoms)), np.full(len(chosen), -1, np.int32)
    for slot in slots:
        i = atoms[slot]
        excluded_by[partners[first_partner[i] : first_partner[i + 1]]] = i
        _squared_distances(x, x[:, slot], box, squares)
        for k in range(len(atoms)):
            j = atoms[k]
            if squares[k] >= cutoff * cutoff or excluded_by[j] == i or (chosen[j] and j <= i):
                continue
            r, r6 = math.sqrt(squares[k]), squares[k] ** 3
            steric = (sterics[kinds[i], kinds[j], 0] / r6 - sterics[kinds[i], kinds[j], 1]) / r6
            if r > switch:
                t = (r - switch) / (cutoff - switch)
                steric *= 1 - t**3 * (10 - t * (15 - 6 * t))
            energy += steric + charges[i] * charges[j] * math.erfc(alpha * r) / r
    return energy
