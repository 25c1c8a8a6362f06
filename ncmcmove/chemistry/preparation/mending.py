"""The solute with all its atoms: PDBFixer adds the heavy ones, and OpenMM's Modeller the hydrogens."""

from collections import Counter
from itertools import combinations
from string import ascii_letters, digits

import numpy as np
import openmm
from openmm import app, unit
from pdbfixer import PDBFixer

from ncmcmove.chemistry.numbering import Address
from ncmcmove.chemistry.preparation.chains import unbroken_chains
from ncmcmove.chemistry.preparation.contents import Contents
from ncmcmove.chemistry.preparation.ligands import Ligand
from ncmcmove.chemistry.preparation.protein_file import Residue
from ncmcmove.chemistry.preparation.protonation import NEUTRAL, choose_variant
from ncmcmove.chemistry.preparation.record import Record
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array

_HALOGENS = 9, 17, 35, 53
_DISULFIDE, _BOND_TO_HYDROGEN = 0.25, 0.14  # nm


def mend(
    fixer: PDBFixer,
    contents: Contents,
    molecules: list[Ligand],
    ph: float | None,
    seed: int,
    platform: openmm.Platform | None,
    record: Record,
) -> app.Modeller:
    """In the order polymer, ligand, cofactors, ions, water."""
    chains = unbroken_chains(contents.polymer, molecules[0], record)
    polymer = [residue for chain in chains for residue in chain]
    ions = [each for each in contents.others if len(each.atoms) == 1]
    metals = np.reshape([each.positions for each in ions if each.elements[0] not in _HALOGENS], (-1, 3))
    record.note("Ions kept, without bonds", *map(str, ions))
    record.note("Crystal waters kept", *[str(len(contents.waters))] * bool(contents.waters))
    variants = {
        each: choose_variant(each, ph, metals, each in (chain[0], chain[-1]))
        for chain in chains
        for each in chain
    }
    _drop_foreign_atoms(fixer, polymer, contents.waters, record)

    small = _as_residues(molecules, polymer + contents.others + contents.waters)
    groups = [*chains, small, *_by_chain(contents.others), *_by_chain(contents.waters)]
    residues = [residue for group in groups for residue in group]
    fixer.topology, fixer.positions = _assembled(groups, dict(zip(small, molecules, strict=True)), record)
    fixer.platform = platform
    _add_heavy_atoms(fixer, residues, seed, record)

    modeller = app.Modeller(fixer.topology, fixer.positions)
    for first, second in modeller.topology.bonds():
        if first.name == second.name == "SG":
            pair = residues[first.residue.index], residues[second.residue.index]
            record.note("Disulfides", " to ".join(map(str, sorted(pair, key=residues.index))))
            variants |= dict.fromkeys(pair, "CYX")
    _add_hydrogens(modeller, residues, variants, ph, platform, record)
    return modeller


def _drop_foreign_atoms(
    fixer: PDBFixer, polymer: list[Residue], waters: list[Residue], record: Record
) -> None:
    for residue in polymer:
        residue.drop("HXT")
        if template := fixer.templates.get(residue.name):
            known = [*(atom.name for atom in template.topology.atoms()), "OXT"]
            is_first = np.array([residue.atoms.index(name) == k for k, name in enumerate(residue.atoms)])
            wanted = ((residue.elements == 1) | np.isin(residue.atoms, known)) & is_first
            if foreign := [
                a for k, a in enumerate(residue.atoms) if not wanted[k] and residue.elements[k] != 1
            ]:
                record.warn("Atoms removed, as no part of their residue", f"{residue}: {' '.join(foreign)}")
            residue.keep(wanted)
    for water in waters:
        water.keep(water.elements > 0)
        water.atoms = [
            "O" if number > 1 else name for name, number in zip(water.atoms, water.elements, strict=True)
        ]
    # OpenMM sees no disulfide where a program has put hydrogens on it.
    sulfurs = [(each, place) for each in polymer if (place := each.at("SG")) is not None]
    for (first, here), (second, there) in combinations(sulfurs, 2):
        if np.linalg.norm(here - there) < _DISULFIDE:
            first.drop("HG")
            second.drop("HG")


def _by_chain(residues: list[Residue]) -> list[list[Residue]]:
    names = dict.fromkeys(each.address.chain for each in residues)
    return [[each for each in residues if each.address.chain == name] for name in names]


def free_chain_name(taken: set[str], wanted: str = "") -> str:
    return next(
        (name for name in wanted + ascii_letters.upper() + ascii_letters + digits if name not in taken), "z"
    )


def _as_residues(molecules: list[Ligand], others: list[Residue]) -> list[Residue]:
    """In a chain of their own, and with numbers that nothing else has."""
    chain = free_chain_name({each.address.chain for each in others}, "L")
    numbers = free_numbers({each.address.number for each in others})
    residues = []
    for molecule, number in zip(molecules, numbers, strict=False):
        seen, names = Counter[str](), []
        for atom in molecule.molecule.GetAtoms():
            seen[symbol := atom.GetSymbol()] += 1
            names.append(f"{symbol}{seen[symbol]}")
        address = Address(chain, number)
        residues.append(Residue(molecule.residue, address, names, molecule.elements, molecule.poses[0]))
    return residues


