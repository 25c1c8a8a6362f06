"""An OpenMM System as arrays of the terms that the engines know."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import openmm
from scipy import ndimage

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines import probing
from ncmcmove.engines.pair_function import PairFunction, switching
from ncmcmove.engines.soft_cores import KNOTS, SoftCores, owning_kinds

COULOMB_CONSTANT = 138.93545764438198  # kJ nm / (mol e^2)
SOFT_CORE_SIGMA6 = 0.3**6  # for pairs whose potential has no minimum to take a size from
SOFT_CHARGE_SIGMA2 = 0.3**2  # one size for all, since polar hydrogens have none
MOST_PROBED_KINDS = 400  # of a custom force's particles, if each acts on every other
MOST_KINDS, MOST_PROBED_PAIRS = 2000, MOST_PROBED_KINDS * (MOST_PROBED_KINDS + 1) // 2
MOST_SOFT_ATOMS, MOST_CURVES = 500, 20_000
_NO_ENERGY = ("CMMotionRemover", "MonteCarlo", "AndersenThermostat")

# cos(psi)^n with psi = phi - 180 degrees, as a cosine series in phi.
_RYCKAERT_BELLEMANS = np.array(
    [np.pad(np.polynomial.chebyshev.poly2cheb([0] * n + [(-1) ** n]), (0, 5 - n)) for n in range(6)]
)


class Table(NamedTuple):
    atoms: Ints  # (terms, atoms of a term)
    values: Floats  # (terms, parameters)

    def where(self, chosen: Any) -> "Table":
        return Table(self.atoms[chosen], self.values[chosen])

    def plus(self, other: "Table") -> "Table":
        width = max(self.values.shape[1], other.values.shape[1])
        values = [
            np.pad(table.values, ((0, 0), (0, width - table.values.shape[1]))) for table in (self, other)
        ]
        return Table(np.vstack([self.atoms, other.atoms]), np.vstack(values))


def _no_terms(atoms: int, values: int) -> Table:
    return Table(np.empty((0, atoms), np.int32), np.empty((0, values)))


class ForceField:
    """Charges are scaled so that a product of two, over a distance in nm, is in kJ/mol."""

    def __init__(self, n_atoms: int, parameters: Mapping[str, float] | None = None) -> None:
        self.parameters = dict(parameters or {})  # global ones, in the place of their defaults
        self.charges: Floats = np.zeros(n_atoms)
        self.kinds: Ints = np.zeros(n_atoms, np.int32)  # each atom's Lennard-Jones type
        self.sterics: Floats = np.zeros((1, 1, 2))  # (types, types, c12 c6)
        self.cutoff: float | None = None
        self.switch_distance: float | None = None
        self.ewald = False
        self.alpha = 0.0  # of Ewald's sum, in 1/nm; 0 if Lennard-Jones is summed so too
        self.dielectric = 1.0  # of the reaction field
        self.exclusions = _no_terms(2, 0)
        self.exceptions = _no_terms(2, 3)  # charges, c12, c6
        self.bonds = _no_terms(2, 2)  # length, k
        self.angles = _no_terms(3, 2)  # rest, k
        self.torsions = _no_terms(4, 3)  # a0, a1, b1, a2, ...
        self.impropers = _no_terms(4, 2)  # rest, k
        self.cmaps = _no_terms(8, 2)  # the map's number and size
        self.cmap_splines: list[Floats] = []
        self.restraints = _no_terms(1, 4)  # x, y, z, k
        self.soft_cores = SoftCores(n_atoms)
        self.unmodelled: list[openmm.Force] = []
        self.partly_modelled: list[openmm.Force] = []
        # The shares of the above that custom forces hold: types and table by the force's index, and pairs.
        self.custom_sterics: dict[int, tuple[Ints, Floats]] = {}
        self.custom_exceptions = _no_terms(2, 3)

    def share(self, other: "ForceField") -> None:
        """Takes the other's arrays in the place of equal ones, so that a state holds only what differs."""
        for own, theirs in (self, other), (self.soft_cores, other.soft_cores):
            for name, value in vars(own).items():
                setattr(own, name, _shared(value, getattr(theirs, name)))


