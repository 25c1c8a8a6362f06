"""Alchemical SMC against quadrature, its controls, and runs that are interrupted."""

import os
import signal
import threading
import time
from functools import cache

import mdtraj
import numpy as np
import pytest
import yaml
from scipy.special import logsumexp

import ncmcmove as nm
from ncmcmove.core.space import rotation_about
from ncmcmove.moves.rotation import Rotation
from ncmcmove.smc import stages
from ncmcmove.storage.checkpoint import read_archive

from helpers import toys
from helpers.commands import SYSTEM, invoke
from helpers.harness import (
    LIMIT,
    TEN_POINTS,
    lone_rotor_by_quadrature,
    pocket_by_plain_monte_carlo,
    rotor_grid,
)
from helpers.processes import PROCESSES
from helpers.toys import KT

QUICK = {
    "temperature": "300 K",
    "platform": "CPU",
    "progress": False,
    "seed": 1,
    "friction": "10/ps",
    "minimize": False,
}
QUICK |= {
    "walkers": 40,
    "conformers": 6,
    "md_steps": 20,
    "most_rounds": 1,
    "equilibration_steps": 800,
    "repeats": 10,
}
TORSION = nm.TorsionMove(bond=(1, 2))


def off_by(result, observed, known, largest_error=np.inf):
    """In standard errors over the repeats."""
    mean, error = result.record.pooled(observed(result.record.values).mean(axis=1))
    assert error < largest_error
    return abs(mean - known) / error


def cis(values):
    return np.abs(values[..., 0]) < 90


@cache
def rotor_log_z(scale_torsions=True):
    full, bare = toys.lone_rotor(), toys.lone_rotor()
    bare.system.getForce(0).setParticleParameters(3, 0, 0.26, 0)
    if scale_torsions:
        bare.system.getForce(1).setTorsionParameters(0, 0, 1, 2, 3, 2, np.pi, 0)
    bare.system.getForce(0).addException(0, 3, 0, 1, 0, replace=True)
    logs = [
        logsumexp([np.log(v) - toys.energy_of(context, x) / KT for x, v in rotor_grid()])
        for context in map(toys.reference_context, (full, bare))
    ]
    return logs[0] - logs[1]


@pytest.mark.parametrize("protocol", ["split", "unified"])
@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
def test_populations_and_log_z_agree_with_quadrature(engine, protocol):
    result = nm.SMC(toys.lone_rotor(), TORSION, engine=engine, protocol=protocol, **QUICK).run()
    known = lone_rotor_by_quadrature()["cis"].mean
    assert off_by(result, cis, known, TEN_POINTS) < LIMIT < off_by(result, cis, 0.5)
    assert abs(result.log_z - rotor_log_z()) < LIMIT * result.log_z_error < 0.5
    assert result.positions.shape == (40, 10, 3)
    assert (result.lambdas[0], result.lambdas[-1], (np.diff(result.lambdas) > 0).all()) == (0, 1, True)


@pytest.mark.parametrize("weighted", [True, False], ids=["weighted", "control"])
@pytest.mark.slow
def test_conformers_need_their_weights_where_the_torsion_stays_on(weighted, monkeypatch):
    if not weighted:
        monkeypatch.setattr(
            stages, "_conformer_log_weights", lambda found: 0 * found - np.log(found.shape[1])
        )
    options = QUICK | {
        "engine": "openmm",
        "scale_torsions": False,
        "lambdas": [1],
        "md_steps": 2,
        "walkers": 150,
    }
    result = nm.SMC(toys.lone_rotor(), TORSION, **options).run()
    deviations = (
        off_by(result, cis, lone_rotor_by_quadrature()["cis"].mean),
        abs(result.log_z - rotor_log_z(False)) / result.log_z_error,
    )
    assert (max(deviations) < LIMIT) == weighted, deviations
    assert result.lambdas.tolist() == [0, 1]


