"""The steps of a preparation, in order, with the cheap checks first."""

import logging
import random
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import NamedTuple

import openmm
from openmm import app, unit

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.preparation import parameters
from ncmcmove.chemistry.preparation.contents import sort_contents
from ncmcmove.chemistry.preparation.ligands import Ligand, chosen_ligand, cofactors_in
from ncmcmove.chemistry.preparation.mending import free_chain_name, free_numbers, mend
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.chemistry.preparation.protein_file import read_protein
from ncmcmove.chemistry.preparation.record import Record, listed
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, plain_array

logger = logging.getLogger(__name__)

_WATER_BOXES = {3: "tip3p", 4: "tip4pew", 5: "tip5p"}  # by the number of sites


class Solute(NamedTuple):
    modeller: app.Modeller
    forcefield: app.ForceField  # without the small molecules as yet
    molecules: list[Ligand]  # the ligand, then the cofactors


def mended_solute(options: PreparationOptions, platform: openmm.Platform | None, record: Record) -> Solute:
    protein = read_protein(options.protein, record)
    molecules = [chosen_ligand(options.ligand, options.choose, record)]
    molecules += [each for file in options.cofactors for each in cofactors_in(file, record)]
    for molecule in molecules:
        parameters.check_elements(molecule)
    forcefield = parameters.protein_forcefield(options, record)
    contents = sort_contents(protein, molecules, options, forcefield._templates, record)
    record.note("Residue names", *dict.fromkeys(f"{each.name} is {each.residue}" for each in molecules))
    with _seeded(options.seed):
        modeller = mend(protein.fixer, contents, molecules, options.ph, options.seed, platform, record)
    parameters.ion_templates(forcefield, modeller.topology)
    return Solute(modeller, forcefield, molecules)


def solvated_model(solute: Solute, options: PreparationOptions, record: Record) -> Model:
    """Not minimised. The solute stays in the input's frame."""
    modeller, forcefield, molecules = solute
    logger.info("Parametrising %s.", listed(dict.fromkeys(each.name for each in molecules)))
    parameters.add_molecules(forcefield, molecules, options.ligand_forcefield, record)
    _check_templates(forcefield, modeller.topology, options)
    logger.info("Adding water and ions.")
    with _seeded(options.seed):
        _solvate(modeller, forcefield, options, record)
    topology = modeller.topology
    if (width := plain_array(topology.getPeriodicBoxVectors()).diagonal().min()) < 2.2 * plain(
        options.cutoff
    ):
        raise NCMCError(
            f"The box would be {width:.2f} nm at its narrowest, too small for a cutoff of {options.cutoff}. "
            "Raise padding."
        )
    system = forcefield.createSystem(
        topology,
        nonbondedMethod=app.PME,
        nonbondedCutoff=options.cutoff,
        constraints=app.HBonds,
        hydrogenMass=options.hydrogen_mass,
        residueTemplates=parameters.ion_templates(forcefield, topology),
    )
    if any(system.getParticleMass(k)._value < 0 for k in range(system.getNumParticles())):
        raise NCMCError(f"hydrogen_mass {options.hydrogen_mass} leaves some heavy atoms a negative mass.")
    return Model(topology, system, modeller.positions)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Modeller places hydrogens and ions by Python's global generator."""
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)


def _check_templates(forcefield: app.ForceField, topology: app.Topology, options: PreparationOptions) -> None:
    unmatched = forcefield.getUnmatchedResidues(topology, parameters.ion_templates(forcefield, topology))
    # Water may lack its virtual sites as yet.
    if names := [f"{each.chain.id}:{each.name} {each.id}" for each in unmatched if each.name != "HOH"]:
        raise NCMCError(
            f"The force field has no template for these residues of {options.protein}, as they are bonded "
            f"and protonated: {listed(names)}. Check their atoms, add a --forcefield file, or --remove them."
        )


def _solvate(
    modeller: app.Modeller, forcefield: app.ForceField, options: PreparationOptions, record: Record
) -> None:
    sites = len(forcefield._templates["HOH"].atoms)
    if sites > 3:
        ions = parameters.ion_templates(forcefield, modeller.topology)
        modeller.addExtraParticles(forcefield, residueTemplates=ions)
    solute = list(modeller.topology.residues())
    modeller.addSolvent(
        forcefield,
        model=_WATER_BOXES[sites],
        padding=options.padding,
        boxShape=options.box_shape,
        ionicStrength=options.salt * unit.molar,
        residueTemplates=parameters.ion_templates(forcefield, modeller.topology),
    )
    # Solvent never takes the number of one of the file's residues, so `residue 111` means one thing.
    added = list(modeller.topology.residues())[len(solute) :]
    chain = free_chain_name({each.chain.id for each in solute}, "W")
    for residue, number in zip(added, cycle(free_numbers({int(each.id) for each in solute}))):
        residue.id, residue.chain.id = str(number), chain
    counts = Counter(residue.name for residue in added)
    width = plain_array(modeller.topology.getPeriodicBoxVectors())[0, 0]
    record.note("Solvent added", *(f"{count} {name}" for name, count in counts.items()))
    record.note(
        "Box", f"{options.box_shape}, {width:.2f} nm wide", f"{modeller.topology.getNumAtoms()} atoms"
    )