def _shared(own: Any, other: Any) -> Any:
    if isinstance(own, Table):
        return Table(*map(_shared, own, other))
    if isinstance(own, tuple) and other is not None:
        return tuple(map(_shared, own, other))
    if isinstance(own, dict):
        return {key: _shared(value, other.get(key)) for key, value in own.items()}
    return other if isinstance(own, np.ndarray) and np.array_equal(own, other) else own


def has_energy(force: openmm.Force) -> bool:
    """Barostats, thermostats and the removal of drift have none, and no place in a switch."""
    return not type(force).__name__.startswith(_NO_ENERGY)


def read_force_field(system: openmm.System, parameters: Mapping[str, float] | None = None) -> ForceField:
    terms = ForceField(system.getNumParticles(), parameters)
    for index, force in enumerate(system.getForces()):
        name = type(force).__name__
        if has_energy(force) and not (name in _READERS and _READERS[name](terms, force, index)):
            terms.unmodelled.append(force)
    terms.torsions = _merged(terms.torsions)
    terms.exceptions = terms.exceptions.where(terms.exceptions.values.any(axis=1))
    return terms


def _rows(get: Callable[[int], Any], count: int, atoms: int, values: int) -> Table:
    """OpenMM answers in its own units, which are ours, so the slow conversion is skipped."""
    table = np.empty((count, atoms + values))
    for k in range(count):
        row = get(k)
        if row and isinstance(row[-1], tuple):
            row = [*row[:-1], *row[-1]]
        table[k] = [getattr(item, "_value", item) for item in row]
    return Table(table[:, :atoms].astype(np.int32), table[:, atoms:].copy())


def _merged(torsions: Table) -> Table:
    """One Fourier series for each dihedral."""
    backwards = torsions.atoms[:, :1] > torsions.atoms[:, 3:]
    atoms, source = np.unique(
        np.where(backwards, torsions.atoms[:, ::-1], torsions.atoms), axis=0, return_inverse=True
    )
    values = np.zeros((len(atoms), torsions.values.shape[1]))
    np.add.at(values, source.ravel(), torsions.values)
    return Table(atoms, values).where(values.any(axis=1))


def _lennard_jones(sigma: Floats, epsilon: Floats) -> Floats:
    return np.stack([4 * epsilon * sigma**12, 4 * epsilon * sigma**6], axis=-1)


def _add_sterics(terms: ForceField, kinds: Ints, table: Floats) -> None:
    joint, terms.kinds = np.unique(terms.kinds.astype(np.int64) * len(table) + kinds, return_inverse=True)
    old, new = np.divmod(joint, len(table))
    terms.sterics = terms.sterics[np.ix_(old, old)] + table[np.ix_(new, new)]


def _set_range(terms: ForceField, force: Any) -> None:
    if force.getNonbondedMethod() != force.NoCutoff:
        terms.cutoff = force.getCutoffDistance()._value
        terms.switch_distance = (
            force.getSwitchingDistance()._value if force.getUseSwitchingFunction() else None
        )


