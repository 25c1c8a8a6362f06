"""Unbroken stretches of the polymer, found from its coordinates."""

from itertools import pairwise

import numpy as np
from pdbfixer.pdbfixer import proteinResidues

from ncmcmove.chemistry.preparation.contents import CAPS
from ncmcmove.chemistry.preparation.ligands import Ligand
from ncmcmove.chemistry.preparation.protein_file import Residue
from ncmcmove.chemistry.preparation.record import Record
from ncmcmove.core.errors import NCMCError

# The atoms that tell whether a residue follows another, and how far apart they may be in nm.
_JOINS = (("C", "N", 0.2), ("O3'", "P", 0.22), ("CA", "CA", 0.42))


def unbroken_chains(polymer: list[Residue], ligand: Ligand, record: Record) -> list[list[Residue]]:
    stubs = [each for each in polymer if each.name not in CAPS and len(each.heavy) < 3]
    chains: list[list[Residue]] = []
    for residue in polymer:
        if residue in stubs:
            continue
        if chains and _follows(chains[-1][-1], residue):
            chains[-1].append(residue)
        else:
            chains.append([residue])
    lone = [chain[0] for chain in chains if len(chain) == 1 and chain[0].name in (*proteinResidues, *CAPS)]
    chains = [chain for chain in chains if chain[0] not in lone]
    if not chains:
        raise NCMCError("The protein has no two joined residues with a backbone. It needs all heavy atoms.")
    record.warn("Removed for having under three atoms, or no neighbour", *map(str, stubs + lone))
    record.warn(
        "Chain breaks, left open with charged ends unless capped",
        *(
            _describe_break(before[-1], after[0], ligand)
            for before, after in pairwise(chains)
            if before[-1].address.chain == after[0].address.chain
        ),
    )
    for chain in chains:
        if len(chain) > 2 and _gap(chain[-1], "C", chain[0], "N") < 0.16:
            raise NCMCError(f"{chain[-1]} is bonded to {chain[0]}. Cyclic peptides are not supported.")
        for residue in chain[:-1]:
            residue.drop("OXT")
    return chains


def _gap(first: Residue, first_atom: str, second: Residue, second_atom: str) -> float:
    here, there = first.at(first_atom), second.at(second_atom)
    return np.nan if here is None or there is None else float(np.linalg.norm(here - there))


def _follows(first: Residue, second: Residue) -> bool:
    if first.name in CAPS[1:] or second.name == CAPS[0]:
        return False
    for first_atom, second_atom, longest in _JOINS:
        if not np.isnan(gap := _gap(first, first_atom, second, second_atom)):
            return gap < longest
    return False


def _describe_break(before: Residue, after: Residue, ligand: Ligand) -> str:
    missing = after.address.number - before.address.number - 1
    ends = np.concatenate([before.heavy, after.heavy])
    distance = 10 * np.linalg.norm(ends[:, None] - ligand.heavy(), axis=2).min()
    count = f"{missing} missing and not built, " if missing > 0 else ""
    return f"{before} to {after} ({count}{distance:.0f} angstrom from the ligand)"
