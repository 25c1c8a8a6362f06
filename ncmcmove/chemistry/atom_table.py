"""What a Topology and its System say about the atoms, as arrays."""

from functools import cache, cached_property

import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import app
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from ncmcmove.chemistry.model import check_match
from ncmcmove.chemistry.numbering import Address, addresses
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.units import plain

Names = NDArray[np.str_]

# Alkali metals, alkaline earths and halogens: alone, they are ions whichever force holds their charge.
_ION_ELEMENTS = (3, 11, 19, 37, 55, 4, 12, 20, 38, 56, 9, 17, 35, 53)
# In nm, a quarter above the covalent radii of no element, hydrogen, the next two periods, and the rest.
_COVALENT_REACH = 1.25 * np.array([np.nan, 0.037, 0.077, 0.11, 0.14])
_SHORTEST_BOND = 0.05


def graph(pairs: Ints, size: int) -> csr_array:
    """The symmetric adjacency matrix of some pairs."""
    ends = np.concatenate([pairs, pairs[:, ::-1]]).astype(np.int32).T
    return coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size)).tocsr()


def _pairs(pairs: list[tuple[int, int]]) -> Ints:
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


class AtomTable:
    """Names, bonds, molecules and solvent. Each array is computed once, when first needed.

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
        self.doubts_told: set[str] = set()  # the warnings about its selections so far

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
        """A virtual site belongs to its first parent's residue, wherever the file lists it."""
        index = np.array([atom.residue.index for atom in self._atoms], dtype=np.int64)
        for site, parents in self.virtual_sites.items():
            if index[site] not in index[list(parents)]:
                index[site] = index[parents[0]]
        return index

    @cached_property
    def addresses(self) -> list[Address]:
        """What the input file calls each residue."""
        return addresses(self.topology)

    @cached_property
    def chain_index(self) -> list[int]:
        """One for each residue."""
        return [residue.chain.index for residue in self.topology.residues()]

    @cached_property
    def residues_by_number(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for residue, address in enumerate(self.addresses):
            found.setdefault(address.number, []).append(residue)
        return found

    def is_renumbered(self, residue: int) -> bool:
        """Whether the file's number for a residue is not its count from 1."""
        return self.addresses[residue][1:] != (residue + 1, "")

    @cached_property
    def is_solute_residue(self) -> Bools:
        count = len(self.residue_names)
        atoms, solvent = (np.bincount(self.residue_index, each, count) for each in (None, self.is_solvent))
        return (atoms > 0) & (solvent == 0)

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
        pairs = np.concatenate([pairs, self._bonds_of_system(pairs)])
        ties = _pairs([(parents[0], site) for site, parents in self.virtual_sites.items()])
        pairs = np.sort(np.concatenate([pairs[~self.is_virtual[pairs].any(axis=1)], ties]), axis=1)
        _, first_mention = np.unique(pairs[:, 0] * self.n_atoms + pairs[:, 1], return_index=True)
        return pairs[first_mention]

    @cached_property
    def _springs(self) -> Floats:
        rows = (
            force.getBondParameters(bond)
            for force in self.system.getForces()
            if isinstance(force, openmm.HarmonicBondForce)
            for bond in range(force.getNumBonds())
        )
        return np.array([(first, second, length._value) for first, second, length, _ in rows]).reshape(-1, 3)

    def _bonds_of_system(self, stated: Ints) -> Ints:
        """Springs and constraints as short as a covalent bond, and longer ones of atoms that have no bond."""
        table = np.concatenate([self._springs, self._constraint_table])
        pairs, lengths = table[:, :2].astype(np.int64), table[:, 2]
        reach = _COVALENT_REACH[np.digitize(self.atomic_numbers, [1, 3, 11, 19])][pairs].sum(axis=1)
        covalent = (lengths > _SHORTEST_BOND) & (lengths < reach)
        unbonded = np.bincount(stated.ravel(), minlength=self.n_atoms) == 0
        # Where the topology has bonds, a long spring between known elements is a restraint.
        trusted = (np.arange(len(pairs)) >= len(self._springs)) | np.isnan(reach) | (len(stated) == 0)
        longer = trusted & ~covalent & unbonded[pairs].any(axis=1)
        # A hydrogen has one bond. Its longer links are angle constraints or Urey-Bradley terms.
        shortest = np.full(self.n_atoms, np.inf)
        np.minimum.at(shortest, pairs, lengths[:, None])
        longer &= ~(self.is_hydrogen[pairs] & (lengths[:, None] > 1.2 * shortest[pairs])).any(axis=1)
        if longer.any():  # and so is any link across two bonds
            bonded = graph(pairs[covalent], self.n_atoms)
            first, second = pairs[longer].T
            longer[longer] = np.ravel(bonded[first].multiply(bonded[second]).sum(axis=1)) == 0
        return pairs[covalent | longer]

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
        """The solute's residues by the number that OpenMM read, one for each chain that has it."""
        by_chain: dict[str, dict[int, app.Residue]] = {}
        for residue in self.topology.residues():
            if self.is_solute_residue[residue.index]:
                by_chain.setdefault(str(residue.id).strip(), {}).setdefault(residue.chain.index, residue)
        return {number: list(chains.values()) for number, chains in by_chain.items()}

    def has_plain_site(self, atom: int) -> bool:
        """Whether a virtual site is one of the usual kinds, on at most four real atoms."""
        parents, kind = self.virtual_sites[atom], type(self.system.getVirtualSite(atom)).__name__
        usual = kind.endswith(("AverageSite", "OutOfPlaneSite", "LocalCoordinatesSite"))
        return usual and len(parents) <= 4 and not any(parent in self.virtual_sites for parent in parents)
