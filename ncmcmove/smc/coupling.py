"""The terms of the whole box's energy that lambda scales, from the group's neighbours alone. In kJ/mol."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openmm
from scipy.special import erf, erfc

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.space import dihedrals, distances, lattice_shift
from ncmcmove.core.units import plain
from ncmcmove.engines.base import Alchemy
from ncmcmove.engines.forcefield import SOFT_CHARGE_SIGMA2, SOFT_CORE_SIGMA6, ForceField, Table

Splitting = tuple[float, int, int, int]  # Ewald's alpha, and the mesh

_CLOSEST = 1e-3  # nm; faded atoms pass through others
_ROUGH_CUTOFF = 0.55  # nm


class _Pairs(NamedTuple):
    r: Floats
    charges: Floats
    c12: Floats
    c6: Floats
    within: Bools  # the group


class Coupling:
    """With this, the energy of the box whose group is decoupled becomes the energy at any lambda.

    A row of `couplings` holds those of the sterics, the charges and the torsions.
    """

    def __init__(
        self, structure: Structure, terms: ForceField, alchemy: Alchemy, splitting: Splitting | None
    ) -> None:
        self._terms, self._protocol, self._splitting = terms, alchemy.protocol, splitting
        self._atoms = atoms = alchemy.atoms
        self._faded = faded = np.isin(np.arange(structure.n_atoms), atoms)
        self._excluded, self._exceptions = (
            table.where(faded[table.atoms].any(axis=1)) for table in (terms.exclusions, terms.exceptions)
        )
        self._excluded = Table(np.unique(np.sort(self._excluded.atoms), axis=0), np.empty(0))
        self._torsions = terms.torsions.where(alchemy.turns(terms.torsions.atoms))
        # Of two faded atoms, the lower counts their pair.
        self._counts = ~faded | (np.arange(structure.n_atoms) > atoms[:, None])
        for own, other in self._excluded.atoms.T, self._excluded.atoms.T[::-1]:
            self._counts[np.searchsorted(atoms, own[faded[own]]), other[faded[own]]] = False
        self._tail = _tail(structure.system, terms, terms.kinds) - _tail(
            structure.system, terms, terms.kinds[~faded]
        )

    def energies(self, x: Floats, box: Floats | None, couplings: Floats) -> Floats:
        cutoff = self._terms.cutoff or math.inf
        near, listed = (
            self._pairs(x, box, self._near(x[self._atoms], x, box, cutoff), cutoff),
            self._listed(x),
        )
        found = couplings[:, 2] * self.torsions(x)
        switch = switching(self._terms, near.r)
        for sterics in np.unique(couplings[couplings[:, 0] > 0, 0]):
            found[couplings[:, 0] == sterics] += (
                self._soft_core(near, sterics) @ switch + self._soft_core(listed, sterics).sum()
            )
        if couplings[:, 1].any():
            powers = _by_power(near, self._coulomb(near.r)) + _by_power(listed, 1 / listed.r)
            powers += self._smooth(x, box)
            for row, (sterics, charges, _) in enumerate(couplings):
                softened = _by_power(near, self._softening(near.r, sterics))
                found[row] += (powers + softened) @ [charges, charges**2]
        return found

    def rough_energies(
        self, x: Floats, box: Floats | None, moved: Ints, shapes: Floats, couplings: Floats
    ) -> Floats:
        """Only the sterics at short range and the torsions, for each of the `shapes` of the `moved` atoms."""
        near = self._near(np.vstack([x[self._atoms], *shapes]), x, box, _ROUGH_CUTOFF)
        listed, torsions = self._exceptions.atoms, self._torsions.atoms
        atoms = np.unique(np.concatenate([self._atoms, moved, near, listed.ravel(), torsions.ravel()]))
        frames = np.repeat(x[None, atoms], len(shapes), axis=0)
        slots: Callable[[Ints], Ints] = atoms.searchsorted
        frames[:, slots(moved)] = shapes
        found = couplings[2] * self._torsion_energies(frames[:, slots(torsions)])
        if not couplings[0]:
            return found
        from ncmcmove.smc.rough_sum import rough_sum  # which loads numba

        kinds, counts = self._terms.kinds, self._counts[:, near]
        c12, c6 = np.moveaxis(self._terms.sterics[np.ix_(kinds[self._atoms], kinds[near])], 2, 0)
        pairs = np.stack([counts * c12, counts * c6, self._padding(couplings[0]) * _sigma6(c12, c6)], axis=1)
        own, others = frames[:, slots(self._atoms)], frames[:, slots(near)]
        found += couplings[0] * rough_sum(own, others, pairs, box, _ROUGH_CUTOFF)
        one_four = self._listed(x)._replace(r=_lengths(frames, slots(listed)))
        return found + self._soft_core(one_four, couplings[0]).sum(axis=1)

    def torsions(self, x: Floats) -> float:
        return float(self._torsion_energies(x[self._torsions.atoms]))

    def _torsion_energies(self, corners: Floats) -> Floats:
        series = self._torsions.values
        phases = dihedrals(corners)[..., None] * np.arange(1, series.shape[1] // 2 + 1)
        waves = series[:, 1::2] * np.cos(phases) + series[:, 2::2] * np.sin(phases)
        return series[:, 0].sum() + waves.sum(axis=(-2, -1))

    def tail(self, box: Floats | None) -> float:
        """The group's share of the dispersion correction, which only the true energy has."""
        return 0.0 if box is None else self._tail / float(box.diagonal().prod())

    def beyond_direct_space(self, x: Floats, box: Floats | None) -> float:
        """What the true energy has, and the end state of Suruzhon et al. lacks."""
        return float(self._smooth(x, box).sum()) + self.tail(box)

    def _near(self, places: Floats, x: Floats, box: Floats | None, cutoff: float) -> Ints:
        """The atoms within `cutoff` of one of the places, and some more."""
        if box is None:
            return np.flatnonzero(
                distances(x, places[0], box) <= distances(places, places[0], box).max() + cutoff
            )
        from ncmcmove.ncmc.true_energy.direct_sum import atoms_near  # which loads numba

        found = atoms_near(np.vstack([x, places]), len(x) + np.arange(len(places)), box, cutoff)
        return found[found < len(x)]

    def _pairs(self, x: Floats, box: Floats | None, near: Ints, cutoff: float) -> _Pairs:
        offsets = x[near] - x[self._atoms, None]
        offsets -= lattice_shift(offsets, box)
        squares = np.einsum("ijk,ijk->ij", offsets, offsets)
        rows, columns = np.nonzero((squares < cutoff**2) & self._counts[:, near])
        return self._between(self._atoms[rows], near[columns], squares[rows, columns])

    def _between(self, own: Ints, other: Ints, squares: Floats) -> _Pairs:
        terms, r = self._terms, np.sqrt(squares).clip(_CLOSEST)
        c12, c6 = terms.sterics[terms.kinds[own], terms.kinds[other]].T
        return _Pairs(r, terms.charges[own] * terms.charges[other], c12, c6, self._faded[other])

    def _listed(self, x: Floats) -> _Pairs:
        atoms, (charges, c12, c6) = self._exceptions.atoms, self._exceptions.values.T
        return _Pairs(_lengths(x, atoms), charges, c12, c6, self._within(atoms))

    def _within(self, pairs: Ints) -> Bools:
        return self._faded[pairs[:, 0]] & self._faded[pairs[:, 1]]

    def _padding(self, sterics: float) -> float:
        return self._protocol.softcore_alpha * (1 - sterics)

    def _soft_core(self, pairs: _Pairs, sterics: float) -> Floats:
        cubes = pairs.r * pairs.r * pairs.r
        padded = cubes * cubes + self._padding(sterics) * _sigma6(pairs.c12, pairs.c6)
        return sterics * (pairs.c12 / padded - pairs.c6) / padded

    def _coulomb(self, r: Floats) -> Floats:
        cutoff, dielectric = self._terms.cutoff, self._terms.dielectric
        if self._splitting is not None:
            return erfc(self._splitting[0] * r) / r
        if cutoff is None:
            return 1 / r
        field = (dielectric - 1) / (2 * dielectric + 1) / cutoff**3
        return 1 / r - 1 / cutoff + field * (r * r - cutoff**2)

    def _softening(self, r: Floats, sterics: float) -> Floats:
        """As the engines have it."""
        if not self._protocol.soft_charges or sterics == 1:
            return np.zeros(len(r))
        terms = self._terms
        cutoff = min(terms.cutoff or math.inf, plain(self._protocol.cutoff) if terms.ewald else math.inf)
        soft = 1 / np.sqrt(r * r + self._padding(sterics) * SOFT_CHARGE_SIGMA2)
        return (1 - (r / cutoff) ** 2).clip(0) ** 2 * (soft - 1 / r)

    def _smooth(self, x: Floats, box: Floats | None) -> Floats:
        """Ewald's sum but for its direct part: what is linear in the group's charges, and what quadratic."""
        if self._splitting is None or box is None:
            return np.zeros(2)
        from ncmcmove.ncmc.true_energy.pme import MeshEwald  # which loads numba

        charges, alpha, atoms = self._terms.charges, self._splitting[0], self._excluded.atoms
        r, products = _lengths(x, atoms), charges[atoms].prod(axis=1)
        excluded = _Pairs(r, products, r, r, self._within(atoms))
        found = np.array(MeshEwald(self._terms, self._splitting, x, box, self._atoms).reciprocal_shares(x))
        found -= _by_power(excluded, erf(alpha * r) / r)
        own, others = charges[self._atoms], charges[~self._faded].sum()
        found[1] -= alpha / math.sqrt(math.pi) * own @ own
        background = math.pi / (2 * box.diagonal().prod() * alpha**2)
        return found - background * np.array([2 * others * own.sum(), own.sum() ** 2])


