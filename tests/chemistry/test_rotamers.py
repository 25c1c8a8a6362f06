import itertools
from importlib.util import find_spec
from pathlib import Path

import mdtraj
import numpy as np
import pytest

from ncmcmove.chemistry.loading import load
from ncmcmove.chemistry.rotamers import find_chis
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.units import plain_array

T4L = Path(find_spec("openmmtools").origin).parent / "data" / "T4-lysozyme-L99A-implicit"


@pytest.fixture
def t4l():
    model = load(T4L / "complex.prmtop", T4L / "complex.crd")
    return Structure(model.topology, model.system, plain_array(model.positions))


def turn(angle):
    return np.degrees(np.abs(np.angle(np.exp(1j * np.asarray(angle)))))


def test_chis_are_the_standard_dihedrals_and_a_crystal_sits_in_their_wells(t4l):
    chis = find_chis(t4l, np.arange(t4l.n_atoms))
    frame = mdtraj.Trajectory(t4l.positions[None], mdtraj.Topology.from_openmm(t4l.topology))
    angles = {}
    for compute in (mdtraj.compute_chi1, mdtraj.compute_chi2, mdtraj.compute_chi3, mdtraj.compute_chi4):
        for atoms, angle in zip(compute(frame)[0].tolist(), compute(frame)[1][0], strict=True):
            if frame.topology.atom(atoms[0]).residue.name != "PRO":
                angles[tuple(atoms)] = angle
    assert {chi.rotor.dihedral for chi in chis} == set(angles)
    assert np.median([turn(angles[chi.rotor.dihedral] - np.array(chi.wells)).min() for chi in chis]) < 15
    for chi in chis:
        assert min(turn(first - second) for first, second in itertools.combinations(chi.wells, 2)) > 60


def test_one_atom_brings_its_whole_residue(t4l):
    (chi,) = find_chis(t4l, t4l.select(":111@O"))
    assert (chi.label, chi.residue, chi.number) == ("VAL111 chi1", 110, 1)
    assert chi.rotor.side.tolist() == t4l.select(":111@CB,HB,CG?,HG*").tolist()
    assert find_chis(t4l, t4l.select(":GLY,ALA,PRO,TMP")) == []


def test_other_names_for_residues_and_atoms(t4l):
    expected = [chi.rotor for chi in find_chis(t4l, np.arange(t4l.n_atoms))]
    names = {"VAL": "NVAL", "ASP": "AS4", "GLU": "CGLH", "LYS": "LSN", "HIS": "HSP", "HIE": "HSE"}
    for atom in t4l.topology.atoms():
        atom.residue.name = names.get(atom.residue.name, atom.residue.name)
        if (atom.residue.name, atom.name) == ("ILE", "CD1"):
            atom.name = "CD"
    renamed = Structure(t4l.topology, t4l.system)
    assert [chi.rotor for chi in find_chis(renamed, np.arange(t4l.n_atoms))] == expected


@pytest.mark.parametrize("partner", [":1@SD", ":TMP@C1"], ids=["same chain", "other molecule"])
def test_a_tethered_cysteine_has_no_chi(t4l, partner):
    oxygen, atoms = int(t4l.select(":SER@OG")[0]), list(t4l.topology.atoms())
    atoms[oxygen].name, atoms[oxygen].residue.name = "SG", "CYS"
    assert len(find_chis(Structure(t4l.topology, t4l.system), np.array([oxygen]))) == 1
    t4l.topology.addBond(atoms[oxygen], atoms[t4l.select_one(partner)])
    assert find_chis(Structure(t4l.topology, t4l.system), np.array([oxygen])) == []
