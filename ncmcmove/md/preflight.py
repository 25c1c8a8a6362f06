"""Checks that catch a doomed run before it starts."""

import logging
import math

import numpy as np
import openmm

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import distances
from ncmcmove.core.units import plain, plain_array, thermal_energy
from ncmcmove.md.md_settings import MDSettings

logger = logging.getLogger(__name__)

_VIOLENT = 0.25  # nm in one step, from rest
_LIGHT = 1.4  # dalton


def check_setup(model: Model, structure: Structure, settings: MDSettings) -> None:
    _check_drude(structure)
    _check_water(structure)
    _check_box(structure, settings)
    _check_timestep(structure, plain(settings.timestep))
    if model.velocities is not None:
        _check_velocities(structure, plain_array(model.velocities), plain(settings.temperature))


def check_overlap(
    structure: Structure, context: openmm.Context, settings: MDSettings, remedy: str | None
) -> None:
    """With no `remedy` to name, because minimising comes next, it only warns."""
    if problem := overlap(structure, context, plain(settings.timestep)):
        if remedy is not None:
            raise NCMCError(f"{problem} {remedy}")
        logger.warning("%s Look at them once they are minimised.", problem)


def overlap(structure: Structure, context: openmm.Context, timestep: float) -> str | None:
    """Names the atom that would be flung away in the first step, if there is one."""
    state = context.getState(getForces=True, getPositions=True)
    x, forces = plain_array(state.getPositions(asNumpy=True)), plain_array(state.getForces(asNumpy=True))
    masses = np.where(structure.masses > 0, structure.masses, np.inf)
    jumps = np.nan_to_num(np.linalg.norm(forces, axis=1) * timestep**2 / masses, nan=np.inf)
    if jumps.max() < _VIOLENT:
        return None
    atom = int(jumps.argmax())
    gaps = distances(x, x[atom], structure.box)
    gaps[[atom, *structure.neighbours(atom)]] = gaps[structure.is_virtual] = np.inf
    other = int(gaps.argmin())
    return (
        f"Atoms overlap: {structure.describe(atom)} (index {atom}) is {10 * gaps[other]:.2f} angstrom from "
        f"{structure.describe(other)} (index {other}), and {np.sum(jumps >= _VIOLENT)} atoms feel forces "
        "that would wreck the first step."
    )


def _springs(structure: Structure) -> tuple[Ints, Floats]:
    rows = [
        (first, second, stiffness._value)
        for force in structure.system.getForces()
        if isinstance(force, openmm.HarmonicBondForce)
        for first, second, _, stiffness in map(force.getBondParameters, range(force.getNumBonds()))
    ]
    table = np.array(rows).reshape(-1, 3)
    return table[:, :2].astype(int), table[:, 2]


def _check_drude(structure: Structure) -> None:
    for force in structure.system.getForces():
        if isinstance(force, openmm.DrudeForce) and force.getNumParticles():
            raise NCMCError(
                f"The System has {force.getNumParticles()} Drude particles, such as "
                f"{structure.describe(force.getParticleParameters(0)[0])}. They must be kept cold by an "
                "integrator of their own, which neither the MD nor the switches have. "
                "Use a fixed-charge force field."
            )


def _check_water(structure: Structure) -> None:
    """By residue, since water without bonds is no molecule."""

    def count(chosen: np.ndarray) -> Ints:
        return np.bincount(structure.residue_index, chosen)[structure.residue_index]

    hydrogen = structure.is_hydrogen
    loose = (
        hydrogen
        & (count(hydrogen) == 2)
        & (count(structure.atomic_numbers == 8) == 1)
        & (count(~structure.is_virtual) == 3)
    )
    loose[structure.constraints] = loose[_springs(structure)[0]] = False
    for force in structure.system.getForces():
        if isinstance(force, openmm.CustomBondForce):
            loose[[atom for k in range(force.getNumBonds()) for atom in force.getBondParameters(k)[:2]]] = (
                False
            )
    if (loose := loose & (structure.masses > 0)).any():
        raise NCMCError(
            f"{loose.sum() // 2} waters have no bonds or constraints, and would fall apart; the first "
            f"holds atom {loose.argmax()}. A GROMACS topology with an empty #ifdef FLEXIBLE branch does "
            "this: read it with ncmcmove.load, or remove the branch."
        )


def _check_box(structure: Structure, settings: MDSettings) -> None:
    if structure.box is None:
        return
    width = float(structure.box.diagonal().min())
    for force in structure.system.getForces():
        if hasattr(force, "getCutoffDistance") and force.usesPeriodicBoundaryConditions():
            cutoff = plain(force.getCutoffDistance())
            cause = f"The box, {width:.3g} nm at its narrowest, is {{}} small for a cutoff of {cutoff:.3g} nm"
            if width < 2 * cutoff:
                raise NCMCError(f"{cause.format('too')}. Use a cutoff under half its width, or a larger box.")
            if settings.pressure is not None and width < 2.06 * cutoff:
                logger.warning("%s: the run stops if the barostat shrinks it.", cause.format("nearly too"))


def _check_timestep(structure: Structure, timestep: float) -> None:
    pairs, stiffness = _springs(structure)
    held = np.isin(
        np.sort(pairs) @ [structure.n_atoms, 1], np.sort(structure.constraints) @ [structure.n_atoms, 1]
    )
    inverse = np.divide(1, structure.masses, out=np.zeros(structure.n_atoms), where=structure.masses > 0)
    phases = timestep * np.sqrt(np.abs(stiffness) * ~held * inverse[pairs].sum(axis=1))  # unstable from 2
    light = structure.is_hydrogen & ~structure.is_water & (inverse > 1 / _LIGHT)
    if phases.max(initial=0) > 1.4:
        first, second = map(structure.describe, pairs[phases.argmax()].tolist())
        fatal = phases.max() > 2
        cause = f"the bond {first}-{second} vibrates every {2000 * math.pi * timestep / phases.max():.0f} fs"
    elif light.any() and timestep > 0.003:
        fatal, cause = timestep > 0.0045, f"hydrogens weigh {structure.masses[light].min():.3g} Da"
    else:
        return
    message = (
        f"The timestep of {1000 * timestep:g} fs {'is' if fatal else 'may be'} too long for the masses: "
        f"{cause}. 2 fs needs constraints: HBonds, and 4 fs needs hydrogen_mass: 3 Da as well."
    )
    if fatal:
        raise NCMCError(message)
    logger.warning("%s", message)


def _check_velocities(structure: Structure, velocities: Floats, kelvin: float) -> None:
    freedom = 3 * int(np.count_nonzero(structure.masses)) - len(structure.constraints)
    found = float(structure.masses @ (velocities**2).sum(axis=1)) / max(freedom, 1) / thermal_energy(1)
    if found and abs(found / kelvin - 1) > 0.05 + 4 * math.sqrt(2 / max(freedom, 1)):
        logger.warning(
            "The input's velocities give %.0f K, not the temperature of %g K: they come from another "
            "temperature, or from other hydrogen masses. The run draws new ones.",
            found,
            kelvin,
        )
