import numpy as np
import openmm
import pytest
from openmm import app

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError

# A three-ring with a tail (0-4), a four-site water (5-8), an ion (9) and a neutral atom (10).
RESIDUES = {
    "RNG": {"A": 12.011, "B": 12.011, "C": 12.011, "D": 12.011, "odd name": 1.008},
    "XYZ": {"P": 15.999, "Q": 1.008, "R": 1.008, "M": 0},
    "ION": {"Z": 65.38},
    "GAS": {"Z": 39.948},
}
SPRINGS = [(0, 1), (1, 2), (0, 2), (2, 3)]
CONSTRAINTS = [(3, 4, 0.11), (5, 6, 0.1), (5, 7, 0.1), (6, 7, 0.16)]
BONDS = [[0, 1], [0, 2], [1, 2], [2, 3], [3, 4], [5, 6], [5, 7], [5, 8]]


def build(topology_bonds):
    topology, system = app.Topology(), openmm.System()
    springs, nonbonded = openmm.HarmonicBondForce(), openmm.NonbondedForce()
    chain = topology.addChain()
    for residue_name, masses in RESIDUES.items():
        residue = topology.addResidue(residue_name, chain)
        for name, mass in masses.items():
            topology.addAtom(name, None, residue)
            system.addParticle(mass)
            nonbonded.addParticle(2 * (residue_name == "ION"), 0.3, 0.1)
    atoms = list(topology.atoms())
    for first, second, *_ in topology_bonds:
        topology.addBond(atoms[second], atoms[first])
    for pair in SPRINGS:
        springs.addBond(*pair, 0.15, 1000)
    for constraint in CONSTRAINTS:
        system.addConstraint(*constraint)
    system.setVirtualSite(8, openmm.ThreeParticleAverageSite(5, 6, 7, 0.8, 0.1, 0.1))
    system.addForce(springs)
    system.addForce(nonbonded)
    return Structure(topology, system)


def groups(labels):
    return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels))


@pytest.mark.parametrize("stated", [SPRINGS + CONSTRAINTS, SPRINGS, []], ids=["all", "settles", "none"])
def test_bonds_and_solvent_whatever_the_topology_states(stated):
    structure = build(stated)
    assert structure.bonds.tolist() == BONDS
    assert groups(structure.molecules) == [[0, 1, 2, 3, 4], [5, 6, 7, 8], [9], [10]]
    assert np.flatnonzero(structure.is_hydrogen).tolist() == [4, 6, 7]
    assert np.flatnonzero(structure.is_water).tolist() == [5, 6, 7, 8]
    assert np.flatnonzero(structure.is_solvent).tolist() == [5, 6, 7, 8, 9]


def test_constraints_and_virtual_sites_make_clusters():
    structure = build([])
    assert structure.virtual_sites == {8: (5, 6, 7)}
    assert structure.constraint_lengths.tolist() == [0.11, 0.1, 0.1, 0.16]
    assert groups(structure.clusters) == [[0], [1], [2], [3, 4], [5, 6, 7, 8], [9], [10]]


def test_sides_of_a_bond():
    structure = build([])
    assert structure.side_of(2, 3).tolist() == [3, 4]
    assert structure.side_of(3, 2).tolist() == [0, 1, 2]
    assert structure.side_of(6, 5).tolist() == [5, 7, 8]
    with pytest.raises(NCMCError, match="in a ring"):
        structure.side_of(0, 1)
    with pytest.raises(NCMCError, match=r"not bonded.*is bonded to :RNG@B, :RNG@C"):
        structure.side_of(0, 3)


def test_a_description_selects_exactly_its_atom():
    structure = build([])
    assert (structure.describe(0), structure.describe(4)) == (":RNG@A", "4")
    assert [structure.select_one(structure.describe(atom)) for atom in range(11)] == list(range(11))
