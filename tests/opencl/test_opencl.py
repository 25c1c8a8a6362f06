"""The path that a GPU takes, on whatever OpenCL driver there is. It shows correctness, and no speed."""

import gc
import subprocess
import sys
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.core.context import platform_of
from ncmcmove.core.devices import DeviceRefused, smallest_context
from ncmcmove.drivers import chain_slots
from ncmcmove.engines import choice
from ncmcmove.ncmc.true_energy.borrowed_context import BorrowedContext
from ncmcmove.testing import systems
from ncmcmove.workflow import run as workflow_run

from helpers import devices, toys
from helpers.commands import invoke
from helpers.folders import rows
from helpers.harness import (
    LIMIT,
    SHORT,
    lone_rotor_by_quadrature,
    rotor_observables,
    sample,
    worst_deviation,
)

pytestmark = pytest.mark.opencl

FLIP, MIXED = nm.FlipMove(bond=(8, 9)), {"Precision": "mixed"}
RUN = {"md_steps": 10, "moves_per_iteration": 3, "protocol": SHORT, "seed": 1, "progress": False}
REPEATABLE = SHORT.replace(friction="0/ps")


def host(model, platform="OpenCL", properties=MIXED):
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(
        model.system, integrator, openmm.Platform.getPlatformByName(platform), properties
    )
    context.setPositions(model.positions)
    return context


def provider_for(model, engine, protocol=REPEATABLE):
    return nm.MoveProvider(model.topology, model.system, FLIP, protocol=protocol, engine=engine, seed=1)


def sampler(**changes):
    return nm.Sampler(toys.pocket("ewald"), FLIP, **RUN | {"platform": "OpenCL"} | changes)


def switching_place(provider):
    (site,) = provider.repertoire.kinds[0].engine._sites.values()
    name, properties = platform_of(site.context)
    return name, properties.get("Precision")


@pytest.fixture(autouse=True)
def ranked_as_a_real_gpu(monkeypatch):
    monkeypatch.setenv("OPENMM_DEFAULT_PLATFORM", "OpenCL")


@pytest.fixture
def only_pocl(monkeypatch):
    if platform_of(smallest_context("OpenCL", {}))[1]["OpenCLPlatformName"] != "Portable Computing Language":
        pytest.skip("needs PoCL as the only driver")
    monkeypatch.delenv("OPENMM_DEFAULT_PLATFORM")


