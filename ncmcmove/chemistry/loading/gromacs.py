"""GROMACS topologies."""

import logging
import re
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app
from openmm.app.internal import customgbforces

from ncmcmove.chemistry.loading.coordinates import Frame
from ncmcmove.chemistry.loading.elements import correct_elements
from ncmcmove.chemistry.loading.gromacs_text import TopFile
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.loading.source import Source, addresses_in
from ncmcmove.chemistry.numbering import Address, give_address
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain

logger = logging.getLogger(__name__)


def read_gromacs(path: Path, options: InputOptions, frame: Frame) -> Source:
    # OpenMM defines FLEXIBLE, and GROMACS does not. Where that branch is empty, water would fall apart.
    file = TopFile(path, options, flexible=True)
    if _has_loose_water(file):
        file = TopFile(path, options, flexible=False)
        if _has_loose_water(file):
            raise NCMCError(f"The water in {options.topology} has neither [ bonds ] nor [ settles ].")
        logger.warning("%s: water has no bonds under #ifdef FLEXIBLE; using [ settles ].", options.topology)
    molecules = [file._moleculeTypes[name] for name, count in file._molecules for _ in range(count)]
    _name_what_is_left(file, set(molecules), options)

    rows = [row for molecule in molecules for row in molecule.atoms]
    masses = [float(row[7] if len(row) > 7 else file._atomTypes[row[1]][3]) for row in rows]
    correct_elements(file.topology, masses, options.topology)  # constraints: HBonds goes by them
    _number_residues(file.topology, molecules, addresses_in(frame, file.topology))

    def create_system(implicitSolvent: object = None, **arguments: Any) -> openmm.System:
        system = file.createSystem(**arguments)
        if implicitSolvent is not None:
            _add_generalised_born(system, file.topology, str(implicitSolvent))
        return system

    starts = np.cumsum([0, *(len(molecule.atoms) for molecule in molecules)])
    held = [
        [start + atom, *stiffness]
        for molecule, start in zip(molecules, starts, strict=False)
        for atom, *stiffness in file.restraints[molecule.name]
        if any(stiffness)
    ]
    names = [(row[3], row[4]) for row in rows]
    return Source(file.topology, frame, create_system, names, restraints=np.array(held) if held else None)


def _has_loose_water(file: TopFile) -> bool:
    kinds = [file._moleculeTypes[name] for name, count in file._molecules if count]
    return any(len(kind.atoms) == 3 and not (kind.bonds or kind.constraints) for kind in kinds)


def _name_what_is_left(file: TopFile, kinds: set[Any], options: InputOptions) -> None:
    if unused := sorted(set(options.defines) - file.words):
        logger.warning(
            "%s never mentions %s, so defining it does nothing.", options.topology, ", ".join(unused)
        )
    if file.idle:
        logger.info("%s: nothing here uses [ %s ].", options.topology, " ], [ ".join(sorted(file.idle)))
    for name in sorted(kind.name for kind in kinds if any(map(_is_perturbed, kind.atoms))):
        logger.warning("%s: %s has a state B, which is not applied. State A is used.", options.topology, name)


def _is_perturbed(row: list[str]) -> bool:
    return len(row) > 8 and row[8:11] != [row[1], *row[6:8]][: len(row) - 8]


def _number_residues(topology: app.Topology, molecules: list[Any], in_frame: list[Address] | None) -> None:
    """A molecule that merely counts its residues from 1 leaves their numbers to the coordinate file."""
    highest = 0
    for chain, molecule in zip(topology.chains(), molecules, strict=True):
        numerals = [numeral for numeral, _ in groupby(row[2] for row in molecule.atoms)]
        counts = numerals == [str(k + 1) for k in range(len(numerals))]
        lettered = re.search(r"_chain_(\w+)$|^(PRO[A-Z])$", molecule.name)  # pdb2gmx's, and CHARMM-GUI's
        for residue, numeral in zip(chain.residues(), numerals, strict=True):
            name = lettered[1] or lettered[2] if lettered else ""
            theirs, parts = in_frame and in_frame[residue.index], re.match(r"(-?\d+)([A-Za-z]?)", numeral)
            if theirs and (counts or len(numerals) == 1):
                number, code = theirs.number, theirs.code
            elif parts is None or (counts and len(numerals) == 1):
                number, code = highest + 1, ""  # as GROMACS numbers solvent
            else:
                number, code = int(parts[1]), parts[2]
            give_address(residue, Address(name or (theirs and theirs.chain) or chain.id, number, code))
            highest = max(highest, number)


