"""Each folder of tests/inputs, through the command that a user would type there."""

import bz2
import gzip
import lzma

import mdtraj
import numpy as np
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.cli.config import read_run_file
from ncmcmove.moves import parse_move
from ncmcmove.ncmc.binding import bind
from ncmcmove.planning.scanning import scan
from ncmcmove.planning.suggestions import suggest_moves

from helpers.commands import DATA, SYSTEM, invoke
from helpers.inputs import INPUTS, as_gromacs, copied, edit, energy, structure_of

SMILES = "O=C(Nc1ccccc1)c1ccc(Br)cc1"


@pytest.fixture
def enter(tmp_path, monkeypatch):
    return lambda case: monkeypatch.chdir(folder := copied(case, tmp_path)) or folder


def check(file="job.yaml", status=0):
    result = invoke("run", file, "--check", "--platform", "Reference")
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def rotors(*arguments):
    result = invoke("rotors", *arguments)
    assert result.exit_code == 0, result.output
    return yaml.safe_load(result.stdout[result.stdout.index("moves:") :])["moves"]


def bound(model, moves):
    return bind([parse_move(move) for move in moves], structure_of(model), nm.Protocol(), None)


def test_a_pdb_without_conect_records_has_the_systems_bonds(enter):
    enter("pdb-without-conect")
    found = rotors("system.xml", "noconect.pdb")
    assert found == rotors("system.xml", "conect.pdb")
    assert sum("bond" in move for move in found) == 5


def test_acpypes_elements_come_from_the_masses(enter):
    enter("acpype-elements")
    found = rotors("LIG_GMX.top", "LIG_GMX.gro")
    assert [move["type"] for move in found] == ["flip", "flip"]
    assert rotors("LIG_GMX.top", "LIG_GMX.gro", "--smiles", SMILES) == found


def test_a_mask_that_is_not_the_files_number_is_warned_of(enter):
    enter("residue-numbers-pdb")
    said = check()
    assert "The file's residue 6 is VAL: for that, write 'residue 6'" in said
    assert "sidechain PHE8 (:6) chi1 acts on residue 8 and name" in said
    assert {"type": "sidechain", "residues": "residue 6"} in rotors(
        "peptide.pdb", "--forcefield", "amber14-all.xml"
    )


def test_insertion_codes_are_warned_of(enter):
    enter("insertion-codes")
    said = check()
    assert "takes 3 residues: 52, 52A, 52B" in said
    assert "'residue 52 and insertion none' (SER52) or 'residue 52A' (VAL52A) or 'residue 52B'" in said


def test_gromacs_position_restraints_are_applied(enter):
    system = read_run_file(enter("gromacs-posres-dropped") / "job.yaml").system
    held, free = system.load(), system.replace(defines={}).load()
    assert energy(held) == pytest.approx(energy(free))
    assert energy(held, [0.1, 0.2, 0]) - energy(free) == pytest.approx(16 * 1000 / 2 * 0.05)
    assert "hold 16 atoms" in check()


def test_drude_particles_are_refused(enter):
    enter("drude")
    assert "Drude particles, such as" in check(status=2)


def test_the_torsion_that_a_blues_file_names_turns(enter):
    run = read_run_file(enter("blues-rotbond-info") / "blues.yaml")
    (only,) = bound(model := run.system.load(), run.moves)
    assert only.proposal.label == "torsion :LIG@N1-:LIG@C5"
    named = yaml.safe_load((INPUTS / "blues-rotbond-info/blues.yaml").read_text())["rotbond_info"][
        "alch_list"
    ]
    assert set(structure_of(model).atom_names[only.alchemical]) == set(named)


def test_the_files_that_charmm_gui_lists_are_read(enter):
    enter("charmm-gui-toppar-list")
    found = rotors("openmm/step3_input.psf", "openmm/step3_input.crd", "--parameters", "openmm/toppar.str")
    assert found == [{"type": "torsion", "bond": [":LIG@C2", ":LIG@C3"]}]


