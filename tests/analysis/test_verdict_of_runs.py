"""From folders to a verdict: replicas that still relax, unlinked states, surroundings and pocket time."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.storage import OutputFolder
from ncmcmove.storage.folder import POCKET
from ncmcmove.storage.streams import csv_text

from helpers import torsion_only
from helpers.folders import rows
from helpers.rotor_runs import ROTOR, run

HALVES = {ROTOR: {"cis": ["-90 deg", "90 deg"], "trans": ["90 deg", "-90 deg"]}}
INSTANT = {"protocol": nm.Protocol(lambda_steps=0), "moves_per_iteration": 1}


@pytest.mark.slow
def test_replicas_from_one_start_that_still_relax_are_not_converged(tmp_path):
    terms, move = [(2, np.pi, 25), (1, np.pi, 6)], nm.TorsionMove(bond=(1, 2))
    for seed in range(32):
        run(torsion_only.model(terms), move, tmp_path / f"replica-{seed:03}", 15, seed=seed, **INSTANT)
    result = nm.analyze(tmp_path, states=HALVES)
    assert result.populations.population[0] < torsion_only.share(terms, -90, 90) - 0.2
    assert not result.converged and "balance (" in result.verdict
    assert result.populations.filter(like="error").isna().all(axis=None)


def test_work_gives_no_populations_where_it_links_only_some_states(tmp_path):
    states = {ROTOR: {str(c): [f"{c - 45} deg", f"{c + 45} deg"] for c in (0, 90, 180, 270)}}
    options = {"protocol": nm.Protocol(lambda_steps=10), "moves_per_iteration": 1, "md_steps": 1000}
    run(torsion_only.model([(4, np.pi, 6)]), nm.FlipMove(bond=(1, 2)), tmp_path, 100, **options)
    result = nm.analyze(tmp_path, states=states)
    assert (result.populations.population > 0.1).all() and result.populations.free_energy.count() == 2
    assert result.populations.population_from_work.isna().all()
    assert "cover only the states that attempts link" in str(result)


@pytest.fixture(scope="module")
def beside_a_neighbour(tmp_path_factory):
    """20 ps of a rotor, beside a tethered atom."""
    toy, folder = torsion_only.builder([(2, np.pi, 10)]), tmp_path_factory.mktemp("run")
    toy.restrain(toy.residue("ENV", [("C1", (0, 0.6, 0), 0.0), ("C2", (0, 0.75, 0), 0.0)], [(0, 1)]), 1000)
    sampler = run(toy.model(), nm.FlipMove(bond=(1, 2)), folder, 125, md_steps=80, **INSTANT)
    return folder, sampler.positions._value


def with_stretches(source, folder, outcomes, time=10.0):
    """Adds a table to a copy of the run, with one more row than the checkpoint covers."""
    shutil.copytree(source, folder)
    header = "iteration", "outcome", "time", "atoms", "radius", "correction", "seconds"
    text = csv_text([header, *((k, each, time, 500, 1.2, 0.1 * k, 0.5) for k, each in enumerate(outcomes))])
    (folder / POCKET).write_bytes(f"{text}99,accepted,1000,500,1.2,0,0.5\r\n".encode())
    stored = OutputFolder(folder)
    extents = stored.checkpoint.extents | {POCKET: [len(text), len(outcomes)]}
    stored.save(dataclasses.replace(stored.checkpoint, extents=extents))
    return folder


def test_a_short_run_is_converged_only_in_its_surroundings(beside_a_neighbour):
    folder, x = beside_a_neighbour
    last = rows(folder / "neighbours.csv")[-1]
    assert list(last) == ["iteration", f"{ROTOR} to atom 4"]
    assert float(last[f"{ROTOR} to atom 4"]) == pytest.approx(np.linalg.norm(x[4] - x[1:3].mean(0)), abs=1e-4)
    summary = nm.analyze(folder, states=HALVES).to_dict()
    assert (summary["converged"], summary["surroundings_renewed"]) == (True, False)
    assert summary["verdict"].startswith("Converged in these surroundings, over 20 ps")
    assert summary["pocket_time"] == 0 and "stretches" not in summary


def test_the_pocket_time_that_was_kept_counts_and_is_shown(beside_a_neighbour, tmp_path):
    outcomes = ["accepted"] * 6 + ["rejected", "failed", "rejected"] + ["accepted"] * 3
    result = nm.analyze(with_stretches(beside_a_neighbour[0], tmp_path / "run", outcomes), states=HALVES)
    page = result.write().read_text()
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["surroundings_renewed"] and summary["verdict"].startswith("Converged:")
    assert (summary["pocket_time"], summary["md_time"]) == pytest.approx((90, 20))
    assert [summary["stretches"][0][key] for key in ("share_kept", "longest_rejection")] == [0.75, 3]
    assert "20 ps of whole-box dynamics, and kept 90 ps of pocket dynamics" in page and "stuck" not in page


def test_rejected_stretches_do_not_count_and_a_chain_that_sticks_is_named(beside_a_neighbour, tmp_path):
    folder = with_stretches(beside_a_neighbour[0], tmp_path / "run", ["accepted"] + ["rejected"] * 13)
    result = nm.analyze(folder, states=HALVES)
    assert not result.surroundings_renewed and "over 30 ps" in result.verdict
    assert any("stuck, with 13 pocket stretches" in text for text in result.advice)


@pytest.mark.parametrize(("outcome", "time"), [("kept", 1), ("accepted", "long"), ("accepted", -1)])
def test_a_damaged_table_of_stretches_is_named(beside_a_neighbour, tmp_path, outcome, time):
    with pytest.raises(nm.NCMCError, match=r"pocket\.csv is damaged"):
        nm.analyze(with_stretches(beside_a_neighbour[0], tmp_path / "run", [outcome], time))


def test_a_stored_run_without_neighbours_gets_a_verdict_that_names_its_tests():
    summary = nm.analyze(Path(__file__).parents[1] / "stored" / "format_1" / "run").to_dict()
    assert not summary["converged"] and not summary["surroundings_renewed"]
    assert "crossings" in summary["verdict"]
    assert all("crossings" in each["failed_tests"] for each in summary["coordinates"].values())
