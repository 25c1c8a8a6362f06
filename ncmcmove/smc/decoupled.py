"""Changes of the energy of the box whose group is decoupled, from the moved atoms alone. In kJ/mol."""

import copy
import math
import threading

import numpy as np
import openmm

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain
from ncmcmove.engines.forcefield import ForceField, has_energy
from ncmcmove.smc.coupling import Coupling, Splitting

_LISTED = "Bond", "Angle", "Torsion", "External"  # in the names of forces that list their terms


def _nonbonded(system: openmm.System) -> list[openmm.NonbondedForce]:
    return [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]


def ewald_splitting(context: openmm.Context) -> Splitting:
    force = _nonbonded(context.getSystem())[0]
    if force.getNonbondedMethod() != force.Ewald:
        context.getState(getEnergy=True)  # a CPU Context cannot name its mesh before
        return tuple(force.getPMEParametersInContext(context))
    tolerance = force.getEwaldErrorTolerance()
    alpha = math.sqrt(-math.log(2 * tolerance)) / plain(force.getCutoffDistance())
    widths = [plain(row[k]) for k, row in enumerate(context.getState().getPeriodicBoxVectors())]
    x, y, z = (math.ceil(alpha * width / tolerance**0.2) for width in widths)
    return alpha, x, y, z


def is_plain_pme(system: openmm.System, terms: ForceField) -> bool:
    """Whether it has one PME force, and otherwise only terms that name their atoms."""
    others = [f for f in system.getForces() if has_energy(f) and not isinstance(f, openmm.NonbondedForce)]
    if len(_nonbonded(system)) != 1 or len(terms.custom_exceptions.atoms):
        return False
    (force,) = _nonbonded(system)
    return (
        force.getNonbondedMethod() == force.PME
        and force.getIncludeDirectSpace()
        and not force.getExceptionsUsePeriodicBoundaryConditions()
        and all(any(word in type(each).__name__ for word in _LISTED) for each in others)
    )


class DecoupledEnergy:
    """For a System that `is_plain_pme`. Any number of threads can use it."""

    def __init__(
        self, system: openmm.System, terms: ForceField, faded: Ints, coupling: Coupling, splitting: Splitting
    ) -> None:
        self._faded, self._coupling, self._splitting = faded, coupling, splitting
        self._terms = bare = copy.copy(terms)
        bare.charges, bare.kinds = terms.charges.copy(), terms.kinds.copy()
        bare.charges[faded], bare.kinds[faded] = 0, len(terms.sterics)
        bare.sterics = np.pad(terms.sterics, ((0, 1), (0, 1), (0, 0)))
        bare.exceptions = terms.exceptions.where(~np.isin(terms.exceptions.atoms, faded).any(axis=1))
        self._listed, self._per_thread, self._lock = openmm.System(), threading.local(), threading.Lock()
        self._listed.setDefaultPeriodicBoxVectors(*system.getDefaultPeriodicBoxVectors())
        for _ in range(system.getNumParticles()):
            self._listed.addParticle(1.0)
        for force in system.getForces():
            if has_energy(force) and not isinstance(force, openmm.NonbondedForce):
                self._listed.addForce(copy.deepcopy(force))

    def change(self, before: Floats, after: Floats, box: Floats, atoms: Ints) -> float:
        """The two sets of positions differ in `atoms` alone."""
        from ncmcmove.ncmc.true_energy.pme import MeshEwald  # which loads numba

        change = self._bonded(after, box) - self._bonded(before, box)
        if len(felt := np.setdiff1d(atoms, self._faded)):
            pairs = MeshEwald(self._terms, self._splitting, before, box, felt)
            change += pairs.energy(after) - pairs.energy(before)
        return change

    def _bonded(self, x: Floats, box: Floats) -> float:
        if not hasattr(self._per_thread, "context"):
            with self._lock:
                platform = openmm.Platform.getPlatformByName("Reference")
                self._per_thread.context = openmm.Context(self._listed, openmm.VerletIntegrator(1), platform)
        context = self._per_thread.context
        context.setPeriodicBoxVectors(*box)
        context.setPositions(x)
        return plain(context.getState(getEnergy=True).getPotentialEnergy()) - self._coupling.torsions(x)