def add_restraints(system: openmm.System, rows: Floats, positions: Floats, box: Floats | None) -> None:
    """[ position_restraints ], about the starting positions."""
    periodic = system.usesPeriodicBoundaryConditions()

    def squared(axes: str) -> str:
        if not periodic:
            return "(" + " + ".join(f"({axis}-{axis}0)^2" for axis in axes) + ")"
        point = ", ".join(axis if axis in axes else f"{axis}0" for axis in "xyz")
        return f"periodicdistance({point}, x0, y0, z0)^2"

    atoms, stiffness = rows[:, 0].astype(int), rows[:, 1:] / 2
    even = np.ptp(stiffness, axis=1) == 0
    terms = {"xyz": stiffness[:, 0] * even} | {axis: stiffness[:, k] * ~even for k, axis in enumerate("xyz")}
    for axes, constants in terms.items():
        if not constants.any():
            continue
        if periodic and box is not None and len(axes) == 1:
            skew, k = np.abs(np.tril(box, -1)) > 1e-6, "xyz".index(axes)
            if skew[k].any() or skew[:, k].any():
                raise NCMCError(
                    f"[ position_restraints ] that differ along {axes} cannot be applied in a box that is "
                    "skewed along it. Give them the same stiffness along all three axes."
                )
        force = openmm.CustomExternalForce(f"k*{squared(axes)}")
        force.setName("PositionRestraints")
        for name in ("k", "x0", "y0", "z0"):
            force.addPerParticleParameter(name)
        for atom, constant in zip(atoms.tolist(), constants.tolist(), strict=True):
            if constant:
                force.addParticle(atom, [constant, *positions[atom].tolist()])
        system.addForce(force)
    # Restraints exchange momentum with the system, so removing it would cool the centre of mass.
    for index in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(index), openmm.CMMotionRemover):
            system.removeForce(index)
    logger.info("[ position_restraints ] hold %d atoms near their starting positions.", len(set(atoms)))


def _add_generalised_born(system: openmm.System, topology: app.Topology, model: str) -> None:
    """A GROMACS topology holds no Born radii, so they come from its elements and bonds."""
    atoms, hydrogen, carbon = list(topology.atoms()), app.element.hydrogen, app.element.carbon
    bonded = {atom.index for bond in topology.bonds() for atom in bond}
    for atom in atoms:
        unknown = atom.element is None or system.isVirtualSite(atom.index)
        if unknown or (atom.element is hydrogen and atom.index not in bonded):
            raise ValueError(
                f"implicit_solvent has no Born radius for atom {atom.index} ({atom.name}), which is "
                "a virtual site, has no element, or is a hydrogen missing from [ bonds ]."
            )
    # Only a united atom, or a molecule without hydrogens, leaves a carbon with a single bond.
    degrees = np.bincount([atom.index for bond in topology.bonds() for atom in bond], minlength=len(atoms))
    if any(atom.element is carbon and degrees[atom.index] < 2 for atom in atoms):
        raise ValueError("implicit_solvent needs every hydrogen, and this looks like a united-atom topology.")
    nonbonded = next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    method = nonbonded.getNonbondedMethod()
    cutoff = None if method == nonbonded.NoCutoff else plain(nonbonded.getCutoffDistance())
    force = getattr(customgbforces, f"GBSA{model}Force")(SA="ACE", cutoff=cutoff)
    for atom, parameters in enumerate(force.getStandardParameters(topology)):
        force.addParticle([plain(nonbonded.getParticleParameters(atom)[0]), *parameters])
    force.finalize()
    force.setNonbondedMethod(method)  # the two forces number their methods alike
    force.setCutoffDistance(nonbonded.getCutoffDistance())
    nonbonded.setReactionFieldDielectric(1)  # or the solvent would screen twice
    system.addForce(force)
