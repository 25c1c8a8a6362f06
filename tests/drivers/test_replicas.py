"""Independent chains on local processes, and on a Dask scheduler on loopback."""

import json
import os
import signal
import threading
import time

import mdtraj
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.storage.checkpoint import stored_iteration

from helpers.butane import chain
from helpers.commands import SYSTEM, invoke, write
from helpers.folders import rows


def test_a_run_file_runs_replicas_from_several_starts_and_the_report_pools_them(tmp_path):
    invoke("run", write(tmp_path, output="first"))
    starts = [SYSTEM["coordinates"], "first/restart.rst7"]
    result = invoke("run", write(tmp_path, replicas=2, starts=starts, seed=1))
    assert result.exit_code == 0, result.output
    stored = [
        yaml.safe_load(path.read_text()) for path in sorted(tmp_path.glob("out/replica-*/settings.yaml"))
    ]
    assert stored[0]["seed"] != stored[1]["seed"]
    assert stored[1]["system"]["coordinates"] == str(tmp_path / "first/restart.rst7")
    assert invoke("report", tmp_path / "out").exit_code == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["iterations"] == 6


def test_a_replicas_mistake_comes_back_as_a_message(tmp_path):
    result = invoke("run", write(tmp_path, replicas=1, moves=[{"type": "rotation", "ligand": ":NOPE"}]))
    assert (result.exit_code, "replica-001: moves[0]: The selection ':NOPE'" in result.output) == (2, True)


def test_every_replica_ends_whole_though_a_worker_is_killed(tmp_path, dask_client):
    victim, seen = next(iter(dask_client.run(os.getpid).values())), []

    def kill_in_mid_run():
        while sum(stored_iteration(path) > 5 for path in tmp_path.glob("*/checkpoint.npz")) < 2:
            time.sleep(0.02)
        os.kill(victim, signal.SIGKILL)
        seen.extend(stored_iteration(path) for path in tmp_path.glob("*/checkpoint.npz"))

    killer = threading.Thread(target=kill_in_mid_run, daemon=True)
    killer.start()
    options = {"md_steps": 20, "moves_per_iteration": 3, "protocol": {"lambda_steps": 4}, "seed": 1}
    options |= {
        "platform": "Reference",
        "checkpoint_interval": "0.05 s",
        "progress": False,
        "replicas": 3,
        "iterations": 400,
    }
    address = dask_client.scheduler.address
    folders = nm.run_replicas(
        chain(), nm.TorsionMove(bond=(1, 2)), output=tmp_path, scheduler=address, **options
    )
    killer.join()
    assert max(seen) < 400
    works = set()
    for folder in folders:
        table = rows(folder / "attempts.csv")
        assert [int(row["iteration"]) for row in table] == [k // 3 for k in range(1200)]
        assert mdtraj.load(folder / "trajectory.dcd", top=folder / "topology.pdb").n_frames == 400
        works |= {row["work"] for row in table[:20]}
    assert len(works) == 60


def test_a_scheduler_that_is_none_is_named(tmp_path):
    with pytest.raises(nm.NCMCError, match="address or a Dask Client"):
        nm.run_replicas(
            chain(), nm.TorsionMove(bond=(1, 2)), replicas=2, iterations=1, output=tmp_path, scheduler=5
        )