def free_numbers(taken: set[int]) -> list[int]:
    """Those that a PDB file can hold, from the first after the highest taken."""
    highest = max(taken)
    free = [*range(max(highest, 0) + 1, 10_000), *(k for k in range(1, highest) if k not in taken)]
    return free or list(range(1, 10_000))


def _assembled(
    groups: list[list[Residue]], molecules: dict[Residue, Ligand], record: Record
) -> tuple[app.Topology, unit.Quantity]:
    topology, names = app.Topology(), {each[0].address.chain: each[0].address.chain for each in groups}
    for name in [name for name in names if len(name) != 1]:
        names[name] = free_chain_name(set(names.values()))
        record.note("Chains renamed", f"{name or 'the unnamed chain'} to {names[name]}")
    for group in groups:
        chain = topology.addChain(names[group[0].address.chain])
        for each in group:
            if not -999 <= each.address.number <= 9999:
                raise NCMCError(f"The number of {each} does not fit a PDB file. Renumber it, or remove it.")
            residue = topology.addResidue(each.name, chain, str(each.address.number), each.address.code)
            atoms = [
                topology.addAtom(name, app.Element.getByAtomicNumber(number) if number else None, residue)
                for name, number in zip(each.atoms, each.elements.tolist(), strict=True)
            ]
            for bond in molecules[each].molecule.GetBonds() if each in molecules else ():
                topology.addBond(atoms[bond.GetBeginAtomIdx()], atoms[bond.GetEndAtomIdx()])
    rows = [row for group in groups for each in group for row in each.positions.tolist()]
    positions = [openmm.Vec3(*row) for row in rows] * unit.nanometer
    topology.createStandardBonds()
    topology.createDisulfideBonds(positions)
    return _with_named_hydrogens(topology, positions, {each.residue for each in molecules.values()}, record)


def _with_named_hydrogens(
    topology: app.Topology, positions: unit.Quantity, small: set[str], record: Record
) -> tuple[app.Topology, unit.Quantity]:
    """Bonds go by names, so a hydrogen with an odd name is bonded to nothing, or to a distant atom."""
    x = plain_array(positions)
    held = {
        atom
        for bond in topology.bonds()
        if np.linalg.norm(x[bond[0].index] - x[bond[1].index]) < _BOND_TO_HYDROGEN
        for atom in bond
    }
    hydrogens = [atom for atom in topology.atoms() if atom.element is app.element.hydrogen]
    if not (loose := [atom for atom in hydrogens if atom not in held and atom.residue.name not in small]):
        return topology, positions
    record.note("Hydrogens", f"{len(loose)} removed for their unknown names")
    modeller = app.Modeller(topology, positions)
    modeller.delete(loose)
    return modeller.topology, modeller.positions


def _add_heavy_atoms(fixer: PDBFixer, residues: list[Residue], seed: int, record: Record) -> None:
    fixer.findMissingAtoms()
    for residue in fixer.topology.residues():
        names = [atom.name for atom in fixer.missingAtoms.get(residue, [])]
        if names := names + fixer.missingTerminals.get(residue, []):
            record.note("Heavy atoms added", f"{residues[residue.index]}: {' '.join(names)}")
    if fixer.missingAtoms or fixer.missingTerminals:
        fixer.addMissingAtoms(seed=seed % (2**31 - 1) + 1)  # to OpenMM, 0 means unseeded


def _add_hydrogens(
    modeller: app.Modeller,
    residues: list[Residue],
    variants: dict[Residue, str | None],
    ph: float | None,
    platform: openmm.Platform | None,
    record: Record,
) -> None:
    """Not through PDBFixer, which would look every other molecule up on the web."""

    rebuilt = {k for k, each in enumerate(residues) if each in variants or each.name == "HOH"}

    def hydrogens() -> set[tuple[int, str]]:
        atoms = (a for a in modeller.topology.atoms() if a.residue.index in rebuilt)
        return {(atom.residue.index, atom.name) for atom in atoms if atom.element is app.element.hydrogen}

    if ph is not None:  # or Modeller would read the tautomer from them
        on_rings = ("HD1", "HE2")
        modeller.delete(
            [a for a in modeller.topology.atoms() if a.residue.name == "HIS" and a.name in on_rings]
        )
    before = hydrogens()
    # To Modeller, CYX is any cysteine without HG.
    asked = ["CYX" if (variant := variants.get(each)) == "CYM" else variant for each in residues]
    found = modeller.addHydrogens(pH=NEUTRAL, variants=asked, platform=platform)
    after = hydrogens()
    record.note("Hydrogens", f"{len(after - before)} added", f"{len(after & before)} kept")
    record.note("Hydrogens", *[f"{len(before - after)} removed"] * bool(before - after))
    states = [(each, variants.get(each) or variant) for each, variant in zip(residues, found, strict=True)]
    source = f"the file's, or else the usual at pH {NEUTRAL:g}" if ph is None else f"the usual at pH {ph:g}"
    record.note(
        "Protonation",
        source,
        *(f"{each} is {variant}" for each, variant in states if variant not in (None, each.name, "CYX")),
    )