class Nonbonded:
    """A NonbondedForce, read once for any values of its global parameters."""

    def __init__(self, force: openmm.NonbondedForce) -> None:
        self._force = force
        self._atoms = _rows(force.getParticleParameters, force.getNumParticles(), 0, 3).values
        self._pairs = _rows(force.getExceptionParameters, force.getNumExceptions(), 2, 3)

    def add_to(self, terms: ForceField) -> ForceField:
        force, atoms, pairs = self._force, self._atoms.copy(), self._pairs.values.copy()
        parameters = {
            force.getGlobalParameterName(k): force.getGlobalParameterDefaultValue(k)
            for k in range(force.getNumGlobalParameters())
        } | terms.parameters
        for table, count, get in (
            (atoms, force.getNumParticleParameterOffsets(), force.getParticleParameterOffset),
            (pairs, force.getNumExceptionParameterOffsets(), force.getExceptionParameterOffset),
        ):
            for name, row, *scales in map(get, range(count)):
                table[row] += parameters[name] * np.array(scales)

        terms.charges = atoms[:, 0] * np.sqrt(COULOMB_CONSTANT)
        distinct, kinds = np.unique(atoms[:, 1] + 1j * atoms[:, 2], return_inverse=True)
        sigma, epsilon = distinct.real, distinct.imag
        _add_sterics(
            terms, kinds, _lennard_jones(np.add.outer(sigma, sigma) / 2, np.sqrt(np.outer(epsilon, epsilon)))
        )
        _exclude(terms, self._pairs.atoms)
        charges, sigma, epsilon = pairs.T
        values = np.column_stack([charges * COULOMB_CONSTANT, _lennard_jones(sigma, epsilon)])
        terms.exceptions = terms.exceptions.plus(Table(self._pairs.atoms, values).where(values.any(axis=1)))
        if epsilon.any() or distinct.imag.any() or terms.cutoff is None:
            _set_range(terms, force)
        terms.ewald = force.getNonbondedMethod() in (force.Ewald, force.PME, force.LJPME)
        if force.getNonbondedMethod() in (force.Ewald, force.PME):
            usual = np.sqrt(-np.log(2 * force.getEwaldErrorTolerance())) / force.getCutoffDistance()._value
            terms.alpha = force.getPMEParameters()[0]._value or float(usual)
        terms.dielectric = force.getReactionFieldDielectric()
        return terms


def _nonbonded(terms: ForceField, force: openmm.NonbondedForce, _index: int) -> bool:
    if terms.charges.any():
        return False
    Nonbonded(force).add_to(terms)
    return True


def _exclude(terms: ForceField, pairs: Ints) -> None:
    key = np.array([len(terms.charges), 1])
    pairs = pairs[~np.isin(np.sort(pairs) @ key, np.sort(terms.exclusions.atoms) @ key)]
    terms.exclusions = terms.exclusions.plus(Table(pairs, np.empty((len(pairs), 0))))


class CustomPairs(NamedTuple):
    """A CustomNonbondedForce. Atoms of one kind have the same parameters, and are in the same groups."""

    kinds: Ints
    parameters: Floats  # of each kind
    counts: Ints  # how often each pair of kinds acts
    exclusions: Ints


