"""The output folder: what it holds, resuming from it, and never writing over another run."""

import dataclasses
import math
import shutil
from contextlib import closing

import mdtraj
import numpy as np
import pytest
import yaml
from openmm import unit

import ncmcmove as nm
from ncmcmove.core.units import plain_array
from ncmcmove.storage import Checkpoint, checkpoint
from ncmcmove.storage.attempts_table import COLUMNS, as_row, read_attempts
from ncmcmove.storage.streams import Table

from helpers.butane import CHAIN, chain, finished, sampler
from helpers.folders import contents, rows, velocities


def frames(folder):
    return mdtraj.load(folder / "trajectory.dcd", top=folder / "topology.pdb")


def test_the_folder_records_the_run(tmp_path):
    run = finished(4, chain(box=3.0), pressure="1 bar", md_steps=100, seed=None, output=tmp_path)
    names = {"trajectory.dcd", "topology.pdb", "attempts.csv", "settings.yaml", "checkpoint.npz"}
    names |= {"checkpoint.previous.npz", "coordinates.csv", "energies.csv", "moves.json", "restart.rst7"}
    assert set(contents(tmp_path)) == names | {"neighbours.csv"}
    trajectory = frames(tmp_path)
    assert trajectory.n_frames == 4
    assert trajectory.xyz[-1] == pytest.approx(plain_array(run.positions), abs=1e-5)
    box = plain_array(run.context.getState().getPeriodicBoxVectors())
    assert trajectory.unitcell_vectors[-1] == pytest.approx(box, abs=1e-5)
    table = rows(tmp_path / "attempts.csv")
    assert list(table[0]) == [field.name for field in dataclasses.fields(nm.Attempt)]
    assert [float(row["work"]) for row in table] == [attempt.work for attempt in run.attempts]
    settings = yaml.safe_load((tmp_path / "settings.yaml").read_text())
    assert (settings["seed"], settings["temperature"]) == (run.settings.seed, "300 K")


def test_no_output_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished(1)
    assert not contents(tmp_path)


@pytest.mark.parametrize("label", ["=1+1", "+a", "-a", "@CA", "'quoted", 'plain, "é"'])
def test_labels_stay_text_and_read_back(tmp_path, label):
    attempt = nm.Attempt(3, label, "rejected", -1.5, math.nan, 10, 0.25, 0.0, (-60.5,), (1.0, -2.0))
    with closing(Table(tmp_path / "table.csv", (0, 0), COLUMNS)) as table:
        table.append([as_row(attempt)])
    (row,) = rows(tmp_path / "table.csv")
    assert row["move"][0] not in "=+-@"
    assert row["work"] == "-1.5"
    assert repr(read_attempts(tmp_path / "table.csv")) == repr([attempt])


def test_resuming_restores_everything(tmp_path):
    settings = {"pressure": "1 bar", "equilibration_steps": 50, "seed": None, "output": tmp_path}
    first = finished(10, chain(box=3.0), **settings)
    resumed = finished(0, chain(box=3.0), **settings)
    assert (resumed.iteration, resumed.settings.seed) == (10, first.settings.seed)
    assert np.array_equal(plain_array(resumed.positions), plain_array(first.positions))
    assert np.array_equal(velocities(resumed), velocities(first))
    assert (
        resumed.context.getState().getPeriodicBoxVolume() == first.context.getState().getPeriodicBoxVolume()
    )
    assert repr(resumed.attempts) == repr(first.attempts)
    assert (resumed.states, resumed.transitions) == (first.states, first.transitions)


@pytest.mark.parametrize("md_steps", [0, 10])
@pytest.mark.parametrize("engine", ["local", "openmm"])
@pytest.mark.parametrize("platform", ["Reference", "CPU"])
def test_a_resumed_run_is_the_unbroken_one_bit_for_bit(tmp_path, platform, engine, md_steps):
    settings = {"platform": platform, "engine": engine, "md_steps": md_steps, "pressure": "1 bar"}
    unbroken = finished(8, chain(box=3.0), **settings)
    finished(5, chain(box=3.0), output=tmp_path, **settings)
    resumed = finished(3, chain(box=3.0), output=tmp_path, **settings)
    untimed = [repr([dataclasses.replace(a, seconds=0) for a in run.attempts]) for run in (unbroken, resumed)]
    assert untimed[0] == untimed[1]
    assert np.array_equal(velocities(resumed), velocities(unbroken))
    assert (resumed.dynamics.frame().box[0, 0] != 3) == (md_steps > 0)
    assert resumed.transitions == unbroken.transitions


def test_a_resumed_run_does_not_replay_its_noise(tmp_path):
    # With this much friction, the velocities after a step are that step's noise alone.
    settings = {"friction": "1e6/ps", "md_steps": 1, "moves_per_iteration": 0, "output": tmp_path}
    first = velocities(finished(1, **settings))
    assert not np.allclose(velocities(finished(1, **settings)), first, atol=0.05)


