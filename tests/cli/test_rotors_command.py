from importlib.util import find_spec
from pathlib import Path

import openmm
import pytest
import typer
import yaml
from openmm import app
from typer.testing import CliRunner

from ncmcmove.chemistry.loading import load
from ncmcmove.cli.rotors import rotors
from ncmcmove.core.errors import NCMCError

T4L = Path(find_spec("openmmtools").origin).parent / "data" / "T4-lysozyme-L99A-implicit"
COMPLEX = T4L / "complex.prmtop", T4L / "complex.crd"


def moves(*arguments):
    command = typer.Typer()
    command.command()(rotors)
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    return yaml.safe_load(result.stdout)["moves"]


def test_a_rigid_ligand_and_its_pocket():
    listed = moves(*COMPLEX)
    assert listed[0] == {"type": "rotation", "ligand": ":TMP"}
    assert {"type": "sidechain", "residues": ":111"} in listed
    assert moves(*COMPLEX, "--within", "0 nm") == listed[:1]


def test_a_named_ligand_lists_flips_and_torsions():
    listed = moves(*COMPLEX, "--ligand", ":4")  # a phenylalanine
    assert {"type": "flip", "bond": [":4@CB", ":4@CG"]} in listed
    assert {"type": "torsion", "bond": [":4@CA", ":4@CB"]} in listed


def test_without_a_ligand_all_side_chains_are_listed():
    listed = moves(T4L / "receptor.prmtop", T4L / "receptor.crd")
    assert {move["type"] for move in listed} == {"sidechain"}
    assert len(listed) > 100


def test_a_pdb_with_a_force_field_or_a_serialised_system(tmp_path):
    villin = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
    dry = app.Modeller(villin.topology, villin.positions)
    dry.delete([residue for residue in dry.topology.residues() if residue.name in ("HOH", "Cl", "CL")])
    pdb, xml = tmp_path / "villin.pdb", tmp_path / "system.xml"
    app.PDBFile.writeFile(dry.topology, dry.positions, str(pdb))
    listed = moves(pdb, "--forcefield", "amber99sb.xml", "--forcefield", "tip3p.xml")
    assert {"type": "sidechain", "residues": ":1"} in listed
    assert {"type": "sidechain", "residues": ":8"} not in listed  # an alanine
    xml.write_text(openmm.XmlSerializer.serialize(load(pdb, forcefield="amber99sb.xml").system))
    assert moves(xml, pdb) == moves(xml, "--structure", pdb) == listed


def test_a_psf_needs_no_box(data):
    folder = data / "force_fields"
    files = [folder / "ala3_solv.psf", folder / "ala3_solv.crd", "--ligand", ":1-3"]
    files += ["--parameters", folder / "par_all36_prot.prm", "--parameters", folder / "toppar_water_ions.str"]
    listed = moves(*files)
    assert {"type": "torsion", "bond": [":2@N", ":2@CA"]} in listed or {
        "type": "torsion",
        "bond": [":2@CA", ":2@N"],
    } in listed
    assert moves(*files, "--box", "32.7 A, 33 A, 33 A") == listed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--within", "5"], "--within: '5' has no unit"),
        (["--ligand", ":TPM"], "Did you mean"),
        (["--ligand", "all"], "too many"),
        (["--smiles", "c1ccccc1"], "does not match"),
    ],
)
def test_mistakes_name_their_cause(options, message):
    with pytest.raises(NCMCError, match=message):
        moves(*COMPLEX, *options)
