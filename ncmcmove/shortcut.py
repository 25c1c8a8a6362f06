"""Changes of the true energy without the host's Context, which on a CPU sorts the whole box for each one."""

import copy
import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np
import openmm

from .arrays import Floats, Ints
from .engines.choice import EngineChooser
from .engines.forcefield import has_energy
from .units import plain

logger = logging.getLogger(__name__)

AGREEMENT = 0.1  # kJ/mol; OpenMM's single precision is good for about a hundredth
PROBE = 0.015  # nm, too little to spoil the Context's neighbour lists
FEWEST_ATOMS = 2000  # a smaller box is as quick as it is
LARGEST_SHARE, MOST_MOVED = 0.15, 1500  # atoms that move

_CHEAP = (
    openmm.HarmonicBondForce,
    openmm.HarmonicAngleForce,
    openmm.PeriodicTorsionForce,
    openmm.RBTorsionForce,
    openmm.CMAPTorsionForce,
    openmm.CustomBondForce,
    openmm.CustomAngleForce,
    openmm.CustomTorsionForce,
    openmm.CustomExternalForce,
    openmm.CustomCentroidBondForce,
    openmm.CustomCompoundBondForce,
)

Energy = Callable[[Floats], float]  # from the positions of all atoms, in kJ/mol, up to a constant


class Shortcut:
    """The same U, for a System of one PME NonbondedForce and cheap terms, which OpenMM itself evaluates."""

    def __init__(self, system: openmm.System, engines: EngineChooser) -> None:
        self._system, self._engines, self._outdated = system, engines, False
        forces = [force for force in system.getForces() if has_energy(force)]
        self._cheap = [force for force in forces if isinstance(force, _CHEAP)]
        self._costly = [force for force in forces if not isinstance(force, _CHEAP)]

    def suits(self, context: openmm.Context, atoms: Ints) -> bool:
        count, force = self._system.getNumParticles(), self._costly[0] if len(self._costly) == 1 else None
        return (
            not self._outdated
            and count >= FEWEST_ATOMS
            and len(atoms) <= min(LARGEST_SHARE * count, MOST_MOVED)
            and context.getPlatform().getName() in ("CPU", "Reference")
            and context.getIntegrator().getIntegrationForceGroups() == -1
            and isinstance(force, openmm.NonbondedForce)
            and force.getNonbondedMethod() == force.PME
            and force.getIncludeDirectSpace()
            and not force.getNumGlobalParameters()
            and not force.getExceptionsUsePeriodicBoundaryConditions()
            and not len(self._engines.terms.custom_exceptions.atoms)
        )

    def energy(self, context: openmm.Context, positions: Floats, box: Floats, atoms: Ints) -> Energy:
        """For positions that differ from these in `atoms` alone."""
        from .engines.pme import MeshEwald  # which loads numba

        (force,) = (f for f in context.getSystem().getForces() if isinstance(f, openmm.NonbondedForce))
        pairs = MeshEwald(
            self._engines.terms, force.getPMEParametersInContext(context), positions, box, atoms
        )
        rest, parameters = self._rest, context.getParameters()
        rest.setPeriodicBoxVectors(*box)
        for name in rest.getParameters():
            rest.setParameter(name, parameters[name])

        def energy(x: Floats) -> float:
            rest.setPositions(x)
            return pairs.energy(x) + plain(rest.getState(getEnergy=True).getPotentialEnergy())

        return energy

    def agrees(self, own: Energy, true_change: Energy, positions: Floats, atoms: Ints) -> bool:
        """A host may have changed the parameters in its Context. One disagreement ends the shortcut's use."""
        shaken = positions.copy()
        shaken[atoms] += np.random.default_rng(0).uniform(-PROBE, PROBE, (len(atoms), 3))
        if not abs(own(shaken) - own(positions) - true_change(shaken)) < AGREEMENT:
            logger.info("The Context's parameters have changed, so it gives every true energy from now on.")
            self._outdated = True
        return not self._outdated

    @cached_property
    def _rest(self) -> openmm.Context:
        system = openmm.System()
        system.setDefaultPeriodicBoxVectors(*self._system.getDefaultPeriodicBoxVectors())
        for atom in range(self._system.getNumParticles()):
            system.addParticle(self._system.getParticleMass(atom)._value)
        for force in self._cheap:
            system.addForce(copy.deepcopy(force))
        return openmm.Context(
            system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
        )
