"""Files as people have them, up to the mended solute. None of this needs the OpenFF packages."""

import gzip
import io
from functools import cache

import numpy as np
import openmm
import pytest
from openmm import app
from rdkit import Chem
from rdkit.Chem import AllChem

import ncmcmove as nm
from ncmcmove.chemistry.preparation import parameters
from ncmcmove.chemistry.preparation.assembly import mended_solute
from ncmcmove.chemistry.preparation.ligands import chosen_ligand
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.chemistry.preparation.record import Record
from ncmcmove.core.units import plain_array

from helpers.commands import invoke
from helpers.crystal import (
    Atom,
    as_atoms,
    beside,
    mmcif_text,
    mol2_text,
    moved,
    pdb_text,
    peptide,
    places,
    posed,
    sdf_text,
    write_inputs,
)

SMILES = Chem.CanonSmiles("C[C@H](O)c1ccccc1")
FAR = np.array([0, 0, 40.0])


@cache
def amber():
    return app.ForceField("amber14/protein.ff14SB.xml", "amber14/tip3p.xml")


class Mended:
    def __init__(self, modeller, record):
        self.topology, self.positions = modeller.topology, 10 * plain_array(modeller.positions)
        self.record = "\n".join(f"{key}: {'; '.join(items)}" for key, items in record.entries.items())
        self.residues = {int(each.id): each for each in self.topology.residues()}
        self.names = [each.name for each in self.topology.residues()]
        # Without the small molecules, Amber must know every residue as it stands.
        rest = app.Modeller(modeller.topology, modeller.positions)
        rest.delete([each for each in self.topology.residues() if each.name in ("LIG", "ADP", "CF1")])
        ions = parameters.ion_templates(amber(), rest.topology)
        forces = amber().createSystem(rest.topology, residueTemplates=ions).getForces()
        (force,) = (each for each in forces if isinstance(each, openmm.NonbondedForce))
        self.charge = round(
            sum(force.getParticleParameters(k)[0]._value for k in range(force.getNumParticles()))
        )

    def atoms(self, number):
        return {atom.name: self.positions[atom.index] for atom in self.residues[number].atoms()}

    def text(self):
        app.PDBFile.writeFile(self.topology, self.positions, text := io.StringIO(), keepIds=True)
        ligand = " LIG ", "CONECT"
        return "".join(
            line for line in text.getvalue().splitlines(True) if not any(w in line for w in ligand)
        )


@pytest.fixture
def mend(tmp_path, monkeypatch):
    monkeypatch.setattr(parameters, "read_forcefield", lambda files: amber())  # read once

    def mend(protein=None, ligand=None, name="protein.pdb", **options):
        protein, ligand = write_inputs(tmp_path, protein, ligand, name)
        settings, record = PreparationOptions(protein=protein, ligand=ligand, **options), Record()
        solute = mended_solute(settings, openmm.Platform.getPlatformByName("Reference"), record)
        return Mended(solute.modeller, record)

    return mend


@pytest.fixture
def read(tmp_path):
    def read(text, choice=None):
        (tmp_path / "ligand").write_bytes(text if isinstance(text, bytes) else text.encode())
        return chosen_ligand(tmp_path / "ligand", choice, Record())

    return read


def without(*unwanted):
    return [a for a in peptide() if a.number not in unwanted and (a.number, a.name) not in unwanted]


def renamed(number, residue):
    return [a._replace(residue=residue) if a.number == number else a for a in peptide()]


def test_a_bare_structure_gets_hydrogens_and_keeps_its_numbers_and_disulfide(mend):
    found = mend()
    assert list(found.residues) == list(range(11, 22))
    assert found.charge == 0
    assert {"H", "H2", "H3"} < set(found.atoms(11))
    assert "HG" not in found.atoms(12) | found.atoms(18)
    assert "Disulfides: A:CYS 12 to A:CYS 18" in found.record
    for atom in peptide():
        np.testing.assert_allclose(found.atoms(atom.number)[atom.name], atom.place, atol=1e-3)


def test_the_files_hydrogens_state_the_protonation_unless_a_ph_is_given(mend):
    acid = mend(ph=3)
    assert acid.charge == 2
    assert "A:HIS 13 is HIP; A:ASP 14 is ASH" in acid.record
    again = mend(acid.text())
    assert again.charge == 2
    assert "Hydrogens: 0 added" in again.record
    np.testing.assert_allclose(again.positions, acid.positions, atol=1e-3)
    assert mend(acid.text(), ph=11).charge == -1
    odd = mend(acid.text().replace(" HB2 ASP", " HQ7 ASP"))
    assert "1 removed for their unknown names; 1 added" in odd.record


def test_a_residues_name_states_its_protonation(mend):
    assert mend(renamed(15, "LYN")).charge == -1


def test_missing_atoms_are_added_and_listed(mend):
    found = mend(without((15, "CE"), (15, "NZ"), (20, "OXT")))
    assert "Heavy atoms added: A:LYS 15: CE NZ; A:GLY 20: OXT" in found.record
    assert np.linalg.norm(found.atoms(15)["CE"] - found.atoms(15)["NZ"]) == pytest.approx(1.48, abs=0.1)


