"""What a Topology and its System say about the atoms, as arrays."""

import re
from functools import cache, cached_property

import numpy as np
import openmm
from openmm import app
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ncmcmove.arrays import Bools, Floats, Ints
from ncmcmove.chemistry import selections
from ncmcmove.chemistry.model import check_match
from ncmcmove.chemistry.selections import Names
from ncmcmove.errors import NCMCError
from ncmcmove.units import plain

_NAME_FOR_MASK = re.compile(r"(?=.*[A-Za-z])[A-Za-z0-9+'_-]+")
# Alkali metals, alkaline earths and halogens: alone, they are ions whichever force holds their charge.
_ION_ELEMENTS = (3, 11, 19, 37, 55, 4, 12, 20, 38, 56, 9, 17, 35, 53)


def graph(pairs: Ints, size: int) -> csr_array:
    """The symmetric adjacency matrix of some pairs."""
    ends = np.concatenate([pairs, pairs[:, ::-1]]).astype(np.int32).T
    return coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size)).tocsr()


def _pairs(pairs: list[tuple[int, int]]) -> Ints:
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


class Structure:
    """Bonds, molecules, solvent and selections. Each array is computed once, when first needed.

    `positions` and `box` are in nm; only distance masks need them.
    """

    def __init__(
        self,
        topology: app.Topology,
        system: openmm.System,
        positions: Floats | None = None,
        box: Floats | None = None,
    ) -> None:
        check_match(topology, system)
        self.topology = topology
        self.system = system
        self.positions = positions
        self.box = box
        self.n_atoms: int = system.getNumParticles()

    @cached_property
    def _atoms(self) -> list[app.Atom]:
        return list(self.topology.atoms())

    @cached_property
    def atom_names(self) -> Names:
        return np.array([atom.name for atom in self._atoms], dtype=str)

    @cached_property
    def residue_names(self) -> Names:
        """One name for each residue."""
        return np.array([residue.name for residue in self.topology.residues()], dtype=str)

    @cached_property
    def residue_index(self) -> Ints:
        return np.array([atom.residue.index for atom in self._atoms], dtype=np.int64)

    @cached_property
    def masses(self) -> Floats:
        # The bindings always answer in OpenMM's own units, and converting each value would be slow.
        return np.array([self.system.getParticleMass(atom)._value for atom in range(self.n_atoms)])

    @cached_property
    def atomic_numbers(self) -> Ints:
        """From the topology, else from a mass that matches an element's; 0 where there is neither."""

        @cache
        def from_mass(mass: float) -> int:
            element = app.Element.getByMass(mass) if mass > 0 else None
            return element.atomic_number if element and abs(plain(element.mass) / mass - 1) < 0.002 else 0

        numbers = [
            atom.element.atomic_number if atom.element else from_mass(self.masses[atom.index])
            for atom in self._atoms
        ]
        return np.where(self.is_virtual, 0, np.array(numbers, dtype=np.int64))

    @cached_property
    def _constraint_table(self) -> Floats:
        rows = map(self.system.getConstraintParameters, range(self.system.getNumConstraints()))
        return np.array([(first, second, length._value) for first, second, length in rows]).reshape(-1, 3)

    @cached_property
    def constraints(self) -> Ints:
        return self._constraint_table[:, :2].astype(np.int64)

    @cached_property
    def constraint_lengths(self) -> Floats:
        return self._constraint_table[:, 2].copy()

    @cached_property
    def virtual_sites(self) -> dict[int, tuple[int, ...]]:
        """The parents of each virtual site."""
        sites = {
            i: self.system.getVirtualSite(i) for i in range(self.n_atoms) if self.system.isVirtualSite(i)
        }
        return {i: tuple(map(site.getParticle, range(site.getNumParticles()))) for i, site in sites.items()}

    @cached_property
    def is_virtual(self) -> Bools:
        return np.isin(np.arange(self.n_atoms), list(self.virtual_sites))

    @cached_property
    def _stated_bonds(self) -> Ints:
        pairs = _pairs([(first.index, second.index) for first, second in self.topology.bonds()])
        # GROMACS' [ settles ] and [ constraints ] join atoms in the System alone.
        implied = self._bonds_of_system(with_springs=len(pairs) == 0)
        unbonded = np.bincount(pairs.ravel(), minlength=self.n_atoms) == 0
        pairs = np.concatenate([pairs, implied[unbonded[implied].any(axis=1)]])
        ties = _pairs([(parents[0], site) for site, parents in self.virtual_sites.items()])
        pairs = np.sort(np.concatenate([pairs[~self.is_virtual[pairs].any(axis=1)], ties]), axis=1)
        _, first_mention = np.unique(pairs[:, 0] * self.n_atoms + pairs[:, 1], return_index=True)
        return pairs[first_mention]

    def _bonds_of_system(self, with_springs: bool) -> Ints:
        springs = [
            force.getBondParameters(bond)
            for force in self.system.getForces()
            if with_springs and isinstance(force, openmm.HarmonicBondForce)
            for bond in range(force.getNumBonds())
        ]
        pairs = np.concatenate([_pairs([spring[:2] for spring in springs]), self.constraints])
        lengths = np.concatenate([[spring[2]._value for spring in springs], self.constraint_lengths])
        # A hydrogen has one bond. Its longer links are angle constraints or Urey-Bradley terms.
        shortest = np.full(self.n_atoms, np.inf)
        np.minimum.at(shortest, pairs, lengths[:, None])
        return pairs[~(self.is_hydrogen[pairs] & (lengths[:, None] > 1.2 * shortest[pairs])).any(axis=1)]

    @cached_property
    def bonds(self) -> Ints:
        """Chemical bonds, each once, and a tie from each virtual site to its first parent."""
        pairs = self._stated_bonds
        return pairs[~(self.is_hydrogen & self.is_water)[pairs].all(axis=1)]

    @cached_property
    def _bond_graph(self) -> csr_array:
        return graph(self.bonds, self.n_atoms)

    def _labels(self, *pairs: Ints) -> Ints:
        _, labels = connected_components(graph(np.concatenate(pairs), self.n_atoms), directed=False)
        return labels.astype(np.int64)

    @cached_property
    def clusters(self) -> Ints:
        """A label for each atom, shared by atoms that constraints or a virtual site hold together."""
        ties = [(parent, site) for site, parents in self.virtual_sites.items() for parent in parents]
        return self._labels(self.constraints, _pairs(ties))

    @cached_property
    def molecules(self) -> Ints:
        """A label for each atom, shared by the atoms of a molecule."""
        return self._labels(self._stated_bonds, self.constraints)

    def _count_in_molecule(self, counted: Bools) -> Ints:
        return np.bincount(self.molecules[counted], minlength=self.n_atoms)[self.molecules]

    @cached_property
    def is_hydrogen(self) -> Bools:
        return self.atomic_numbers == 1

    @cached_property
    def is_water(self) -> Bools:
        """Molecules of one oxygen, two hydrogens and any virtual sites."""
        count = self._count_in_molecule
        oxygens, hydrogens = count(self.atomic_numbers == 8), count(self.is_hydrogen)
        return (oxygens == 1) & (hydrogens == 2) & (count(~self.is_virtual) == 3)

    @cached_property
    def is_solvent(self) -> Bools:
        """Water and monatomic ions."""
        alone = (self._count_in_molecule(~self.is_virtual) == 1) & ~self.is_virtual
        ions = alone & np.isin(self.atomic_numbers, _ION_ELEMENTS)
        for force in self.system.getForces():
            if isinstance(force, openmm.NonbondedForce):
                for atom in np.flatnonzero(alone & ~ions).tolist():
                    ions[atom] = force.getParticleParameters(atom)[0]._value != 0
        return self.is_water | (self._count_in_molecule(ions) > 0)

    @cached_property
    def residues_numbered(self) -> dict[str, list[app.Residue]]:
        """The solute's residues by the number in the input file, one for each chain that has it."""
        solvent, by_chain = (
            np.bincount(self.residue_index, self.is_solvent) > 0,
            dict[str, dict[int, app.Residue]](),
        )
        for residue in self.topology.residues():
            if residue.index < len(solvent) and not solvent[residue.index]:
                by_chain.setdefault(str(residue.id).strip(), {}).setdefault(residue.chain.index, residue)
        return {number: list(chains.values()) for number, chains in by_chain.items()}

    def has_plain_site(self, atom: int) -> bool:
        """Whether a virtual site is one of the usual kinds, on at most four real atoms."""
        parents, kind = self.virtual_sites[atom], type(self.system.getVirtualSite(atom)).__name__
        usual = kind.endswith(("AverageSite", "OutOfPlaneSite", "LocalCoordinatesSite"))
        return usual and len(parents) <= 4 and not any(parent in self.virtual_sites for parent in parents)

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
        """A selection of exactly this atom: a mask if its name allows one, else its index."""
        name, residue = str(self.atom_names[atom]), self.residue_index[atom]
        in_residue = self.residue_index == residue
        if not _NAME_FOR_MASK.fullmatch(name) or np.sum(self.atom_names[in_residue] == name) > 1:
            return str(atom)
        where = self.describe_residue(int(residue))
        return f"{where}@{name}" if where.startswith(":") else f'{where} and name "{name}"'

    def describe_residue(self, residue: int) -> str:
        """A selection of exactly this residue: by name if it is a molecule of its own and the only such."""
        name, in_residue = str(self.residue_names[residue]), self.residue_index == residue
        in_polymer = (self.molecules[~in_residue] == self.molecules[in_residue.argmax()]).any()
        if in_polymer or np.sum(self.residue_names == name) > 1 or not _NAME_FOR_MASK.fullmatch(name):
            ambiguous = len(self.residues_numbered.get(str(residue + 1), [])) > 1
            return f"resid {residue}" if ambiguous else f":{residue + 1}"
        return f":{name}"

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
