"""Selecting atoms, naming them, and walking along their bonds."""

import re
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ncmcmove.chemistry import selections
from ncmcmove.chemistry.atom_table import AtomTable, graph
from ncmcmove.chemistry.numbering import is_as_first_read
from ncmcmove.chemistry.residue_terms import by_address
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError

_NAME_FOR_MASK = re.compile(r"(?=.*[A-Za-z])[A-Za-z0-9+'_-]+")


class Structure(AtomTable):
    """Bonds, molecules, solvent and selections. Each array is computed once, when first needed.

    `positions` and `box` are in nm; only distance masks need them.
    """

    def select(self, selection: object) -> Ints:
        """The sorted atoms of an Amber mask, an MDTraj expression, a 0-based index or a list of them."""
        return selections.select(self, selection)

    def select_one(self, selection: object) -> int:
        atoms = self.select(selection)
        if len(atoms) > 1:
            listed = ", ".join(map(self.describe, atoms[:4])) + (", ..." if len(atoms) > 4 else "")
            raise NCMCError(f"{selection!r} must select one atom, but selects {len(atoms)}: {listed}.")
        return int(atoms[0])

    def describe(self, atom: int) -> str:
        """A selection of exactly this atom: by its name if that is possible, else its index."""
        name, residue = str(self.atom_names[atom]), self.residue_index[atom]
        in_residue = self.residue_index == residue
        if not _NAME_FOR_MASK.fullmatch(name) or np.sum(self.atom_names[in_residue] == name) > 1:
            return str(atom)
        where = self.describe_residue(int(residue))
        return f"{where}@{name}" if where.startswith(":") else f'{where} and name "{name}"'

    def describe_residue(self, residue: int) -> str:
        """A selection of exactly this residue.

        By name if it is a molecule of its own and the only such, else by the file's number for it.
        """
        name, in_residue = str(self.residue_names[residue]), self.residue_index == residue
        in_polymer = (self.molecules[~in_residue] == self.molecules[in_residue.argmax()]).any()
        if not in_polymer and np.sum(self.residue_names == name) == 1 and _NAME_FOR_MASK.fullmatch(name):
            return f":{name}"
        ambiguous = len(self.residues_numbered.get(str(residue + 1), [])) > 1
        if (ambiguous or self.is_renumbered(residue)) and not is_as_first_read(self.topology):
            return by_address(self, residue)
        return f"resid {residue}" if ambiguous else f":{residue + 1}"

    def residue_title(self, residue: int) -> str:
        """VAL111, or with the count beside the file's chain and number where they differ: B/VAL6 (:111)."""
        name, address = self.residue_names[residue], self.addresses[residue]
        if not self.is_renumbered(residue) or is_as_first_read(self.topology):
            return f"{name}{residue + 1}"
        namesakes = [k for k in self.residues_by_number[address.number] if self.is_solute_residue[k]]
        shared = address.chain and any(self.addresses[k].chain != address.chain for k in namesakes)
        return f"{f'{address.chain}/' if shared else ''}{name}{address.numeral} (:{residue + 1})"

    def by_molecule(self, selection: Any) -> list[tuple[Any, Ints]]:
        """The selection and its atoms, or if it spans several molecules, a selection for each."""
        atoms = self.select(selection)
        parts = [atoms[self.molecules[atoms] == label] for label in np.unique(self.molecules[atoms])]
        return [(selection if len(parts) == 1 else self._describe_all(part), part) for part in parts]

    def _describe_all(self, atoms: Ints) -> str | list[int]:
        residue = int(self.residue_index[atoms[0]])
        if np.array_equal(atoms, np.flatnonzero(self.residue_index == residue)):
            return self.describe_residue(residue)
        return f"@{atoms[0] + 1}-{atoms[-1] + 1}" if np.ptp(atoms) < len(atoms) else atoms.tolist()

    @property
    def movable_solute_count(self) -> int:
        return int(np.count_nonzero(~self.is_solvent & (self.masses > 0)))

    def can_turn_whole(self, atoms: Ints) -> bool:
        """Whether these are all the atoms of one molecule, and more than one."""
        whole = np.flatnonzero((self.molecules == self.molecules[atoms[0]]) & ~self.is_virtual)
        return len(whole) > 1 and np.array_equal(whole, atoms[~self.is_virtual[atoms]])

    def neighbours(self, atom: int) -> list[int]:
        """The real atoms bonded to this one."""
        bonded = self._bond_graph.indices[self._bond_graph.indptr[atom] : self._bond_graph.indptr[atom + 1]]
        return sorted(bonded[~self.is_virtual[bonded]].tolist())

    def _reached_without_bond(self, first: int, second: int) -> Ints:
        bonds = self.bonds[self.molecules[self.bonds[:, 0]] == self.molecules[second]]
        others = bonds[(bonds != sorted((first, second))).any(axis=1)]
        reached = breadth_first_order(graph(others, self.n_atoms), second, return_predecessors=False)
        return np.sort(reached).astype(np.int64)

    def in_ring(self, first: int, second: int) -> bool:
        """Whether two bonded atoms are also joined some other way."""
        return first in self._reached_without_bond(first, second)

    def side_of(self, first: int, second: int) -> Ints:
        """The sorted atoms on the second atom's side of a bond, the second atom included."""
        first, second = self.select_one(first), self.select_one(second)
        if second not in self.neighbours(first):
            bonded = ", ".join(map(self.describe, self.neighbours(first))) or "nothing"
            raise NCMCError(
                f"Atoms {self.describe(first)} and {self.describe(second)} are not bonded. "
                f"{self.describe(first)} is bonded to {bonded}."
            )
        side = self._reached_without_bond(first, second)
        if first in side:
            raise NCMCError(
                f"The bond between {self.describe(first)} and {self.describe(second)} is in a ring, "
                "so neither side can turn."
            )
        return side