@pytest.mark.parametrize("last", ["NMA", "NH2"])
def test_caps_are_kept(mend, last):
    atoms = without((11, "N"), (20, "C"), (20, "O"), (20, "OXT"), *[(20, "CA")] * (last == "NH2"))
    atoms = [a._replace(residue={11: "ACE", 20: last}.get(a.number, a.residue)) for a in atoms]
    found = mend([a._replace(name="CH3") if (a.number, a.name) == (11, "CA") else a for a in atoms])
    assert (len(found.atoms(11)), len(found.atoms(20))) == (6, 6 if last == "NMA" else 3)
    assert "Heavy atoms added" not in found.record


def test_a_missing_loop_is_reported_and_not_built(mend, caplog):
    sequence = "SEQRES   1 A   12  ALA ALA GLY CYS HIS ASP LYS SER MET CYS VAL GLY\n"
    found = mend(sequence + pdb_text(without(15, 16)))
    assert not {15, 16} & set(found.residues)
    assert "OXT" in found.atoms(14)
    assert "H3" in found.atoms(17)
    assert "A:ASP 14 to A:MET 17 (2 missing and not built" in caplog.text
    assert "missing, and not built: 2 before GLY 11" in found.record


@pytest.mark.parametrize(("name", "write"), [("a.pdb", pdb_text), ("a.cif", mmcif_text)])
def test_the_most_occupied_location_is_chosen(mend, name, write):
    atoms = list(peptide())
    k = next(k for k, a in enumerate(atoms) if a.name == "OG")
    major = atoms[k]._replace(location="B", occupancy=0.7)
    atoms[k : k + 1] = major._replace(location="A", occupancy=0.3, place=major.place + 0.5), major
    found = mend(write(atoms), name=name)
    np.testing.assert_allclose(found.atoms(16)["OG"], major.place, atol=1e-3)
    assert "A:SER 16: B (occupancy 0.70)" in found.record
    assert found.residues[16].chain.id == "A"


def test_crystal_waters_stay_unless_they_overlap_and_additives_go(mend):
    waters = [Atom("O", "HOH", 101, FAR, "O"), Atom("O", "HOH", 102, places(posed())[0] + 0.5, "O")]
    found = mend([*peptide(), *waters, *as_atoms(moved(posed("OCCO"), -FAR), "EDO", 103)])
    assert found.names[10:] == ["LIG", "HOH"]
    assert len(found.atoms(101)) == 3
    assert "Removed for overlapping a ligand: A:HOH 102" in found.record
    assert "additives or stray atoms: A:EDO 103" in found.record


@pytest.mark.parametrize(
    ("ion", "element", "charge", "bare", "protonated"),
    [("ZN", "Zn", 2, "NE2", "HD1"), ("FE", "Fe", 3, "ND1", "HE2"), ("FE2", "Fe", 2, "NE2", "HD1")],
)
def test_a_metal_ion_keeps_its_charge_and_its_histidine_faces_it(
    mend, ion, element, charge, bare, protonated
):
    atoms = [*peptide(), Atom(element.upper(), ion, 30, beside(13, bare, 2.1), element)]
    nitrogen = next(k for k, a in enumerate(atoms, 1) if a.name == bare)
    found = mend(pdb_text(atoms) + f"CONECT{len(atoms):5d}{nitrogen:5d}\n")
    assert found.charge == charge
    assert {"HD1", "HE2"} & set(found.atoms(13)) == {protonated}


def test_the_ligand_and_a_cofactor_in_the_pdb_give_way_to_their_sdfs(mend, tmp_path):
    cofactor = posed("COP(=O)([O-])[O-]", (-1, 0, 0))
    (tmp_path / "cofactor.sdf").write_text(sdf_text(cofactor))
    extra = (
        as_atoms(posed(), "X1Z", 31)
        + as_atoms(cofactor, "ADP", 32)
        + as_atoms(moved(posed(), FAR), "X1Z", 33)
    )
    found = mend([*peptide(), *extra], cofactors=tmp_path / "cofactor.sdf")
    assert found.names[10:] == ["LIG", "ADP"]
    assert "takes the place: A:X1Z 31; A:ADP 32" in found.record
    assert "further copies of the file's ligand: A:X1Z 33" in found.record


def test_an_unknown_residue_is_refused_until_it_is_removed(mend):
    atoms = [*peptide(), *as_atoms(moved(posed("c1ccncc1"), FAR), "QQQ", 40)]
    with pytest.raises(nm.NCMCError, match=r"unknown to the force field: A:QQQ 40.*--remove QQQ"):
        mend(atoms)
    assert "QQQ" not in mend(atoms, remove="qqq").names


