"""Folders that `sample` wrote: with held chains, lessons, and side moves of two kinds. Never rewrite them."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.core.space import dihedrals
from ncmcmove.workflow import judge
from ncmcmove.workflow.crew import OutOfTime
from ncmcmove.workflow.held import HeldChain
from ncmcmove.workflow.outcome import runs_in
from ncmcmove.workflow.rounds import Rounds
from ncmcmove.workflow.side_moves import SideMoves

from helpers import gate, lined_rotor

STORED = Path(__file__).parents[1] / "stored" / "sample_1"


def test_it_opens_with_its_answer_and_goes_on(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    run, held = tmp_path / "run", "held/target-1-chain-1.npz"
    result = nm.analyze(run)
    answer = gate.blocked_answer(result)
    assert answer.method == "held chains" and answer.population == pytest.approx(0.27066, abs=1e-4)
    assert [each["stretches"] for each in result.to_dict()["stretches"]] == [60, 60]

    monkeypatch.setattr(judge, "next_length", Mock(side_effect=[66, OutOfTime]))
    model = nm.load(tmp_path / "system.xml", structure=tmp_path / "system.pdb")
    nm.sample(model, gate.SHORT_FLIP, output=run, threads=1, progress=False)
    before, after = HeldChain.read(STORED / "run" / held), HeldChain.read(run / held)
    assert (len(before), len(after)) == (60, 66) and after.switches[: len(before.switches)] == before.switches


def test_one_with_lessons_opens_and_goes_on_with_them(tmp_path, monkeypatch):
    shutil.copytree(STORED.with_name("sample_2"), tmp_path, dirs_exist_ok=True)
    found = nm.analyze(run := tmp_path / "run").populations
    assert found.population_from_frames.tolist() == pytest.approx([0.30729, 0.35417, 0.33854], abs=1e-4)

    monkeypatch.setattr(judge, "next_length", Mock(side_effect=[66, OutOfTime]))
    model = nm.load(tmp_path / "system.xml", structure=tmp_path / "system.pdb")
    result = nm.sample(model, nm.TorsionMove(bond=(1, 2)), error=0.01, output=run, threads=1, progress=False)
    assert [each["stretches"] for each in result.to_dict()["stretches"]] == [66] * 3


def test_one_with_side_moves_opens_and_goes_on_with_them(tmp_path, monkeypatch):
    shutil.copytree(STORED.with_name("sample_3"), tmp_path, dirs_exist_ok=True)
    result = nm.analyze(run := tmp_path / "run")
    assert result.populations.population.tolist() == pytest.approx([0.55833, 0.44167], abs=1e-4)
    assert "VAL2 is beside a target" in str(result)

    monkeypatch.setattr(Rounds, "run", lambda rounds: rounds._free_turn(600))
    model = nm.load(tmp_path / "system.xml", structure=tmp_path / "system.pdb")
    nm.sample(model, lined_rotor.FLIP, output=run, threads=1, progress=False)
    trans = np.cos(dihedrals(runs_in(run)[1].stored_positions(np.arange(4, 8)))) < -0.5
    assert len(trans) == 72 and not trans[:60].any() and trans[60:].any()
    (valine,) = json.loads((run / "sample.json").read_text())["free"]["side_moves"]["laggards"]
    assert valine["title"] == "VAL2" and valine["crossings"] > 0


def test_one_with_a_stuck_side_chain_opens_and_goes_on(tmp_path, monkeypatch):
    """It was made with side moves that never ran, so now that they do, the valine is freed."""
    shutil.copytree(STORED.with_name("sample_4"), tmp_path, dirs_exist_ok=True)

    def stuck():
        (valine,) = json.loads((run / "sample.json").read_text())["free"]["side_moves"]["laggards"]
        return valine["stuck"]

    result = nm.analyze(run := tmp_path / "run")
    assert stuck() and "VAL2 made no round trip in the round that ended at iteration 66" in str(result)

    # With the one stored attempt an iteration, a round trip in this short round would be luck.
    parse = SideMoves.parse
    monkeypatch.setattr(SideMoves, "parse", lambda data: parse(data)._replace(attempts=10))
    monkeypatch.setattr(Rounds, "run", lambda rounds: rounds._free_turn(600))
    model = nm.load(tmp_path / "system.xml", structure=tmp_path / "system.pdb")
    nm.sample(model, lined_rotor.FLIP, output=run, threads=1, progress=False)
    assert runs_in(run)[0].iterations == 90 and not stuck()
