import math

import numpy as np
import openmm
import pytest
from openmm import app
from rdkit import Chem

from ncmcmove.chemistry.loading import load
from ncmcmove.chemistry.molecules import ligand_molecule
from ncmcmove.chemistry.rotors import find_rotors, named_rotor
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError


def build(smiles, hydrogens=True):
    """A structure that knows elements, connectivity and net charge only, and all of its atoms."""
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles)) if hydrogens else Chem.MolFromSmiles(smiles)
    topology, system, nonbonded = app.Topology(), openmm.System(), openmm.NonbondedForce()
    residue = topology.addResidue("LIG", topology.addChain())
    atoms = []
    for atom in molecule.GetAtoms():
        element = app.Element.getByAtomicNumber(atom.GetAtomicNum())
        atoms.append(topology.addAtom(f"{element.symbol}{atom.GetIdx()}", element, residue))
        system.addParticle(element.mass)
        nonbonded.addParticle(Chem.GetFormalCharge(molecule) / molecule.GetNumAtoms(), 0.3, 0.1)
    for bond in molecule.GetBonds():
        topology.addBond(atoms[bond.GetBeginAtomIdx()], atoms[bond.GetEndAtomIdx()])
    system.addForce(nonbonded)
    return Structure(topology, system), np.arange(len(atoms))


@pytest.mark.parametrize(
    ("smiles", "bonds"),
    [
        ("Cc1ccc(O)cc1", []),
        ("CC=CC", []),
        ("CCC#CCC", []),
        ("CCC(=O)NCC", [(1, 2), (4, 5)]),
        ("CCC=CC=CC", [(1, 2), (3, 4)]),
        ("FC(F)(F)c1ccccc1C(C)(C)C", []),
        ("c1ccccc1[N+](=O)[O-]", [(5, 6)]),
        ("c1ccccc1S(=O)(=O)NC", [(5, 6), (6, 9)]),
        ("CCNC(N)=[NH2+]", [(1, 2)]),
        ("[NH3+]CCC(=O)[O-]", [(1, 2), (2, 3)]),
        ("C1CCCCC1C1CC1", [(5, 6)]),
    ],
)
def test_which_bonds_rotate(smiles, bonds):
    assert [tuple(sorted(rotor.bond)) for rotor in find_rotors(*build(smiles))] == bonds


@pytest.mark.parametrize(
    "smiles",
    [
        "O=[N+]([O-])c1cc([N+](=O)[O-])cc([N+](=O)[O-])c1",
        "C[n+]1ccccc1CC(=O)[O-]",
        "Nc1cccc(-c2sc(C(=O)[O-])c(OCC(=O)[O-])c2Br)c1",
        "Nc1ncnc2c1ncn2C1OC(COP(=O)([O-])OP(=O)([O-])OP(=O)([O-])[O-])C(O)C1O",
        "CS(=O)c1ccc(S(N)(=O)=O)cc1C#N",
        "Cc1nn[n-]n1",
        "CC(=O)" + "NC(CS)C(=O)" * 12 + "[O-]",
    ],
)
def test_hard_groups_are_perceived(smiles):
    perceived = ligand_molecule(*build(smiles))
    assert Chem.MolToInchi(perceived, "-SNon") == Chem.MolToInchi(Chem.MolFromSmiles(smiles), "-SNon")


def test_the_smaller_side_turns_and_flat_rings_flip():
    flip, torsion = find_rotors(*build("c1ccccc1CC1CCCCC1"))
    assert (flip.bond, flip.dihedral, flip.is_ring_flip, len(flip.side)) == ((6, 5), (7, 6, 5, 0), True, 11)
    assert (torsion.bond, torsion.is_ring_flip) == ((7, 6), False)
    assert not named_rotor(build("c1ccccc1CC1CCCCC1")[0], 6, 7).is_ring_flip


def test_a_template_overrules_perception(tmp_path):
    ligand = build("CCCCC", hydrogens=False)
    assert [rotor.bond for rotor in find_rotors(*ligand)] == [(2, 1), (2, 3)]
    assert len(find_rotors(*ligand, smiles="CC=CCC")) == 1
    Chem.MolToMolFile(Chem.MolFromSmiles("CC=CCC"), str(tmp_path / "ligand.sdf"))
    assert len(find_rotors(*ligand, sdf=tmp_path / "ligand.sdf")) == 1
    matched = ligand_molecule(*build("[O-]C(=O)c1ccncc1"), smiles="n1ccc(cc1)C([O-])=O")
    assert Chem.MolToSmiles(Chem.RemoveHs(matched)) == Chem.CanonSmiles("[O-]C(=O)c1ccncc1")


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ({"smiles": "CCC"}, "does not match"),
        ({"smiles": "CC=CC"}, "does not match"),
        ({"smiles": "C(("}, "cannot read"),
        ({"sdf": "absent.sdf"}, "does not exist"),
        ({"smiles": "CCCC", "sdf": "absent.sdf"}, "not both"),
    ],
)
def test_bad_templates(template, message):
    with pytest.raises(NCMCError, match=message):
        find_rotors(*build("CCCC"), **template)


def test_part_of_a_molecule_keeps_its_rings_closed():
    structure, _ = build("C1CCCCCCC1")
    assert find_rotors(structure, np.arange(5)) == []


def test_a_named_bond_may_be_double_but_must_turn_something():
    structure, _ = build("CC=CC#N")
    angles = openmm.HarmonicAngleForce()
    angles.addAngle(2, 3, 4, math.pi, 100)
    structure.system.addForce(angles)
    assert named_rotor(structure, 1, 2).dihedral == (0, 1, 2, 3)
    assert named_rotor(structure, 5, 0).dihedral is None
    for bond in ((0, 5), (2, 3)):
        with pytest.raises(NCMCError, match="Nothing would turn"):
            named_rotor(structure, *bond)


@pytest.mark.parametrize(
    ("folder", "files", "bond"),
    [
        ("cdk2_ligand4", ("system.prmtop.gz", "system.rst7.gz"), (4854, 4858)),
        ("ptp1b", ("system.top", "system.gro"), (5484, 5488)),
    ],
)
def test_published_flips_are_found(data, folder, files, bond):
    model = load(*(data / folder / name for name in files))
    structure = Structure(model.topology, model.system)
    assert bond in [
        rotor.bond for rotor in find_rotors(structure, structure.select(":LIG")) if rotor.is_ring_flip
    ]
