"""Real processes that are killed, signalled, crowded and starved of disk."""

import csv
import gc
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import mdtraj
import pytest

import ncmcmove as nm
from ncmcmove.storage import Checkpoint

from helpers.butane import chain, finished, sampler
from helpers.commands import invoke, write
from helpers.folders import contents
from helpers.processes import PROCESSES

TOTAL = 150
OPTIONS = {
    "pressure": "1 bar",
    "equilibration_steps": 2500,
    "md_steps": 30,
    "trajectory": [
        "trajectory.dcd",
        {"file": "fine.xtc", "interval": 7},
        {"file": "part.nc", "atoms": [1, 2]},
    ],
    "switch_frames": {"frames": 3, "every": 4},
    "checkpoint_interval": "0.02 s",
    "threads": 1,
}


def carry_on(folder, started=None, total=TOTAL, platform="Reference", largest_file=None):
    run = sampler(chain(box=3.0), output=folder, platform=platform, **OPTIONS)
    sampler(chain(box=3.0)).run(1)  # loads the kernels
    if largest_file:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    if started:
        started.send(run.iteration)
    try:
        run.run(total - run.iteration)
    except nm.NCMCError as error:
        started.send(str(error))


def start(folder, **options):
    ours, theirs = PROCESSES.Pipe()
    process = PROCESSES.Process(target=carry_on, args=(folder, theirs), kwargs=options)
    process.start()
    assert ours.poll(200)
    return process, ours.recv(), ours


def record(folder):
    """Everything that a run wrote, timings aside."""
    found = {name: (folder / name).read_bytes() for name in ("fine.xtc", "restart.rst7", "moves.json")}
    for path in folder.glob("*.csv"):
        with path.open(newline="") as file:
            found[path.name] = [row | {"seconds": ""} for row in csv.DictReader(file)]
    for name, top in ("trajectory.dcd", "topology"), ("switches.dcd", "topology"), ("part.nc", "part.nc"):
        frames = mdtraj.load(folder / name, top=folder / f"{top}.pdb")
        found[name] = frames.xyz.tobytes(), frames.unitcell_vectors.tobytes()
    return found


@pytest.mark.parametrize(
    ("platform", "kills"), [pytest.param("Reference", 30, marks=pytest.mark.slow), ("CPU", 8)]
)
def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(tmp_path, platform, kills):
    moments, reached = random.Random(1), []
    for _ in range(kills):
        process, iteration, _ = start(tmp_path / "broken", total=10**6, platform=platform)
        time.sleep(moments.uniform(0, 0.15 if platform == "Reference" else 0.8))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        reached.append(iteration)
    total = (
        Checkpoint.read(max((tmp_path / "broken").glob("checkpoint*"), key=os.path.getmtime)).iteration + 3
    )
    for name in "broken", "whole":
        carry_on(tmp_path / name, total=total, platform=platform)
    assert reached == sorted(reached)
    assert record(tmp_path / "broken") == record(tmp_path / "whole")
    assert len(record(tmp_path / "whole")["energies.csv"]) == total


def test_a_full_disk_is_explained_and_loses_nothing(tmp_path):
    process, _, messages = start(tmp_path / "starved", total=60, largest_file=12_000)
    process.join()
    assert "File too large" in messages.recv()
    assert 0 < Checkpoint.read(tmp_path / "starved" / "checkpoint.npz").iteration < 60
    for name in "starved", "whole":
        carry_on(tmp_path / name, total=60)
    assert record(tmp_path / "starved") == record(tmp_path / "whole")


def test_a_read_only_folder_is_explained_and_left_alone(tmp_path, monkeypatch):
    finished(2, output=tmp_path)
    before, opener = contents(tmp_path), Path.open

    def read_only(path, mode="r", *rest, **options):  # permissions do not stop root
        if tmp_path in path.parents and set(mode) & set("wa+"):
            raise OSError(30, "Read-only file system")
        return opener(path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", read_only)
    with pytest.raises(nm.NCMCError, match="Read-only file system"):
        finished(1, output=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly_and_a_second_process_is_refused(tmp_path, number):
    path = write(tmp_path, iterations=10**6, checkpoint_interval="1 h")
    command = [sys.executable, "-m", "ncmcmove", "run", path]
    # A shell's background job starts with SIGINT ignored, and its children would inherit that.
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, preexec_fn=listening, **pipes) as process:
        table = tmp_path / "out" / "energies.csv"
        while not (table.exists() and table.read_text().count("\n") > 3):
            assert process.poll() is None
            time.sleep(0.05)
        second = invoke("run", path)
        process.send_signal(number)
        log = process.communicate()[1]
    assert (second.exit_code, "Another process is running" in second.output) == (2, True)
    assert (process.returncode, "Traceback" in log, f"Stopped by {number.name}" in log) == (
        128 + number,
        False,
        True,
    )
    iteration = Checkpoint.read(tmp_path / "out" / "checkpoint.npz").iteration
    frames = mdtraj.load(tmp_path / "out" / "trajectory.dcd", top=tmp_path / "out" / "topology.pdb")
    assert iteration == frames.n_frames >= 2


def test_the_wall_time_stops_a_run_that_then_goes_on(tmp_path):
    result = invoke("run", write(tmp_path, iterations=10**6), "--wall-time", "1 s")
    assert (result.exit_code, "Stopped by the wall-time limit" in result.output) == (0, True)
    total = Checkpoint.read(tmp_path / "out" / "checkpoint.npz").iteration + 2
    assert f"in {total} iterations" in invoke("run", write(tmp_path, iterations=total)).output


def test_a_longer_run_holds_nothing_more_than_its_attempts(tmp_path):
    run = sampler(output=tmp_path, moves_per_iteration=1)
    tracemalloc.start()
    held = []
    for iterations in 40, 360:
        run.run(iterations)
        run.attempts.clear()
        gc.collect()  # or what earlier tests allocated decides how much garbage is counted
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 100_000


def test_a_stored_run_of_format_1_opens_and_resumes(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format_1"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    before = mdtraj.load(stored / "run" / "trajectory.dcd", top=stored / "run" / "topology.pdb")
    text = (tmp_path / "job.yaml").read_text()
    (tmp_path / "job.yaml").write_text(text.replace("iterations: 6", "iterations: 8"))
    result = invoke("run", tmp_path / "job.yaml")
    assert (result.exit_code, "Resuming after iteration 6 of 8" in result.output) == (0, True), result.output
    assert "soft_charges: false" in (tmp_path / "run" / "settings.yaml").read_text()  # the default then
    for name in "trajectory.dcd", "trajectory.xtc", "trajectory.nc":
        after = mdtraj.load(tmp_path / "run" / name, top=tmp_path / "run" / "topology.pdb")
        assert after.n_frames == 8
        assert after.xyz[:6] == pytest.approx(before.xyz, abs=1e-3)
    for folder, words in ("run", "8 iterations"), ("smc", "ln Z(1)/Z(0)"):
        assert words in invoke("report", tmp_path / folder).output
    (tmp_path / "smc.yaml").write_text((stored / "smc.yaml").read_text() + "repeats: 2\n")
    first = (tmp_path / "smc" / "repeat-001.npz").read_bytes()
    assert "ln Z(1)/Z(0) = " in invoke("smc", tmp_path / "smc.yaml").output
    assert (tmp_path / "smc" / "repeat-001.npz").read_bytes() == first
    assert (tmp_path / "smc" / "repeat-002.npz").exists()
    for name in "attempts.csv", "coordinates.csv", "energies.csv":
        assert (tmp_path / "run" / name).read_bytes().startswith((stored / "run" / name).read_bytes())