def test_interchanges_virtual_sites_are_placed_from_the_system(enter):
    enter("interchange-virtual-sites")
    assert len(found := rotors("opc.xml", "opc.pdb")) == 2
    assert rotors("opc.xml", "opc_vs.pdb") == found
    placed, given = nm.load("opc.xml", "opc.pdb"), nm.load("opc.xml", "opc_vs.pdb")
    np.testing.assert_allclose(placed.positions._value, given.positions._value, atol=2e-4)
    for model in placed, given:
        assert len(structure_of(model).select(":2")) == 4


def test_phosphoserine_turns_as_serine(enter):
    folder = enter("modified-residue-message")
    assert "sidechain SEP2 chi1 acts on :2@HB2, :2@HB3, :2@OG, :2@P" in check()
    edit(folder / "job.yaml", '":2"', '":1,3"')
    assert "ACE1 is no amino acid; NME3 is no amino acid" in check(status=2)


@pytest.mark.parametrize(("pack", "suffix"), [(gzip, ".gz"), (bz2, ".bz2"), (lzma, ".xz")])
@pytest.mark.parametrize(
    "command",
    [
        "acpype-elements LIG_GMX.top LIG_GMX.gro",
        "interchange-virtual-sites opc.xml opc.pdb",
        "modified-residue-message sep.prmtop sep.rst7",
        "charmm-gui-toppar-list openmm/step3_input.psf openmm/step3_input.crd --parameters openmm/toppar.str",
    ],
)
def test_every_file_may_be_compressed(enter, command, pack, suffix):
    case, *words = command.split()
    folder = enter(case)
    expected = rotors(*words)
    for file in [file for file in folder.rglob("*") if file.is_file()]:
        file.with_name(file.name + suffix).write_bytes(pack.compress(file.read_bytes()))
        file.unlink()
    assert rotors(*(word if word.startswith("--") else word + suffix for word in words)) == expected


def test_a_run_file_may_be_compressed(enter):
    folder = enter("modified-residue-message")
    (packed := folder / "job.yaml.xz").write_bytes(lzma.compress((folder / "job.yaml").read_bytes()))
    assert read_run_file(packed) == read_run_file(folder / "job.yaml")


@pytest.mark.parametrize("rigid", [False, True])
def test_what_is_printed_for_two_copies_of_a_ligand_is_accepted(enter, rigid):
    if rigid:
        files, smiles = (
            (
                DATA / "benzene-toluene-implicit/solvent.prmtop",
                DATA / "benzene-toluene-implicit/solvent.inpcrd",
            ),
            "Cc1ccccc1",
        )
    else:
        files, smiles = (
            (INPUTS / "acpype-elements/LIG_GMX.top", INPUTS / "acpype-elements/LIG_GMX.gro"),
            SMILES,
        )
    one = nm.load(*files, constraints=None, nonbonded_method="NoCutoff")
    files = as_gromacs(one, folder := enter("acpype-elements"), copies=2)
    mask, model = f":{next(one.topology.residues()).name}", nm.load(*files, nonbonded_method="NoCutoff")
    printed = rotors(*files, "--ligand", mask, "--smiles", smiles)
    assert len({each.proposal.label for each in bound(model, printed)}) == (2 if rigid else 4)

    mdtraj.Trajectory(model.positions._value[None], None).save_dcd(str(folder / "md.dcd"))
    (folder / "md.dcd.bz2").write_bytes(bz2.compress((folder / "md.dcd").read_bytes()))
    slow = scan(model, folder / "md.dcd.bz2", ligand=mask).moves
    assert len(bound(model, slow)) == len(printed)
    assert len(bound(model, slow + [each.move for each in suggest_moves(model, slow, mask)])) >= len(slow)


def test_no_rotation_is_printed_for_part_of_a_molecule():
    assert rotors(SYSTEM["topology"], SYSTEM["coordinates"], "--ligand", ":1") == []
