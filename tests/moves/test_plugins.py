"""Moves from other packages, and the checks that their authors get."""

import subprocess
import sys
from pathlib import Path

import pytest

import ncmcmove as nm
from ncmcmove import testing
from ncmcmove.moves.turn import Turn

from helpers.commands import write
from helpers.moves import LopsidedMove, LopsidedTurn

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "extra-moves"
version = "1"
[project.entry-points."ncmcmove.moves"]
jiggle = "extra_moves:JiggleMove"
wobble = "extra_moves.missing:WobbleMove"
"""


def test_an_installed_plug_in_runs_beside_a_broken_one(tmp_path, monkeypatch):
    source = tmp_path / "source"
    (source / "extra_moves").mkdir(parents=True)
    (source / "pyproject.toml").write_text(PROJECT)
    example = Path(__file__).parents[2] / "examples" / "hosts" / "custom_move.py"
    (source / "extra_moves" / "__init__.py").write_text(example.read_text())
    install = ["install", "--no-build-isolation", "--no-index", "--target", tmp_path / "site", source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    for name, status, words in [
        ("jiggle", 0, "of 6 moves"),
        ("wobble", 2, "'wobble' of extra-moves is broken. ModuleNotFoundError"),
        ("jigle", 2, "Did you mean 'jiggle'"),
    ]:
        command = [
            sys.executable,
            "-m",
            "ncmcmove",
            "run",
            write(tmp_path, moves=[{"type": name, "ligand": "*"}]),
        ]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert (result.returncode, words in result.stdout + result.stderr) == (status, True), result.stderr


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(nm.NCMCError, match=r"belongs to .*FlipMove"):
        nm.register_move("flip")(LopsidedMove)


@pytest.mark.slow
def test_the_checks_catch_a_missing_ratio_and_a_wrong_reverse(monkeypatch):
    monkeypatch.setattr(LopsidedTurn, "density", lambda self, angle: 1.0)
    with pytest.raises(AssertionError, match="rotor cis"):
        testing.check_distribution(LopsidedMove(bond=(8, 9)), ["rotor cis"])
    monkeypatch.setattr(Turn, "reverse", lambda self, frame, choice: choice)
    with pytest.raises(AssertionError, match="not undone"):
        testing.check_reversibility(nm.TorsionMove(bond=(8, 9)))