def test_control_without_the_final_reweighting(monkeypatch):
    monkeypatch.setattr(stages, "_final_log_weights", lambda mismatch, carried: 0 * carried[:, None])
    result = nm.SMC(toys.lone_rotor(), TORSION, engine="local", **QUICK).run()
    assert off_by(result, cis, lone_rotor_by_quadrature()["cis"].mean) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("haar", [True, False], ids=["Haar", "control"])
def test_rotations_must_be_haar_uniform(haar, monkeypatch):
    """Every walker starts upright and has no time to turn, so the conformers alone set the distribution."""

    def axis_and_angle(proposal, frame, rng):
        return rotation_about(rng.standard_normal(3), rng.uniform(0, np.pi))

    if not haar:
        monkeypatch.setattr(Rotation, "choose", axis_and_angle)
    toy, places = toys.Builder(), ((0, 0, 0), (0, 0, 0.15), (0.14, 0, 0.2))
    toy.residue("LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places)], [(0, 1), (1, 2)])
    options = {"equilibration_steps": 0, "md_steps": 1, "most_rounds": 1, "conformers": 3, "walkers": 3000}
    options |= {"lambdas": [1], "engine": "local", "repeats": 1}
    x = nm.SMC(toy.model(), nm.RotationMove(ligand=":LIG"), **QUICK | options).run().positions._value
    # Free rotation gives a mean of 0, and one conformer in three is the start.
    cosines = (x[:, 1, 2] - x[:, 0, 2]) / 0.15
    assert (abs(cosines.mean() - 1 / 3) < LIMIT * cosines.std() / np.sqrt(len(x))) == haar


@pytest.mark.parametrize(
    ("engine", "solvent", "pressure"), [("local", "field", "55 bar"), ("openmm", "vacuum", None)]
)
@pytest.mark.slow
def test_several_groups_at_once_agree_with_plain_monte_carlo(engine, solvent, pressure):
    """Catches only gross errors: repeats scatter by 20 points here. The next test is the sharp one."""
    moves = [
        nm.SidechainMove(residues=":VAL"),
        nm.TorsionMove(bond=(8, 9)),
        nm.RotationMove(ligand=":LIG"),
        nm.TranslationMove(ligand=":LIG", radius="0.3 nm"),
    ][: 2 if pressure else 4]
    options = QUICK | {
        "engine": engine,
        "pressure": pressure,
        "walkers": 60,
        "conformers": 3,
        "repeats": 8,
    }
    result = nm.SMC(
        toys.pocket(solvent), moves, freeze=nm.Freeze(radius="0.4 nm", solvent="mobile"), **options
    ).run()
    known = pocket_by_plain_monte_carlo(solvent, pressure is not None, 3000)
    for name, observed in (
        ("chi near +60", lambda v: abs(v[..., 0] - 60) < 60),
        ("rotor cis", lambda v: cis(v[..., 1:])),
    ):
        mean, error = result.record.pooled(observed(result.record.values).mean(axis=1))
        assert abs(mean - known[name].mean) < LIMIT * np.hypot(error, known[name].error) < 0.5
    assert (result.boxes is not None and np.ptp(result.boxes._value[:, 0, 0]) > 0) == (pressure is not None)


@pytest.mark.slow
def test_two_coupled_torsions_at_once_agree_with_quadrature():
    def energy(first, second):
        return 1.3 * np.sin(first + 0.4) + np.cos(first - second)

    moves = [nm.TorsionMove(bond=(1, 2)), nm.TorsionMove(bond=(2, 3))]
    result = nm.SMC(toys.two_torsions(energy), moves, engine="local", **QUICK | {"walkers": 150}).run()
    grid = np.stack(np.meshgrid(*[np.arange(-179.5, 180)] * 2), axis=-1)
    weights = np.exp(-energy(*np.radians(grid).transpose(2, 0, 1)))
    for observed in lambda v: v[..., 0] > 0, lambda v: np.cos(np.radians(v[..., 0] - v[..., 1])) > 0:
        known = np.average(observed(grid), weights=weights)
        assert off_by(result, observed, known, TEN_POINTS) < LIMIT < off_by(result, observed, 0.5)


def test_log_z_holds_no_constant_of_the_rest_of_the_box():
    """A group with no forces on it adds nothing, though the fluid has a dispersion correction."""
    model = toys.solute_in_fluid()
    for atom in range(4):
        model.system.getForce(0).setParticleParameters(atom, 0, 0.26, 0)
    model.system.getForce(0).addException(0, 3, 0, 1, 0, replace=True)
    options = {"engine": "openmm", "walkers": 4, "equilibration_steps": 40, "repeats": 1}
    assert nm.SMC(model, TORSION, **QUICK | options).run().log_z == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_copies_of_a_snapshot_are_one_ancestor_and_get_no_error_bar(engine):
    options = {"engine": engine, "snapshots": 1, "walkers": 30, "equilibration_steps": 20, "repeats": 3}
    result = nm.SMC(toys.lone_rotor(), TORSION, **QUICK | options | {"lambdas": [1], "md_steps": 2}).run()
    analysis = result.analyze()
    assert result.ancestors == [1, 1]
    assert "fails on ancestors" in analysis.verdict and "+/-" not in analysis.verdict
    assert analysis.populations.error.isna().all() and not analysis.to_dict()["converged"]


def test_the_next_lambda_keeps_the_overlap():
    energies = np.random.default_rng(0).normal(0, 300, 500)
    value = stages.next_lambda(lambda value: -(value - 0.1) * energies, 0.1, 0.02, 100)
    sizes = [
        np.exp(logsumexp(-step * energies) + step * energies.min())
        for step in (value - 0.1, 1.2 * (value - 0.1))
    ]
    assert sizes[0] >= 100 > sizes[1]


def long_run(folder, **options):
    return nm.SMC(
        toys.lone_rotor(),
        TORSION,
        output=folder,
        **QUICK
        | {"engine": "local", "repeats": 1, "walkers": 100, "lambdas": np.linspace(0.1, 1, 10).tolist()}
        | options,
    ).run()


def wait_for_stage(folder, count):
    deadline = time.monotonic() + 120
    while not ((path := folder / "repeat-001.npz").exists() and len(read_archive(path)["stages"]) >= count):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_run_killed_in_a_stage_resumes_to_the_same_result(tmp_path):
    process = PROCESSES.Process(target=long_run, args=(tmp_path,))
    process.start()
    wait_for_stage(tmp_path, 3)
    process.kill()
    process.join()
    assert not read_archive(tmp_path / "repeat-001.npz")["finished"]
    assert long_run(tmp_path).log_z == pytest.approx(long_run(None).log_z, abs=1e-6)
    with pytest.raises(nm.NCMCError, match=r"walkers \(was 100"):
        long_run(tmp_path, walkers=10)


@pytest.mark.slow
def test_a_run_that_loses_a_dask_worker_gives_the_serial_result(tmp_path, dask_client):
    victim, seen = next(iter(dask_client.run(os.getpid).values())), []

    def kill_in_mid_run():
        wait_for_stage(tmp_path, 2)
        os.kill(victim, signal.SIGKILL)
        seen.append(read_archive(tmp_path / "repeat-001.npz")["finished"])

    threading.Thread(target=kill_in_mid_run, daemon=True).start()
    assert long_run(tmp_path, scheduler=dask_client).log_z == pytest.approx(long_run(None).log_z, abs=1e-6)
    assert seen == [False]


def test_the_command_writes_structures_and_the_report_warns_of_collapse(tmp_path):
    settings = QUICK | {
        "system": SYSTEM,
        "moves": [{"type": "torsion", "bond": [":2@CA", ":2@C"]}],
        "protocol": "Unified",
    }
    settings |= {"walkers": 8, "repeats": 2, "equilibration_steps": 200, "final_steps": 5}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(settings))
    result, folder = invoke("smc", tmp_path / "job.yaml"), tmp_path / "job-output"
    assert (result.exit_code, "can collapse onto it" in result.output) == (0, True), result.output
    frames = mdtraj.load(folder / "trajectory.dcd", top=folder / "topology.pdb")
    assert frames.n_frames == 8
    assert "collapsed onto" in invoke("report", folder).output
    assert "ln Z(1)/Z(0)" in (folder / "report.html").read_text()
