"""`ncmcmove rotors`: the moves that a system offers, as lines for a run file."""

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ncmcmove.chemistry import selections
from ncmcmove.chemistry.rotamers import find_chis
from ncmcmove.chemistry.rotors import Rotor, find_ligand, find_rotors
from ncmcmove.chemistry.structure import Structure
from ncmcmove.cli import options as given
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import format_quantity, parse_quantity, plain, plain_array


def rotors(
    topology: given.Topology,
    coordinates: given.Coordinates = None,
    ligand: given.Ligand = None,
    smiles: Annotated[str | None, typer.Option(help="The ligand's SMILES, to overrule perception.")] = None,
    sdf: Annotated[Path | None, typer.Option(help="The ligand's SDF file, to overrule perception.")] = None,
    within: given.Within = "5 angstrom",
    include_dir: given.IncludeDir = None,
    parameters: given.Parameters = None,
    forcefield: given.ForceField = None,
    structure_file: given.StructureFile = None,
    box: given.Box = None,
) -> None:
    """List the ligand's rotatable bonds and the side chains near it, ready to paste into a run file."""
    try:
        distance = parse_quantity(within, "length")
    except NCMCError as error:
        raise NCMCError(f"--within: {error}") from None
    if plain(distance) < 0:
        raise NCMCError(f"--within cannot be negative, as {within!r} is.")
    options = given.system_options(
        topology, coordinates, include_dir, parameters, forcefield, structure_file, box
    )
    if not options.is_serialised:  # no energy is needed, so the box may be small or missing
        options = options.replace(nonbonded_method="NoCutoff")
    model = options.load()
    positions, vectors = plain_array(model.positions), model.topology.getPeriodicBoxVectors()
    structure = Structure(model.topology, model.system, positions, vectors and plain_array(vectors))

    ligand = find_ligand(structure) if ligand is None else ligand
    if ligand is None:
        if smiles or sdf:
            raise NCMCError("Found no ligand for the SMILES or SDF. Name one with --ligand.")
        lines = ["# No ligand found (name one with --ligand), so these are all the side chains"]
        lines += _side_chain_lines(structure, np.flatnonzero(~structure.is_solvent))
    else:
        atoms = structure.select(ligand)
        near = selections.within(positions, structure.box, atoms, plain(distance))
        lines = [
            line
            for copy, members in structure.by_molecule(ligand)
            for line in _ligand_lines(structure, copy, members, find_rotors(structure, members, smiles, sdf))
        ]
        if side_chains := list(_side_chain_lines(structure, np.flatnonzero(near))):
            lines += [f"# Residues within {format_quantity(distance)} of the ligand", *side_chains]
    typer.echo("moves:" if any(line.startswith("-") for line in lines) else "moves: []")
    for line in lines:
        typer.echo(f"  {line}")


def _ligand_lines(structure: Structure, ligand: object, atoms: Ints, found: list[Rotor]) -> Iterator[str]:
    name = " ".join(str(ligand).split())
    if not found and structure.can_turn_whole(atoms):
        yield "# The ligand has no rotatable bond, but can turn as a whole"
        yield f"- {{type: rotation, ligand: {json.dumps(ligand)}}}"
    elif not found:
        yield f"# {name} has no rotatable bond, and cannot turn alone: it is one atom, or part of a molecule"
    else:
        yield f"# Rotatable bonds of {name}; the second atom's side turns"
    for rotor in found:
        kind, what = ("flip", "ring flip, ") if rotor.is_ring_flip else ("torsion", "")
        bond = json.dumps([structure.describe(atom) for atom in rotor.bond])
        yield f"- {{type: {kind}, bond: {bond}}}  # {what}{len(rotor.side)} atoms"


def _side_chain_lines(structure: Structure, atoms: Ints) -> Iterator[str]:
    for residue, chis in groupby(find_chis(structure, atoms), key=lambda chi: chi.residue):
        first, *others = chis
        labels = ", ".join([first.label, *(f"chi{chi.number}" for chi in others)])
        selection = json.dumps(structure.describe_residue(residue))
        yield f"- {{type: sidechain, residues: {selection}}}  # {labels}"
