"""The forces between non-bonded atoms that no engine can fade."""

import openmm

from ncmcmove.engines.forcefield import has_energy

_PAIRS = openmm.NonbondedForce, openmm.CustomNonbondedForce
_FADED = *_PAIRS, openmm.GBSAOBCForce, openmm.CustomGBForce
# Bonded terms and restraints, which are meant to stay on.
_KEPT = ("Bond", "Angle", "Torsion", "External", "RMSD", "RGForce", "Restraint", "Volume")


def unfaded_forces(system: openmm.System) -> list[str]:
    """Their classes' names. A force that is not known here counts as one."""
    forces = [force for force in system.getForces() if has_energy(force) and not isinstance(force, _FADED)]
    return sorted({type(force).__name__ for force in forces if not _is_kept(force)})


def fades_nothing(system: openmm.System) -> bool:
    """Whether all that acts between non-bonded atoms is such a force."""
    return bool(unfaded_forces(system)) and not any(isinstance(f, _PAIRS) for f in system.getForces())


def _is_kept(force: openmm.Force) -> bool:
    if isinstance(force, openmm.CustomCVForce):
        return all(_is_kept(force.getCollectiveVariable(k)) for k in range(force.getNumCollectiveVariables()))
    return any(word in type(force).__name__ for word in _KEPT)