def switching(terms: ForceField, r: Floats) -> Floats:
    if terms.cutoff is None or terms.switch_distance is None:
        return np.ones(len(r))
    t = ((r - terms.switch_distance) / (terms.cutoff - terms.switch_distance)).clip(0)
    return 1 - t**3 * (10 - t * (15 - 6 * t))


def _sigma6(c12: Floats, c6: Floats) -> Floats:
    return np.divide(c12, c6, out=np.full(c6.shape, SOFT_CORE_SIGMA6), where=c6 > 0)


def _lengths(x: Floats, pairs: Ints) -> Floats:
    return np.linalg.norm(x[..., pairs[:, 0], :] - x[..., pairs[:, 1], :], axis=-1).clip(_CLOSEST)


def _by_power(pairs: _Pairs, potential: Floats) -> Floats:
    return np.bincount(pairs.within, pairs.charges * potential, 2).astype(float)


def _tail(system: openmm.System, terms: ForceField, kinds: Ints) -> float:
    """The dispersion correction times the volume, as OpenMM counts it, if only these atoms have a size."""
    corrected = any(
        force.getUseDispersionCorrection() and force.getNonbondedMethod() != force.LJPME
        if isinstance(force, openmm.NonbondedForce) and not terms.custom_sterics
        else isinstance(force, openmm.CustomNonbondedForce) and force.getUseLongRangeCorrection()
        for force in system.getForces()
    )
    if not corrected or terms.cutoff is None:
        return 0.0
    counts, atoms = np.bincount(kinds, minlength=len(terms.sterics)), len(terms.kinds)
    c12, c6 = np.tensordot(np.outer(counts, counts) + np.diag(counts), terms.sterics) / (atoms * (atoms + 1))
    start = terms.switch_distance or terms.cutoff
    nodes, weights = np.polynomial.legendre.leggauss(16)
    r = start + (terms.cutoff - start) * (nodes + 1) / 2
    switched = (terms.cutoff - start) / 2 * weights @ ((1 - switching(terms, r)) * (c12 / r**10 - c6 / r**4))
    return float(
        2 * math.pi * atoms**2 * (c12 / (9 * terms.cutoff**9) - c6 / (3 * terms.cutoff**3) + switched)
    )
