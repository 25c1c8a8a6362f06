"""The commands, from a run file to an exit status."""

import subprocess
import sys

import mdtraj
import pytest

from ncmcmove.storage.attempts_table import read_attempts

from helpers.commands import DATA, SYSTEM, invoke, run


def frame_count(folder):
    return mdtraj.load(folder / "trajectory.dcd", top=folder / "topology.pdb").n_frames


def test_iterations_are_a_total(tmp_path):
    for iterations, frames, words in [
        (3, 3, "of 6 moves"),
        (3, 3, "already"),
        (5, 5, "Resuming"),
        (4, 5, "already"),
    ]:
        result = run(tmp_path, iterations=iterations)
        assert result.exit_code == 0, result.output
        assert words in result.output
        assert frame_count(tmp_path / "out") == frames
    attempts = read_attempts(tmp_path / "out" / "attempts.csv")
    accepted = sum(attempt.outcome == "accepted" for attempt in attempts)
    assert f"Accepted {accepted} of 10 moves" in result.output


def test_the_stored_settings_are_a_run_file(tmp_path):
    run(tmp_path)
    result = invoke("run", tmp_path / "out" / "settings.yaml")
    assert result.exit_code == 0, result.output
    assert "already has 3 iterations" in result.output


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": SYSTEM | {"topology": "missing.prmtop"}}, "missing.prmtop"),
        ({"system": SYSTEM | {"coordinates": str(DATA / "T4-lysozyme-L99A-implicit/ligand.crd")}}, "18"),
        ({"moves": [{"type": "rotation", "ligand": ":NOPE"}]}, ":NOPE"),
        ({"moves": [{"type": "torsion", "bond": [":2@N", ":2@C"]}]}, "bond"),
        ({"restraints": [{"atoms": "@XX", "stiffness": "1 kJ/mol/nm^2"}]}, "@XX"),
        ({"platform": "Abacus"}, "no platform 'Abacus'"),
        ({"[/bold]:smile:": 1}, "[/bold]:smile:"),
    ],
)
def test_a_mistake_exits_with_status_2(tmp_path, changes, message):
    result = run(tmp_path, **changes)
    assert result.exit_code == 2
    assert message in result.output
    assert not (tmp_path / "out").exists()


def test_the_real_process_shows_no_traceback(tmp_path):
    (tmp_path / "job.yaml").touch()
    command = [sys.executable, "-m", "ncmcmove", "run", tmp_path / "jbo.yaml"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2
    assert result.stderr == f"Error: There is no run file {tmp_path / 'jbo.yaml'}. Did you mean 'job.yaml'?\n"


def test_the_demo_runs_twice(tmp_path):
    for _ in range(2):
        result = invoke("demo", "--output", tmp_path, "--iterations", 1)
        assert result.exit_code == 0, result.output
        assert "reaction field" in result.output
        assert "of 80 moves" in result.output
        assert "states (frames)" in result.output
        assert frame_count(tmp_path) == 1
