"""The file's own residue numbers, chains and insertion codes, in every format that has them."""

import io
import shutil

import mdtraj
import numpy as np
import parmed
import pytest
from openmm import app

import ncmcmove as nm
from ncmcmove.chemistry.loading.coordinates import read_coordinates
from ncmcmove.chemistry.packing import pack_topology, unpack_topology
from ncmcmove.chemistry.rotamers import find_chis
from ncmcmove.chemistry.structure import Structure
from ncmcmove.storage.checkpoint import read_archive

from helpers.folders import rows
from helpers.inputs import INPUTS, as_gromacs, structure_of


def peptide(case):
    return nm.load(INPUTS / case / "peptide.pdb", forcefield="amber14-all.xml", constraints=None)


@pytest.fixture(scope="module")
def from_three():
    """ACE 3, LEU 4, SER 5, VAL 6, THR 7, PHE 8, ILE 9 and NME 10."""
    return peptide("residue-numbers-pdb")


@pytest.fixture(scope="module")
def gromacs(from_three, tmp_path_factory):
    return nm.load(
        *as_gromacs(from_three, tmp_path_factory.mktemp("gmx"), first=3), nonbonded_method="NoCutoff"
    )


def names(structure, selection):
    return " ".join(structure.residue_names[np.unique(structure.residue_index[structure.select(selection)])])


def assert_each_residue_selects_itself(structure, caplog):
    caplog.clear()
    for residue in range(len(structure.residue_names)):
        atoms = structure.select(structure.describe_residue(residue))
        assert atoms.tolist() == np.flatnonzero(structure.residue_index == residue).tolist()
    assert structure.select_one(structure.describe(40)) == 40
    assert not caplog.text


def test_insertion_codes(caplog):
    structure = structure_of(peptide("insertion-codes"))
    assert names(structure, "residue 52A") == "VAL"
    assert names(structure, "residue 52 and insertion none") == "SER"
    assert names(structure, "residue 51 52B") == "LEU THR"
    assert names(structure, "residue 52A to 53") == "VAL THR PHE"
    assert_each_residue_selects_itself(structure, caplog)
    with pytest.raises(nm.NCMCError, match="write 'residue 52A'"):
        structure.select(":52A")


def test_gromacs_has_the_topologys_numbers(gromacs, caplog):
    structure = structure_of(gromacs)
    assert (names(structure, "residue 6"), names(structure, ":6")) == ("VAL", "PHE")
    assert "The file's residue 6 is VAL" in caplog.text
    assert_each_residue_selects_itself(structure, caplog)
    assert (
        names(Structure(unpack_topology(pack_topology(gromacs.topology)), gromacs.system), "residue 6")
        == "VAL"
    )


def test_gromacs_chains_and_negative_numbers(from_three, tmp_path, caplog):
    top, gro = as_gromacs(from_three, tmp_path, first=-1, copies=2)
    head, molecule = top.read_text().split("[ system ]")[0].split("[ moleculetype ]")
    chains = [f"[ moleculetype ]{molecule.replace('system1', f'Protein_chain_{name}')}" for name in "AB"]
    top.write_text(f"{head}{''.join(chains)}[ molecules ]\nProtein_chain_A 1\nProtein_chain_B 1\n")
    structure = structure_of(nm.load(top, gro, nonbonded_method="NoCutoff"))
    assert structure.select("chain B and residue 2").tolist() == structure.select(":12").tolist()
    assert names(structure, "residue -1 to 0 and chainid A") == "ACE LEU"
    assert names(structure, ":2") == "LEU"  # a mask is never in doubt here
    assert find_chis(structure, structure.select(":12"))[0].label == "B/VAL2 (:12) chi1"
    assert_each_residue_selects_itself(structure, caplog)
    with pytest.raises(nm.NCMCError, match=r"in 2 chains.*'residue 2 and chain A'"):
        structure.select("residue 2")
    with pytest.raises(nm.NCMCError, match="No chain is named 'C'"):
        structure.select("chain C")