@pytest.fixture
def exclusive(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    devices.exclusive(monkeypatch.setattr, folder)
    devices.in_child_processes(monkeypatch, devices.exclusive, folder)


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_attempts_on_a_hosts_context_are_those_on_the_reference_platform(engine, caplog):
    model = toys.pocket("ewald")
    contexts = host(model), host(model, "Reference", {})
    found, right = (provider_for(model, engine).attempt_many(context, 12) for context in contexts)
    assert [each.outcome for each in found] == [each.outcome for each in right]
    assert {each.outcome for each in found} == {"accepted", "rejected"}
    for name in "work", "correction":
        values = [[getattr(each, name) for each in attempts] for attempts in (found, right)]
        np.testing.assert_allclose(*values, atol=0.01)
    np.testing.assert_allclose(*map(toys.positions_of, contexts), atol=1e-4)
    assert "single precision" not in caplog.text


@pytest.mark.parametrize(("solvent", "rounding"), [("vacuum", 1e-12), ("ewald", 5e-7)])
def test_a_rejection_leaves_the_context_as_it_was(solvent, rounding):
    """Once in 250 calls of `setPositions`, OpenMM wraps molecules into a device's box in single precision."""
    model = toys.pocket(solvent)
    context, provider, judged = host(model), provider_for(model, "local"), 0
    context.setVelocitiesToTemperature(300, 1)

    def state():
        now = context.getState(getPositions=True, getVelocities=True)
        return np.array([now.getPositions(asNumpy=True)._value, now.getVelocities(asNumpy=True)._value])

    for _ in range(60):
        context.getIntegrator().step(2)
        before, attempt = state(), provider.attempt(context)
        if attempt.outcome == "rejected":
            np.testing.assert_allclose(state(), before, rtol=0, atol=rounding)
            judged += np.isfinite(attempt.correction)
    assert judged  # only these borrow the Context


@pytest.mark.parametrize(("engine", "corrected"), [("local", True), ("openmm", True), ("local", False)])
def test_a_rotor_agrees_with_quadrature_and_needs_the_devices_energies_for_it(monkeypatch, engine, corrected):
    monkeypatch.setitem(systems.PLATFORMS, engine, ("OpenCL", MIXED))
    if not corrected:
        monkeypatch.setattr(BorrowedContext, "energy_change", blind(BorrowedContext.energy_change))
    move, protocol = nm.TorsionMove(bond=(1, 2)), SHORT.replace(lambda_steps=4)
    options = {"attempts": 2, "md_steps": 5, "protocol": protocol, "engine": engine}
    found = sample(toys.lone_rotor(), [move], rotor_observables, 800, 2, **options)
    assert (worst_deviation(found, lone_rotor_by_quadrature()) < LIMIT) == corrected


def blind(true_change):
    """Misses the force that the local engine does not model."""

    def energy_change(borrowed, atoms, x):
        after = borrowed.positions.copy()
        after[atoms] = x
        unseen = [1.5 * np.cos(toys.torsion_angle(each, range(4))) for each in (after, borrowed.positions)]
        return true_change(borrowed, atoms, x) - (unseen[0] - unseen[1]) / toys.KT

    return energy_change


def test_our_own_contexts_are_in_mixed_precision_and_a_hosts_single_is_named_once(caplog):
    assert platform_of(sampler(platform=None).context)[1]["Precision"] == "mixed"
    assert "single precision" not in caplog.text
    model = toys.pocket("ewald")
    provider = provider_for(model, "openmm")
    for _ in range(2):
        provider.attempt(host(model, properties={}))
    assert caplog.text.count("single precision") == 1
    assert switching_place(provider) == ("OpenCL", "mixed")
    assert (
        platform_of(sampler(platform_properties={"precision": "single"}).context)[1]["Precision"] == "single"
    )


def test_a_device_with_only_single_precision_serves_with_a_warning(monkeypatch, caplog):
    devices.single_only(monkeypatch.setattr)
    assert platform_of(sampler().context)[1]["Precision"] == "single"
    assert "single precision" in caplog.text
    with pytest.raises(nm.NCMCError, match="No compatible OpenCL platform"):
        sampler(platform_properties=MIXED)


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_a_run_resumes_there_and_on_another_platform(tmp_path, engine):
    pocket = {"radius": "6 angstrom", "time": "0.02 ps"} if engine == "local" else None
    options = {"output": tmp_path, "engine": engine, "pressure": "55 bar", "pocket": pocket}
    last = sampler(**options)
    last.run(3)
    for platform in "OpenCL", "CPU":
        resumed = sampler(platform=platform, **options)
        assert resumed.iteration == last.iteration
        for now, then in zip(resumed.dynamics.frame(), last.dynamics.frame(), strict=True):
            np.testing.assert_allclose(now, then, atol=1e-9)
        np.testing.assert_allclose(resumed.dynamics.velocities(), last.dynamics.velocities(), atol=1e-9)
        (last := resumed).run(3)
    table = rows(tmp_path / "attempts.csv")
    assert [int(row["iteration"]) for row in table] == [k // 3 for k in range(27)]
    assert len({row["work"] for row in table}) == 27
    assert mdtraj.load(tmp_path / "trajectory.dcd", top=tmp_path / "topology.pdb").n_frames == 9


def test_beside_the_only_context_of_a_device_the_openmm_engine_runs_on_the_cpu(exclusive, caplog):
    model = toys.pocket("ewald")
    provider = provider_for(model, "openmm")
    found = provider.attempt_many(host(model), 3)
    assert switching_place(provider) == ("CPU", None)
    assert caplog.text.count(devices.BUSY) == 1
    right = provider_for(model, "openmm").attempt_many(host(model, "Reference", {}), 3)
    np.testing.assert_allclose([each.work for each in found], [each.work for each in right], atol=0.01)


def test_auto_then_keeps_the_local_engine_where_the_gpu_would_be_faster(request, monkeypatch):
    def cost(engine, mobile, atoms, platform):
        return 2 if engine == "local" else 1 if platform == "OpenCL" else 3

    monkeypatch.setattr(choice, "step_cost", cost)
    assert "openmm engine" in sampler().provider.describe()[0]
    request.getfixturevalue("exclusive")
    assert "local engine (the OpenCL device allows no second Context)" in sampler().provider.describe()[0]


def test_a_second_sampler_is_told_why_and_gets_the_device_once_the_first_is_dropped(exclusive, caplog):
    first = sampler()
    with pytest.raises(DeviceRefused, match="exclusive mode"):
        sampler()
    assert platform_of(sampler(platform=None).context)[0] == "CPU"
    assert "MD runs on the CPU platform, not on OpenCL" in caplog.text
    first.cycle = first
    gc.disable()
    try:
        del first
        sampler().run(1)
    finally:
        gc.enable()


def test_smc_gives_a_device_that_takes_one_context_to_each_of_its_two_in_turn(exclusive):
    options = {"walkers": 4, "repeats": 1, "snapshots": 2, "md_steps": 2, "equilibration_steps": 4, "seed": 1}
    options |= {"lambdas": [0.5, 1], "engine": "openmm", "platform": "OpenCL", "progress": False}
    result = nm.SMC(toys.lone_rotor(), nm.TorsionMove(bond=(1, 2)), **options).run()
    assert np.isfinite(result.log_z) and len(np.unique(result.positions._value[:, 3, 0])) > 1


def replicate(folder, count, **changes):
    options = RUN | {"replicas": count, "iterations": 4, "output": folder, "engine": "local"} | changes
    folders = nm.run_replicas(toys.pocket("ewald"), FLIP, **options)
    assert [len(rows(each / "attempts.csv")) for each in folders] == [12] * count
    stored = [yaml.safe_load((each / "settings.yaml").read_text()) for each in folders]
    return [(each["platform"], each["platform_properties"]["DeviceIndex"]) for each in stored]


def test_replicas_get_a_device_each(tmp_path, monkeypatch):
    monkeypatch.setenv("POCL_DEVICES", "pthread pthread")  # which makes two of the one CPU
    assert sorted(replicate(tmp_path, 2)) == [("OpenCL", "0"), ("OpenCL", "1")]


def test_replicas_wait_for_each_other_on_a_device_that_takes_one(tmp_path, monkeypatch, exclusive, caplog):
    monkeypatch.setattr(chain_slots, "usable_cores", lambda: 2)
    assert replicate(tmp_path, 2, md_steps=500, devices=[0]) == [("OpenCL", "0")] * 2
    assert "OpenCL device 0 refused a chain" in caplog.text


@pytest.mark.parametrize(
    ("named", "default", "expected"),
    [(None, "", "CPU"), ("OpenCL", "", "OpenCL"), (None, "OpenCL", "OpenCL")],
)
def test_sample_takes_an_emulated_gpu_only_if_asked(
    tmp_path, monkeypatch, only_pocl, named, default, expected
):
    def stop(model, structure, settings, seconds):
        raise nm.NCMCError(f"settling on {settings.platform}")

    monkeypatch.setenv("OPENMM_DEFAULT_PLATFORM", default)
    monkeypatch.setattr(workflow_run, "_TINY", 0)
    monkeypatch.setattr(workflow_run.settle, "settle", stop)
    with pytest.raises(nm.NCMCError, match=f"settling on {expected}"):
        nm.sample(toys.pocket("ewald"), FLIP, output=tmp_path, platform=named, threads=1, progress=False)


def test_so_do_a_sampler_and_replicas_where_properties_or_devices_count_as_asking(tmp_path, only_pocl):
    assert platform_of(sampler(platform=None).context)[0] == "CPU"
    assert platform_of(sampler(platform=None, platform_properties=MIXED).context)[0] == "OpenCL"
    assert replicate(tmp_path, 1, devices=[0]) == [("OpenCL", "0")]


def test_an_example_builds_its_peptide_where_the_minimiser_would_crash(tmp_path, only_pocl):
    code = "import sys, pathlib, valala_rotamers; valala_rotamers.build(pathlib.Path(sys.argv[1]), True)"
    examples = Path(__file__).parents[2] / "examples"
    subprocess.run([sys.executable, "-c", code, tmp_path / "built.pdb"], cwd=examples, check=True)
    assert [each.name for each in mdtraj.load(tmp_path / "built.pdb").topology.residues][:2] == ["VAL", "ALA"]


def test_doctor_passes_it():
    result = invoke("doctor", "--platform", "opencl")
    assert result.exit_code == 0, result.output
    assert "OpenCL: passed" in result.output and "mixed precision" in result.output


def test_doctor_fails_it_when_its_energies_are_wrong(monkeypatch):
    devices.in_child_processes(monkeypatch, devices.wrong_charges, "OpenCL")
    result = invoke("doctor", "--platform", "OpenCL", "--platform", "CPU")
    assert result.exit_code == 1
    assert "OpenCL: FAILED\n  Wrong energy of the NonbondedForce: off by" in result.output
    assert "CPU: passed" in result.output and result.output.endswith("Failed: OpenCL.\n")
