from importlib.util import find_spec
from pathlib import Path

import pytest
import typer
import yaml
from typer.testing import CliRunner

from ncmcmove.cli.rotors import rotors
from ncmcmove.errors import NCMCError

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
