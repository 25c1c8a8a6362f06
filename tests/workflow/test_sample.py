"""`sample` from end to end, on toys. Budgets are generous, so that each run ends on its error."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import openmm
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.storage.checkpoint import stored_iteration
from ncmcmove.storage.trajectory import write_pdb
from ncmcmove.workflow import journal, look, rounds

from helpers import butane, gate
from helpers.commands import invoke

QUICK = {"budget": "30 min", "threads": 1, "progress": False}
TORSION = nm.TorsionMove(bond=(1, 2))


def lengths(folder):
    return [stored_iteration(path) for path in sorted(folder.glob("replica-*/checkpoint.npz"))]


def is_a_third_each(result, error):
    found = result.populations
    sound = result.converged and len(found) == 3 and found.error.max() <= error
    return sound and np.all(np.abs(found.population - 1 / 3) < 4 * found.error)


def write_files(model, folder):
    (folder / "toy.xml").write_text(openmm.XmlSerializer.serialize(model.system))
    x = model.positions._value
    write_pdb(folder / "toy.pdb", model.topology, x, None, np.arange(len(x)))
    return [str(folder / "toy.xml"), "--structure", str(folder / "toy.pdb")]


def test_it_finds_a_slow_bond_goes_on_when_asked_and_leaves_a_plan_that_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(look, "SEARCH", (0.1, 60.0))
    out = tmp_path / "out"
    result = invoke(
        "sample", *write_files(butane.chain(), tmp_path), "--error", 0.1, "--threads", 1, "--output", out
    )
    assert result.exit_code == 0 and "Step 5 of 6, sample; 0:2" in result.output, result.output
    summary, first = json.loads((out / "summary.json").read_text()), lengths(out)
    assert summary["converged"] and (out / "report.html").exists() and len(first) == 3
    assert is_a_third_each(nm.analyze(out), 0.1)
    go_on = json.loads((out / "additions.json").read_text())["go_on"]
    assert (
        go_on.startswith("ncmcmove sample ")
        and "--error 0.1" in go_on
        and go_on.endswith("--budget '60 min'")
    )
    starts = nm.analyze(out).findings.popitem()[1].starts
    assert len(set(starts)) == 3

    plan = yaml.safe_load((out / "plan.yaml").read_text())
    edited = yaml.safe_dump(plan | {"iterations": 2, "replicas": None, "starts": []})
    (out / "plan.yaml").write_text(edited)
    assert "in 2 iterations" in invoke("run", out / "plan.yaml").output

    model, error = (
        nm.load(tmp_path / "toy.xml", structure=tmp_path / "toy.pdb"),
        0.9 * max(row["error"] for row in summary["populations"]),
    )
    monkeypatch.setattr(look, "look", None)  # no step is repeated
    assert is_a_third_each(nm.sample(model, error=error, output=out, **QUICK), error)
    assert min(lengths(out)) > max(first) and (out / "plan.yaml").read_text() == edited
    with pytest.raises(nm.NCMCError, match=r"a different run.*seed \(was 1, now 2\)"):
        nm.sample(model, seed=2, output=out, **QUICK)


@pytest.mark.slow
def test_if_nothing_is_slow_it_says_so_with_the_populations_of_dynamics(tmp_path, monkeypatch):
    monkeypatch.setattr(look, "SEARCH", (0.1, 200.0))
    model = butane.chain()
    model.system.getForce(2).setTorsionParameters(0, 0, 1, 2, 3, 3, 0.0, 3.5)
    result = nm.sample(model, error=0.1, output=tmp_path, **QUICK)
    assert "Nothing is slow" in str(result) and "never tried" not in str(result)
    assert is_a_third_each(result, 0.1) and not result.moves.attempts.any()


def test_a_state_that_no_switch_enters_gets_a_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds.judge, "_PATIENCE", 60)
    result = nm.sample(gate.gated_rotor(gate.LOPSIDED), gate.SHORT_FLIP, output=tmp_path, **QUICK)
    answer = gate.blocked_answer(result)
    assert result.converged and answer.method == "held chains"
    assert gate.blocked_share(gate.LOPSIDED, 20_000) < answer.high < 0.05
    assert f"{answer.state} is below" in str(nm.analyze(tmp_path))


def test_a_budget_that_ends_before_the_chains_still_gives_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr(journal.Journal, "left", property(lambda self: 0 if self.get("settle") else 100))
    result = nm.sample(butane.chain(), TORSION, output=tmp_path, **QUICK)
    assert not result.converged and result.populations.empty
    assert "larger --budget" in (tmp_path / "report.html").read_text()
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_on_two_cores_it_resumes_and_keeps_to_its_budget(tmp_path):
    out, budget = tmp_path / "out", 90
    command = [sys.executable, "-m", "ncmcmove", "sample", *write_files(butane.chain(), tmp_path)]
    command += ["--error", "0.001", "--budget", f"{budget} s", "--threads", "2", "--output", str(out)]
    with subprocess.Popen(command) as process:
        while sum(lengths(out)) < 100:
            assert process.poll() is None
            time.sleep(0.2)
        process.send_signal(signal.SIGKILL)
    before, spent = lengths(out), json.loads((out / "sample.json").read_text())["spent"]
    began = time.monotonic()
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert spent + time.monotonic() - began < 1.05 * budget
    assert "Step 3" not in again.stderr and "To go on" in again.stdout
    assert sum(lengths(out)) > sum(before) and (out / "report.html").exists()


@pytest.mark.slow
def test_on_dask(tmp_path, dask_client):
    given = {"budget": "4 min", "error": 0.1, "scheduler": dask_client, "progress": False}
    assert is_a_third_each(nm.sample(butane.chain(), TORSION, output=tmp_path, **given), 0.1)
    assert len(lengths(tmp_path)) == 4