def read_custom_pairs(force: openmm.CustomNonbondedForce) -> CustomPairs | None:
    """None if it has too many kinds."""
    count, width = force.getNumParticles(), force.getNumPerParticleParameters()
    members = np.zeros((2 * force.getNumInteractionGroups(), count))
    for k in range(len(members) // 2):
        for side, atoms in enumerate(force.getInteractionGroupParameters(k)):
            members[2 * k + side, list(atoms)] = 1
    parameters = _rows(force.getParticleParameters, count, 0, width).values
    distinct, kinds = np.unique(np.hstack([parameters, members.T]), axis=0, return_inverse=True)
    if len(distinct) > MOST_KINDS:
        return None
    counts = np.full((len(distinct),) * 2, not len(members), int)
    for first, second in (distinct[:, width:].T > 0).reshape(-1, 2, len(distinct)):
        counts += np.outer(first, second) | np.outer(second, first)
    exclusions = _rows(force.getExclusionParticles, force.getNumExclusions(), 2, 0).atoms
    return CustomPairs(kinds.ravel(), distinct[:, :width], counts, exclusions)


def _custom_nonbonded(terms: ForceField, force: openmm.CustomNonbondedForce, index: int) -> bool:
    """Pairs that are plain Lennard-Jones join the others. The rest are tabulated, if few atoms have them."""
    found = read_custom_pairs(force)
    if found is None or np.count_nonzero(np.triu(found.counts)) > MOST_PROBED_PAIRS:
        return False
    first, second = np.nonzero(np.triu(found.counts))
    function = PairFunction(force, found.parameters, terms.parameters)
    fitted, fits, hard = probing.inverse_powers(function, first, second, 12, -6, -4)
    if hard.all() or not _tabulate(terms, force, found, function, (first[~hard], second[~hard])):
        if not fits.all():
            return False
        hard = fits
    table = np.zeros((*found.counts.shape, 3))
    table[first, second] = table[second, first] = fitted * (hard * found.counts[first, second])[:, None]
    if table[..., :2].any():
        _add_sterics(terms, found.kinds, table[..., :2])
        _set_range(terms, force)
    if table[..., :2].any() or not hard.all():
        _exclude(terms, found.exclusions)
    terms.custom_sterics[index] = found.kinds, table
    if table[..., 2].any():  # the r^-4 of a 12-6-4 ion model
        terms.partly_modelled.append(force)
    return True


def _tabulate(
    terms: ForceField, force: Any, found: CustomPairs, function: PairFunction, pairs: tuple[Ints, Ints]
) -> bool:
    soft = np.zeros(found.counts.shape, bool)
    soft[pairs] = soft[pairs[::-1]] = True
    few = owning_kinds(soft, found.kinds)[found.kinds].sum() <= MOST_SOFT_ATOMS
    alchemical = force.getNumInteractionGroups() or force.getNumGlobalParameters()
    if not (alchemical and few and len(pairs[0]) <= MOST_CURVES):
        return False
    energies, repulsions = function(pairs[0][:, None], pairs[1][:, None], KNOTS)
    if not np.isfinite(energies + repulsions).all():
        return False
    (factor, slope), times = switching(force, KNOTS), found.counts[pairs][:, None]
    curves = times * energies * factor, times * (repulsions * factor - energies * slope)
    cutoff = np.inf if force.getNonbondedMethod() == force.NoCutoff else force.getCutoffDistance()._value
    terms.soft_cores.add_pairs(found.kinds, pairs, *curves, cutoff)
    return True


def _bonds(terms: ForceField, force: openmm.HarmonicBondForce, _index: int) -> bool:
    terms.bonds = terms.bonds.plus(_rows(force.getBondParameters, force.getNumBonds(), 2, 2))
    return True


def _angles(terms: ForceField, force: openmm.HarmonicAngleForce, _index: int) -> bool:
    terms.angles = terms.angles.plus(_rows(force.getAngleParameters, force.getNumAngles(), 3, 2))
    return True


def _periodic_torsions(terms: ForceField, force: openmm.PeriodicTorsionForce, _index: int) -> bool:
    atoms, values = _rows(force.getTorsionParameters, force.getNumTorsions(), 4, 3)
    n, phase, k, rows = values[:, 0].astype(int), values[:, 1], values[:, 2], np.arange(len(atoms))
    series = np.zeros((len(atoms), 2 * n.max(initial=1) + 1))
    series[:, 0] = k
    series[rows, 2 * n - 1] = k * np.cos(phase)
    series[rows, 2 * n] = k * np.sin(phase)
    terms.torsions = terms.torsions.plus(Table(atoms, series))
    return True


def _ryckaert_bellemans(terms: ForceField, force: openmm.RBTorsionForce, _index: int) -> bool:
    atoms, values = _rows(force.getTorsionParameters, force.getNumTorsions(), 4, 6)
    series = np.zeros((len(atoms), 11))
    series[:, [0, 1, 3, 5, 7, 9]] = values @ _RYCKAERT_BELLEMANS
    terms.torsions = terms.torsions.plus(Table(atoms, series))
    return True


def _cmaps(terms: ForceField, force: openmm.CMAPTorsionForce, _index: int) -> bool:
    first = len(terms.cmap_splines)
    for size, energies in map(force.getMapParameters, range(force.getNumMaps())):
        heights = np.reshape(energies._value, (size, size)).T
        terms.cmap_splines.append(ndimage.spline_filter(heights, 3, mode="grid-wrap"))
    rows = _rows(force.getTorsionParameters, force.getNumTorsions(), 9, 0).atoms
    values = [[first + number, len(terms.cmap_splines[first + number])] for number in rows[:, 0]]
    terms.cmaps = terms.cmaps.plus(Table(rows[:, 1:], np.reshape(values, (-1, 2))))
    return True


def _custom_bonds(terms: ForceField, force: openmm.CustomBondForce, _index: int) -> bool:
    atoms, parameters = _rows(
        force.getBondParameters, force.getNumBonds(), 2, force.getNumPerBondParameters()
    )
    if not len(atoms):
        return True
    distinct, kinds = np.unique(parameters, axis=0, return_inverse=True)
    function, kinds = PairFunction(force, distinct, terms.parameters), kinds.ravel()
    every = np.arange(len(distinct))
    pairs, fits, hard = probing.inverse_powers(function, every, 0, 1, 12, -6)
    alchemical = force.getNumGlobalParameters() > 0
    if (hard if alchemical else fits).all():
        terms.exceptions = terms.exceptions.plus(Table(atoms, pairs[kinds]))
        terms.custom_exceptions = terms.custom_exceptions.plus(Table(atoms, pairs[kinds]))
        return True
    if (springs := probing.spring_form(function, every)) is not None:
        terms.bonds = terms.bonds.plus(Table(atoms, springs[kinds]))
        return True
    if not alchemical or len(distinct) > MOST_CURVES:
        return False
    energies, repulsions = function(every[:, None], 0, KNOTS)
    # A soft 1-4 pair dies away with distance, which no bond or restraint does.
    dies = np.abs(energies[:, -1]) <= np.abs(energies[:, -2]) / 2
    if not (np.isfinite(energies + repulsions).all() and dies.all()):
        return False
    terms.soft_cores.add_bonds(atoms, kinds, energies, repulsions)
    return True


def _custom_angles(terms: ForceField, force: openmm.CustomAngleForce, _index: int) -> bool:
    width = force.getNumPerAngleParameters()
    atoms, parameters = _rows(force.getAngleParameters, force.getNumAngles(), 3, width)
    values = probing.angle_form(force, parameters, terms.parameters) if len(atoms) else np.empty((0, 2))
    if values is not None:
        terms.angles = terms.angles.plus(Table(atoms, values))
    return values is not None


def _custom_torsions(terms: ForceField, force: openmm.CustomTorsionForce, _index: int) -> bool:
    width = force.getNumPerTorsionParameters()
    atoms, parameters = _rows(force.getTorsionParameters, force.getNumTorsions(), 4, width)
    if not len(atoms):
        return True
    series, impropers = probing.torsion_forms(force, parameters, terms.parameters)
    if series is not None:
        terms.torsions = terms.torsions.plus(Table(atoms, series))
    elif impropers is not None:
        terms.impropers = terms.impropers.plus(Table(atoms, impropers))
    return series is not None or impropers is not None


def _restraints(terms: ForceField, force: openmm.CustomExternalForce, _index: int) -> bool:
    width = force.getNumPerParticleParameters()
    atoms, parameters = _rows(force.getParticleParameters, force.getNumParticles(), 1, width)
    values = probing.restraint_form(force, parameters, terms.parameters) if len(atoms) else np.empty((0, 4))
    if values is not None:
        terms.restraints = terms.restraints.plus(Table(atoms, values))
    return values is not None


_READERS: dict[str, Callable[[ForceField, Any, int], bool]] = {
    "NonbondedForce": _nonbonded,
    "CustomNonbondedForce": _custom_nonbonded,
    "HarmonicBondForce": _bonds,
    "HarmonicAngleForce": _angles,
    "PeriodicTorsionForce": _periodic_torsions,
    "RBTorsionForce": _ryckaert_bellemans,
    "CMAPTorsionForce": _cmaps,
    "CustomBondForce": _custom_bonds,
    "CustomAngleForce": _custom_angles,
    "CustomTorsionForce": _custom_torsions,
    "CustomExternalForce": _restraints,
}