def test_resuming_cuts_back_what_a_killed_run_wrote(tmp_path):
    folder = tmp_path / "run"
    run = finished(3, output=folder)
    kept = frames(folder).xyz
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    run.run(4)
    shutil.copy(tmp_path / "checkpoint.npz", folder)
    for name in ("trajectory.dcd", "attempts.csv"):
        with (folder / name).open("ab") as file:
            file.write(b"7,half a rec")

    resumed = finished(2, output=folder)
    assert [int(row["iteration"]) for row in rows(folder / "attempts.csv")] == np.repeat(range(5), 3).tolist()
    assert int.from_bytes((folder / "trajectory.dcd").read_bytes()[8:12], "little") == 5
    trajectory = frames(folder)
    assert trajectory.n_frames == 5
    assert np.array_equal(trajectory.xyz[:3], kept)
    assert trajectory.xyz[-1] == pytest.approx(plain_array(resumed.positions), abs=1e-5)


def test_an_interrupted_call_can_be_followed_by_another(tmp_path, monkeypatch):
    run = finished(2, output=tmp_path)
    attempt_many = run.provider.attempt_many

    def interrupting(*arguments):
        if run.iteration == 4:
            raise KeyboardInterrupt
        return attempt_many(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run.provider, "attempt_many", interrupting)
        run.run(5)
    run.run(3)
    assert frames(tmp_path).n_frames == run.iteration
    assert len(rows(tmp_path / "attempts.csv")) == len(run.attempts) == 3 * run.iteration


def test_a_different_run_is_refused_by_name(tmp_path):
    finished(1, output=tmp_path)
    before = contents(tmp_path)
    stiffer, moved = chain(), chain()
    stiffer.system.getForce(0).setBondParameters(0, 0, 1, 0.16, 1e5)
    moved = nm.Model(moved.topology, moved.system, (CHAIN + 1) * unit.nanometer)
    for changes, message in [
        ({"temperature": "310 K"}, r"temperature \(was 300 K, now 310 K\)"),
        ({"protocol": {"lambda_steps": 8}}, r"protocol\.lambda_steps"),
        ({"seed": 2}, "seed"),
        ({"model": stiffer}, "starting energy"),
        ({"model": moved}, "starting coordinates"),
    ]:
        with pytest.raises(nm.NCMCError, match=message):
            finished(1, output=tmp_path, **changes)
    assert contents(tmp_path) == before
    assert finished(1, output=tmp_path, platform="CPU").iteration == 2


def test_a_run_that_appeared_meanwhile_is_not_overwritten(tmp_path):
    late = sampler(output=tmp_path, seed=2)
    finished(1, output=tmp_path)
    with pytest.raises(nm.NCMCError, match="has changed"):
        late.run(1)


def test_files_without_a_checkpoint_are_not_overwritten(tmp_path):
    (tmp_path / "trajectory.dcd").write_text("a week's work")
    with pytest.raises(nm.NCMCError, match=r"holds trajectory\.dcd but no checkpoint"):
        sampler(output=tmp_path)
    with pytest.raises(nm.NCMCError, match="a file has that name"):
        finished(1, output=tmp_path / "trajectory.dcd")


@pytest.mark.parametrize("name", ["checkpoint.npz", "trajectory.dcd", "attempts.csv"])
def test_a_cut_file_falls_back_on_the_previous_checkpoint(tmp_path, name, caplog):
    run = finished(4, output=tmp_path, checkpoint_interval="0 s")
    whole = frames(tmp_path).xyz
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
    again = sampler(output=tmp_path)
    assert (again.iteration, name in caplog.text) == (3, True)
    again.run(1)
    assert np.array_equal(frames(tmp_path).xyz, whole)
    assert [a.work for a in sampler(output=tmp_path).attempts] == [a.work for a in run.attempts]


@pytest.mark.parametrize("name", ["checkpoint*.npz", "trajectory.dcd", "attempts.csv"])
def test_a_file_cut_beyond_recovery_is_named_and_nothing_is_touched(tmp_path, name):
    finished(4, output=tmp_path, checkpoint_interval="0 s")
    for path in tmp_path.glob(name):
        path.write_bytes(path.read_bytes()[:100])
    before = contents(tmp_path)
    with pytest.raises(nm.NCMCError, match=name.replace("*", "")):
        sampler(output=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["attempts.csv", "coordinates.csv"])
def test_a_table_that_an_edit_lengthened_is_neither_read_nor_cut_in_the_middle_of_a_row(tmp_path, name):
    sampler(output=tmp_path).run(3)
    edited = (tmp_path / name).read_bytes().replace(b"\r\n0,", b"\r\n0000,", 1)
    (tmp_path / name).write_bytes(edited)
    for use in nm.analyze, lambda folder: sampler(output=folder).run(1):
        with pytest.raises(nm.NCMCError, match=f"{name} is damaged, or has been edited"):
            use(tmp_path)
    assert (tmp_path / name).read_bytes() == edited


def test_a_checkpoint_from_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 99)
        finished(0, output=tmp_path)
    with pytest.raises(nm.NCMCError, match="format 99"):
        Checkpoint.read(tmp_path / "checkpoint.npz")


def test_a_failed_write_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    run = finished(2, output=tmp_path)
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(nm.NCMCError, match="No space left"):
        run.run(1)
    assert sampler(output=tmp_path).iteration == 2
