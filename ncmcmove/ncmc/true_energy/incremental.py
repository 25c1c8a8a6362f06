"""Changes of the true energy without the host's Context, which on a CPU sorts the whole box for each one."""

import copy
import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import openmm

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain
from ncmcmove.engines.choice import EngineChooser
from ncmcmove.engines.forcefield import ForceField, Nonbonded, has_energy
from ncmcmove.ncmc.true_energy.grouped_pairs import GroupedPairs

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


class IncrementalEnergy:
    """The same U, for a System of one PME NonbondedForce, and of cheap terms and interaction groups.

    OpenMM itself evaluates the last two.

    It works on copies of the forces, and OpenMM cannot say what a Context's own have become. So it serves
    only while whoever owns the Context answers for them: by `fixed_forces`, or within `while_unchanged`.
    """

    def __init__(self, system: openmm.System, engines: EngineChooser, fixed_forces: bool = False) -> None:
        self._system, self._engines, self._outdated = system, engines, False
        self.fixed_forces = fixed_forces
        self.for_any_atoms = False  # however many move: it is still quicker than a Context that starts afresh
        self.probed = False  # whether it has agreed with the Context, and nothing can have changed since
        self._noted: bytes | None = None
        self._last_terms: ForceField | None = None
        self._watching = self._in_doubt = False
        forces = [force for force in system.getForces() if has_energy(force)]
        self._cheap = [force for force in forces if isinstance(force, _CHEAP)]
        self._costly = [force for force in forces if isinstance(force, openmm.NonbondedForce)]
        self._others = [force for force in forces if not isinstance(force, (*_CHEAP, openmm.NonbondedForce))]

    def note_forces(self, context: openmm.Context) -> None:
        """For the owner of a System that has this one Context, before anyone else can reach either."""
        self._noted = _digest(self._system) if self._can_model(context) else None

    @contextmanager
    def while_unchanged(self) -> Iterator[None]:
        """For a stretch in which only that owner's code runs. It serves if the forces are still as noted."""
        self._watching = self._in_doubt = True
        try:
            yield
        finally:
            self._watching = self.probed = False

    def doubt(self) -> None:
        """Someone else's code has run within that stretch."""
        self._in_doubt, self.probed = True, False

    def suits(self, context: openmm.Context, atoms: Ints) -> bool:
        few = len(atoms) <= min(LARGEST_SHARE * self._system.getNumParticles(), MOST_MOVED)
        return (few or self.for_any_atoms) and self.serves(context)

    def serves(self, context: openmm.Context) -> bool:
        return self._is_current() and self._can_model(context)

    def _is_current(self) -> bool:
        if self._outdated or self.fixed_forces:
            return not self._outdated
        if not self._watching or self._noted is None:
            return False
        if self._in_doubt and _digest(self._system) != self._noted:
            self._give_up()
        self._in_doubt = False
        return not self._outdated

    def _give_up(self) -> None:
        logger.info("The Context's forces have changed, so it gives every true energy from now on.")
        self._outdated = True

    def _can_model(self, context: openmm.Context) -> bool:
        force = self._costly[0] if len(self._costly) == 1 else None
        return (
            self._system.getNumParticles() >= FEWEST_ATOMS
            and context.getPlatform().getName() in ("CPU", "Reference")
            and context.getIntegrator().getIntegrationForceGroups() == -1
            and isinstance(force, openmm.NonbondedForce)
            and force.getNonbondedMethod() == force.PME
            and force.getIncludeDirectSpace()
            and not force.getExceptionsUsePeriodicBoundaryConditions()
            and len(self._grouped) == len(self._others)
        )

    def energy(self, context: openmm.Context, positions: Floats, box: Floats, atoms: Ints) -> Energy:
        """For positions that differ from these in `atoms` alone."""
        from ncmcmove.ncmc.true_energy.pme import MeshEwald  # which loads numba

        if not self.probed:
            (force,) = (f for f in context.getSystem().getForces() if isinstance(f, openmm.NonbondedForce))
            self._splitting = force.getPMEParametersInContext(context)
        rest, parameters = self._rest, dict(context.getParameters())
        pairs = MeshEwald(self._nonbonded_terms(parameters), self._splitting, positions, box, atoms)
        parts: list[Energy] = [pairs.energy, *(each.energy(parameters, box, atoms) for each in self._grouped)]
        rest.setPeriodicBoxVectors(*box)
        for name in rest.getParameters():
            rest.setParameter(name, parameters[name])

        def energy(x: Floats) -> float:
            rest.setPositions(x)
            return sum(part(x) for part in parts) + plain(rest.getState(getEnergy=True).getPotentialEnergy())

        return energy

    def agrees(self, own: Energy, true_change: Energy, positions: Floats, atoms: Ints) -> bool:
        """A last check, blind to a change that is flat here. One disagreement ends the shortcut's use."""
        shaken = positions.copy()
        shaken[atoms] += np.random.default_rng(0).uniform(-PROBE, PROBE, (len(atoms), 3))
        if not abs(own(shaken) - own(positions) - true_change(shaken)) < AGREEMENT:
            self._give_up()
        self.probed = self.for_any_atoms and self._watching and not self._outdated
        return not self._outdated

    def _nonbonded_terms(self, parameters: dict[str, float]) -> ForceField:
        """The engines' own will do, unless they depend on a parameter or hold other forces' pairs."""
        custom_bonds = any(isinstance(force, openmm.CustomBondForce) for force in self._cheap)
        if not (self._others or custom_bonds or self._costly[0].getNumGlobalParameters()):
            return self._engines.terms
        if self._last_terms is None or self._last_terms.parameters != parameters:
            self._last_terms = self._nonbonded.add_to(ForceField(self._system.getNumParticles(), parameters))
        return self._last_terms

    @cached_property
    def _nonbonded(self) -> Nonbonded:
        return Nonbonded(self._costly[0])

    @cached_property
    def _grouped(self) -> list[GroupedPairs]:
        return list(filter(None, map(GroupedPairs.of, self._others)))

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


def _digest(system: openmm.System) -> bytes:
    digest = hashlib.sha256()
    for force in filter(has_energy, system.getForces()):
        # Not all others can be serialised.
        known = isinstance(force, (*_CHEAP, openmm.NonbondedForce, openmm.CustomNonbondedForce))
        digest.update(openmm.XmlSerializer.serialize(force).encode() if known else b"another force")
    return digest.digest()