def test_amber_has_the_numbers_of_its_pdb(from_three, tmp_path):
    parm = parmed.amber.AmberParm.from_structure(
        parmed.openmm.load_topology(from_three.topology, from_three.system, xyz=from_three.positions)
    )
    parm.save(str(tmp_path / "bare.prmtop"))
    parm.save(str(tmp_path / "start.rst7"))
    model = nm.load(tmp_path / "bare.prmtop", INPUTS / "residue-numbers-pdb/peptide.pdb")
    assert names(structure_of(model), "residue 6") == "VAL"

    parm.add_flag("RESIDUE_NUMBER", "20I4", data=[998, 999, 1000, 1000, 1001, 1, 2, 3])
    parm.add_flag("RESIDUE_CHAINID", "20a4", data=list("HHHHHLLL"))
    parm.add_flag("RESIDUE_ICODE", "20a4", data=["", "", "", "A", "", "", "", ""])
    parmed.amber.AmberFormat.write_parm(parm, str(tmp_path / "named.prmtop"))
    structure = structure_of(nm.load(tmp_path / "named.prmtop", tmp_path / "start.rst7"))
    assert (names(structure, "residue 1000A"), names(structure, "chain L")) == ("VAL", "PHE ILE NME")


def test_mmcif_chains_have_the_authors_names(from_three, tmp_path):
    app.PDBxFile.writeFile(from_three.topology, from_three.positions, text := io.StringIO(), keepIds=True)
    lines = [line.split() for line in text.getvalue().splitlines()]
    for words in (words for words in lines if words[:1] in (["ATOM"], ["HETATM"])):
        words[6], words[-3] = "AB"[words[5] == "NME"], "H"
    (tmp_path / "a.cif").write_text("\n".join(map(" ".join, lines)))

    structure = Structure(read_coordinates(tmp_path / "a.cif").topology, from_three.system)
    assert names(structure, "chain H and residue 6") == "VAL"


def sampler(model, folder):
    options = {"md_steps": 1, "moves_per_iteration": 1, "platform": "Reference", "seed": 1, "progress": False}
    move = nm.SidechainMove(residues="residue 6", chis=[1])
    return nm.Sampler(model, move, protocol=nm.Protocol(lambda_steps=2), minimize=5, output=folder, **options)


def test_outputs_show_the_files_numbers(gromacs, tmp_path):
    sampler(gromacs, tmp_path).run(1)
    sampler(gromacs, tmp_path).run(1)
    assert "VAL6 (:4) chi1" in str(nm.analyze(tmp_path))
    assert str(mdtraj.load_topology(tmp_path / "topology.pdb").residue(3)) == "VAL6"


def test_a_run_from_before_the_numbers_were_read_keeps_its_residue_and_labels(tmp_path):
    """There, `residue 6` of a GROMACS topology was the sixth."""
    folder = shutil.copytree(INPUTS.parent / "stored" / "counted_residues", tmp_path / "stored")
    model = nm.load(folder / "system.top.gz", folder / "system.gro.gz", nonbonded_method="NoCutoff")
    for _ in range(2):
        sampler(model, folder / "run").run(1)
    assert [row["move"] for row in rows(folder / "run/attempts.csv")] == ["sidechain PHE6 chi1"] * 3
    assert read_archive(folder / "run/checkpoint.npz")["iteration"] == 3
    assert "PHE6 chi1" in str(nm.analyze(folder / "run"))


@pytest.mark.parametrize(("parent", "name"), [("THR", "TPO"), ("PHE", "PFF"), ("ILE", "IML"), ("LEU", "MLE")])
def test_a_modified_residue_has_its_parents_chis(from_three, parent, name):
    structure = structure_of(from_three)
    atoms = structure.select(f":{parent}")
    expected = [(chi.rotor, chi.wells) for chi in find_chis(structure, atoms)]
    renamed = structure_of(from_three)
    renamed.residue_names[renamed.residue_names == parent] = name
    assert [(chi.rotor, chi.wells) for chi in find_chis(renamed, atoms)] == expected != []
