"""Advice names the cause that was planted and no other, and its commands run."""

import shlex

import numpy as np
import pytest
import yaml
from openmm import unit

import ncmcmove as nm
from ncmcmove.analysis.records import Run
from ncmcmove.analysis.report.commands import Commands

from helpers import torsion_only, toys
from helpers.commands import invoke, write
from helpers.rotor_runs import run

FLIP = nm.FlipMove(bond=(1, 2))


def test_advice_names_frozen_solvent_and_freeing_it_lets_attempts_through(tmp_path):
    toy = torsion_only.builder([(2, np.pi, 10)])
    toy.residue("ION", [("NA", (0.3, 0, 0.26), 0.0)], masses=[4.0])
    model, options = toy.model(), {"protocol": nm.Protocol(lambda_steps=300), "md_steps": 0}
    run(model, FLIP, tmp_path / "frozen", 4, **options)
    first, *_ = nm.analyze(tmp_path / "frozen").advice
    assert "none of its 16 attempts" in first and "Frozen solvent is in the way" in first
    assert first.command == "freeze.solvent=mobile"

    run(model, FLIP, tmp_path / "mobile", 4, freeze=nm.Freeze(solvent="mobile"), **options)
    mended = nm.analyze(tmp_path / "mobile")
    assert mended.moves.accepted[0] > 0 and "solvent" not in " ".join(mended.advice)


def test_a_state_that_is_merely_rare_is_not_blamed_on_the_switch(tmp_path):
    model = torsion_only.model([(2, np.pi, 30), (1, 0, 20)])
    run(model, FLIP.replace(spread="0 deg"), tmp_path, 6)
    first, *_ = nm.analyze(tmp_path).advice
    assert "Only 0% of them clash" in first and "to tell a rare state from" in first


def test_advice_names_the_clash_and_no_other_cause(tmp_path):
    model = toys.lone_rotor(unknown_force=False)
    x = np.array(model.positions._value)
    x[4] = 0.24, 0, 0.26
    blocked = nm.Model(model.topology, model.system, x * unit.nanometer)
    run(blocked, nm.FlipMove(bond=(1, 2)), tmp_path, 6, protocol=nm.Protocol(lambda_steps=0))
    advice = "\n".join(nm.analyze(tmp_path).advice)
    for words in "none of its 24 attempts", "clash: LIG1 O4 with ENV2 C1.", "never left":
        assert words in advice
    assert "too short" not in advice and "solvent" not in advice


def test_moves_on_one_coordinate_share_one_piece_of_advice_on_its_works(tmp_path):
    model = torsion_only.model([(2, np.pi, 30), (1, 0, 20)])
    run(model, [FLIP.replace(spread="0 deg"), FLIP.replace(spread="1 deg")], tmp_path, 6)
    (advice,) = (each for each in nm.analyze(tmp_path).advice if "median work" in each)
    assert advice.startswith("dihedral") and "none of its 24 attempts" in advice


def test_advice_names_a_costly_correction_and_a_flexible_ligand(tmp_path):
    toy = toys.Builder()
    places = [(0.13 * k, 0.08 * (k % 2), 0) for k in range(6)]
    toy.residue(
        "LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places)], [(k, k + 1) for k in range(5)]
    )
    toy.unknown_force("300*(x1-x2)", (0, 5))
    run(toy.model(), nm.RotationMove(ligand=":LIG"), tmp_path, 15, protocol=nm.Protocol(lambda_steps=0))
    advice = "\n".join(nm.analyze(tmp_path).advice)
    assert "flexible, with 3 rotatable bonds" in advice and "end-point correction" in advice


def follow(advice):
    program, *arguments = shlex.split(advice.command)
    result = invoke(*arguments)
    assert (program, result.exit_code) == ("ncmcmove", 0), result.output


def test_the_commands_run_as_they_are_printed(tmp_path):
    name, own = "it's $(out)", {"lambda_steps": 4}
    moves = [{"type": "torsion", "bond": [":2@CA", ":2@C"], "protocol": own}]
    invoke("run", write(tmp_path, output=name, moves=moves, iterations=1))
    folder = tmp_path / name
    longer = nm.analyze(folder).advice[-1]
    follow(longer)
    assert f"iterations={Run(folder).iterations}" in longer and Run(folder).iterations > 1

    commands = Commands([Run(folder)], folder, None, None)
    follow(commands.change("", {"protocol.lambda_steps": 6, "freeze.solvent": "mobile"}, "torsion"))
    settings = yaml.safe_load((tmp_path / f"{name}-2" / "settings.yaml").read_text())
    assert settings["moves"][0]["protocol"]["lambda_steps"] == 6 and settings["freeze"]["solvent"] == "mobile"
    assert Run(folder).settings["freeze"]["solvent"] == "frozen"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("iterations", "takes KEY=VALUE"),
        ("moves.3.weight=2", "no index of a list of 1"),
        ("md_steps.more=2", "as a whole"),
        ("freze.solvent=mobile", "freeze"),
    ],
)
def test_a_bad_change_is_named(tmp_path, change, message):
    result = invoke("run", write(tmp_path), "--set", change)
    assert result.exit_code == 2 and message in " ".join(result.output.split())
    assert not (tmp_path / "out").exists()
