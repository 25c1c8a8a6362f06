"""A serialised System, which knows better than the file that names its atoms."""

import copy
import logging
import math
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from ncmcmove.chemistry.atom_table import AtomTable
from ncmcmove.chemistry.loading.coordinates import Frame, read_coordinates
from ncmcmove.chemistry.loading.elements import correct_elements
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.loading.source import Source
from ncmcmove.chemistry.numbering import addresses, give_address
from ncmcmove.core.arrays import Bools, Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array

logger = logging.getLogger(__name__)


def read_serialised(path: Path, options: InputOptions, frame: Frame | None) -> Source:
    named = read_coordinates(options.structure, "structure") if options.structure else frame
    if named is None or named.topology is None:
        raise NCMCError(
            f"{options.topology} does not name its atoms. Give a PDB or mmCIF file as the coordinates, "
            "or as structure if the coordinates are in another file."
        )
    system = openmm.XmlSerializer.deserialize(path.read_text())
    topology, frame, names_file = named.topology, frame or named, options.structure or options.coordinates
    real = np.array([not system.isVirtualSite(k) for k in range(system.getNumParticles())], bool)
    if topology.getNumAtoms() not in (len(real), real.sum()):
        sites = "" if real.all() else f" ({real.sum()} without its virtual sites)"
        raise NCMCError(
            f"The atom counts differ: {options.topology} has {len(real)} atoms{sites}, and {names_file} has "
            f"{topology.getNumAtoms()}. Give files that were written for the same system."
        )
    if topology.getNumAtoms() < len(real):
        topology = _with_sites(topology, system, real)
    if len(frame.positions) == real.sum() < len(real):
        logger.info("Placing the %d virtual sites of %s.", np.sum(~real), options.topology)
        velocities = None if frame.velocities is None else _spread(frame.velocities, real, 0)
        frame = frame._replace(positions=_spread(frame.positions, real, np.nan), velocities=velocities)
    _check_parameters(system, frame, options)
    _follow_system(topology, system, options.topology)
    return Source(topology, frame, lambda: system)


def _spread(values: Floats, real: Bools, fill: float) -> Floats:
    spread = np.full((len(real), 3), fill, float)
    spread[real] = values
    return spread


def _with_sites(topology: app.Topology, system: openmm.System, real: Bools) -> app.Topology:
    """A site joins the residue before it. Those at the end, as Interchange has them, get one of their own."""
    whole, given, own = app.Topology(), iter(topology.atoms()), addresses(topology)
    whole.setPeriodicBoxVectors(topology.getPeriodicBoxVectors())
    chains, residues, atoms, residue = {}, {}, {}, None
    last_real = np.flatnonzero(real)[-1]
    for index, is_real in enumerate(real):
        if is_real:
            atom = next(given)
            if (old := atom.residue) not in residues:
                if old.chain not in chains:
                    chains[old.chain] = whole.addChain(old.chain.id)
                residues[old] = whole.addResidue(old.name, chains[old.chain], old.id, old.insertionCode)
                give_address(residues[old], own[old.index])
            residue = residues[old]
            atoms[atom] = whole.addAtom(atom.name, atom.element, residue, atom.id)
            continue
        parent = system.getVirtualSite(index).getParticle(0)
        if residue is None or (index == last_real + 1 and parent < next(residue.atoms()).index):
            residue = whole.addResidue("VS", whole.addChain())
        whole.addAtom("EP", None, residue)
    for first, second in topology.bonds():
        whole.addBond(atoms[first], atoms[second])
    return whole


def with_sites_placed(system: openmm.System, positions: Floats) -> Floats:
    """The parents must be in one image."""
    bare = copy.deepcopy(system)
    while bare.getNumForces():
        bare.removeForce(0)
    context = openmm.Context(bare, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(positions)
    context.computeVirtualSites()
    return plain_array(context.getState(getPositions=True).getPositions(asNumpy=True))


def _check_parameters(system: openmm.System, frame: Frame, options: InputOptions) -> None:
    for force in system.getForces() if frame.parameters else ():
        for k in range(getattr(force, "getNumGlobalParameters", int)()):
            name, default = force.getGlobalParameterName(k), force.getGlobalParameterDefaultValue(k)
            if not math.isclose(stored := (frame.parameters or {}).get(name, default), default):
                raise NCMCError(
                    f"{options.coordinates} sets {name} to {stored:g}, which would not be applied: "
                    f"{options.topology} has {default:g}. Save the System with the value that you mean, "
                    "or the State without its parameters."
                )


def _follow_system(topology: app.Topology, system: openmm.System, file: Path) -> None:
    """A PDB reader guesses elements from names, and bonds from names and distances."""
    linked = {frozenset(system.getConstraintParameters(k)[:2]) for k in range(system.getNumConstraints())}
    forces = [
        f for f in system.getForces() if isinstance(f, openmm.HarmonicBondForce | openmm.CustomBondForce)
    ]
    linked |= {frozenset(f.getBondParameters(k)[:2]) for f in forces for k in range(f.getNumBonds())}
    held = set[int]().union(*linked)
    # Where an atom has no link at all, some other force may hold it.
    topology._bonds = [
        bond
        for bond in topology.bonds()
        if (pair := frozenset(atom.index for atom in bond)) in linked or not pair <= held
    ]
    table = AtomTable(topology, system)
    correct_elements(
        topology, table.masses.tolist(), file, table.bonds[~table.is_virtual[table.bonds].any(1)]
    )
    table, atoms = AtomTable(topology, system), list(topology.atoms())
    stated = {frozenset(atom.index for atom in bond) for bond in topology.bonds()}
    for pair in table.bonds[~table.is_virtual[table.bonds].any(axis=1)].tolist():
        if frozenset(pair) not in stated:
            topology.addBond(atoms[pair[0]], atoms[pair[1]])