def test_a_modified_residue_is_replaced_only_if_asked_or_selenomethionine(mend):
    atoms = renamed(16, "SEP")
    atoms.insert([a.name for a in atoms].index("OG") + 1, Atom("P", "SEP", 16, beside(16, "OG", 1.6), "P"))
    atoms = [a._replace(residue="MSE") if a.number == 17 else a for a in atoms]
    atoms = [a._replace(name="SE", element="Se") if a.name == "SD" else a for a in atoms]
    with pytest.raises(nm.NCMCError, match=r"here: A:SEP 16\. --standardise"):
        mend(atoms)
    found = mend(atoms, standardise=True)
    assert "A:SEP 16 by SER; A:MSE 17 by MET" in found.record
    assert "P" not in found.atoms(16)


def covalent():
    return moved(posed("CF"), beside(16, "OG", 1.43) - places(posed("CF"))[0])


def flat():
    AllChem.Compute2DCoords(molecule := Chem.Mol(posed()))
    return molecule


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda: (None, flat()), "is a 2D drawing"),
        (lambda: (None, moved(posed(), FAR)), r"far from the protein: \d\d\.\d angstrom"),
        (lambda: (None, covalent()), "covalently bound: it is 1.43 angstrom from OG of A:SER 16"),
        (lambda: (None, sdf_text(posed()).replace(" O  ", " R  ")), "attachment point"),
        (lambda: (None, posed("OB(O)c1ccccc1")), "the element B, which the force field"),
        (lambda: ([*peptide(), Atom("AU", "AU", 30, FAR, "Au")], None), "lacks an ion of the element gold"),
        (lambda: (None, posed("C[NH3+].[Cl-]")), "2 unconnected parts"),
        (lambda: (None, sdf_text(posed())[:400]), "RDKit cannot read it"),
        (lambda: (None, "c1ccccc1 benzene\n"), "neither an SDF nor a MOL2"),
        (lambda: (sdf_text(posed()), None), "holds no atoms"),
        (lambda: (as_atoms(posed(), "LIG", 1), None), "holds no protein"),
    ],
)
def test_what_cannot_be_prepared_is_named(mend, inputs, message):
    with pytest.raises(nm.NCMCError, match=message):
        mend(*inputs())


@pytest.mark.parametrize(
    "write",
    [
        lambda m: Chem.MolToMolBlock(m),
        lambda m: sdf_text(Chem.RemoveHs(m)),
        lambda m: sdf_text(m).replace("probe", "").lstrip("\n") + "\n\n",
        lambda m: Chem.MolToV3KMolBlock(m),
        lambda m: gzip.compress(sdf_text(m).replace("\n", "\r\n").encode("utf-8-sig")),
        mol2_text,
    ],
    ids=["no closing line", "no hydrogens", "no title line", "V3000", "packed from Windows", "MOL2"],
)
def test_a_ligand_keeps_its_chemistry_and_pose_in_every_form(read, write):
    ligand = read(write(posed()))
    assert (ligand.smiles, len(ligand.poses[0])) == (SMILES, 19)
    np.testing.assert_allclose(10 * ligand.heavy(), places(Chem.RemoveHs(posed())), atol=1e-3)


def test_different_ligands_are_listed_and_poses_gathered(read):
    shuffled = Chem.RenumberAtoms(moved(posed(), 1), list(range(19))[::-1])
    mirror = Chem.Mol(posed("C[C@@H](O)c1ccccc1"))
    mirror.SetProp("_Name", "mirror")
    text = sdf_text(posed(), mirror, shuffled)
    with pytest.raises(nm.NCMCError, match=r"(?s)2 different ligands.*1\. probe: .*\(2 poses\).*2\. mirror"):
        read(text)
    with pytest.raises(nm.NCMCError, match="Did you mean 'mirror'"):
        read(text, "miror")
    assert read(text, "2").smiles == read(text, "Mirror").smiles != SMILES
    first, second = read(text + sdf_text(moved(posed(), 0.1)), "probe").poses  # the last repeats the first
    np.testing.assert_allclose(second[:4], first[:4] + 0.1, atol=1e-4)  # the atoms that symmetry leaves apart


def test_without_the_openff_packages_the_command_to_install_them_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr(parameters, "find_spec", lambda name: None)
    result = invoke("prepare", *write_inputs(tmp_path), "--output", tmp_path / "ready")
    assert result.exit_code == 2
    assert parameters.INSTALL in result.output
    assert not (tmp_path / "ready").exists()


def test_other_peoples_files_are_not_written_over(tmp_path):
    (tmp_path / "system.pdb").write_text("mine")
    with pytest.raises(nm.NCMCError, match=r"already holds system\.pdb"):
        nm.prepare(*write_inputs(tmp_path), output=tmp_path)
    assert (tmp_path / "system.pdb").read_text() == "mine"


def test_sample_refuses_options_of_the_other_way_in(tmp_path):
    bare = invoke("sample", *write_inputs(tmp_path), "--box", "3 nm, 3 nm, 3 nm")
    built = invoke("sample", "a.prmtop", "a.rst7", "--cofactor", "adp.sdf")
    assert (bare.exit_code, built.exit_code) == (2, 2)
    assert "--box cannot apply" in bare.output
    assert "--cofactor cannot apply" in built.output
