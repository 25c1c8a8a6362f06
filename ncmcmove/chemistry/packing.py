"""A Topology as a few kilobytes of text, for hosts that store their moves every iteration."""

import base64
import json
import lzma
from collections import defaultdict
from functools import lru_cache

from openmm import app

from ncmcmove.chemistry.numbering import Address, addresses, as_first_read, give_address


def pack_topology(topology: app.Topology) -> str:
    """Each distinct residue is stored once, with its bonds counted from its first atom."""
    bonds = defaultdict(list)
    for first, second in topology.bonds():
        bonds[first.residue.index].append((first.index, second.index))
    kinds, chains, start = dict[str, int](), [], 0
    for chain in topology.chains():
        sequence, previous = [], 0
        for residue in chain.residues():
            atoms = [(atom.name, atom.element and atom.element.symbol) for atom in residue.atoms()]
            number = int(residue.id) if str(residue.id).isdecimal() else None
            own = [(first - start, second - start) for first, second in bonds[residue.index]]
            kind = json.dumps([residue.name, residue.id if number is None else number - previous, atoms, own])
            sequence.append(kinds.setdefault(kind, len(kinds)))
            start, previous = start + len(atoms), previous if number is None else number
        chains.append((chain.id, sequence))
    # As steps from the count, which repeat and so compress. A chain with OpenMM's own name is left out.
    places = [
        (None if chain == residue.chain.id else chain, number - residue.index, code)
        for residue, (chain, number, code) in zip(topology.residues(), addresses(topology), strict=True)
    ]
    return base64.b64encode(lzma.compress(json.dumps([list(kinds), chains, places]).encode())).decode()


@lru_cache(maxsize=1)  # a sampler restores one copy of a move for each of its states
def unpack_topology(text: str) -> app.Topology:
    texts, chains, *later = json.loads(lzma.decompress(base64.b64decode(text)))
    kinds, topology, atoms, bonds = list(map(json.loads, texts)), app.Topology(), list[app.Atom](), []
    for chain_id, sequence in chains:
        chain, number = topology.addChain(chain_id), 0
        for name, step, members, own in (kinds[kind] for kind in sequence):
            number += step if isinstance(step, int) else 0
            residue = topology.addResidue(name, chain, str(number) if isinstance(step, int) else step)
            bonds += [(first + len(atoms), second + len(atoms)) for first, second in own]
            atoms += [
                topology.addAtom(atom, symbol and app.element.get_by_symbol(symbol), residue)
                for atom, symbol in members
            ]
    for first, second in bonds:
        topology.addBond(atoms[first], atoms[second])
    for residue, (name, step, code) in zip(topology.residues(), later[0] if later else [], strict=False):
        give_address(residue, Address(residue.chain.id if name is None else name, residue.index + step, code))
    return topology if later else as_first_read(topology)
