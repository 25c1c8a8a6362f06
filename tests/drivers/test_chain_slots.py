"""Which device each chain gets, and how chains share one. tests/opencl runs them on real Contexts."""

import subprocess
import sys
import threading
from types import SimpleNamespace

import openmm
import pytest

import ncmcmove as nm
from ncmcmove.core.devices import DeviceRefused
from ncmcmove.drivers import chain_slots, replicas
from ncmcmove.md import platforms
from ncmcmove.md.device_turns import DeviceTurns
from ncmcmove.md.md_settings import MDSettings

from helpers.butane import sampler


@pytest.fixture
def plan(monkeypatch, tmp_path):
    """On a machine with ten cores, and CUDA."""
    cuda = SimpleNamespace(getName=lambda: "CUDA", getPropertyNames=lambda: ["DeviceIndex", "Precision"])
    known = [cuda, platforms.find_platform("CPU")]
    for module in platforms, chain_slots:
        monkeypatch.setattr(module, "preferred_platforms", lambda *_: known)
    monkeypatch.setattr(chain_slots, "usable_cores", lambda: 10)

    def planned(chains, processes=None, indices=(), working=(0, 1), **settings):
        found = {index: {"DeviceIndex": str(index)} for index in working}
        monkeypatch.setattr(chain_slots, "_apart", lambda *_: (found, "no driver"))
        return chain_slots.plan_slots(MDSettings(**settings), chains, processes, indices, tmp_path)

    return planned


@pytest.mark.parametrize(
    ("given", "indices", "threads"),
    [
        ({"chains": 8}, "0101", 4),
        ({"chains": 2}, "01", 5),
        ({"chains": 3}, "010", 4),
        ({"chains": 8, "indices": [1]}, "11", 9),
        ({"chains": 8, "indices": [1, 1, 1]}, "111", 4),
        ({"chains": 8, "processes": 2}, "01", 5),
        ({"chains": 8, "platform_properties": {"deviceindex": 1}}, "11", 9),
    ],
)
def test_two_chains_share_each_gpu_and_its_lock(plan, given, indices, threads):
    slots = plan(**given)
    assert "".join(slot.properties["DeviceIndex"] for slot in slots) == indices
    assert {(slot.platform, slot.threads) for slot in slots} == {("CUDA", threads)}
    for slot, index in zip(slots, indices, strict=True):
        sharing = [other for other in slots if other.turns and other.turns == slot.turns]
        assert sharing == [slot] * indices.count(index) * (indices.count(index) > 1)


@pytest.mark.parametrize(
    ("names", "best"),
    [(["pthread-haswell"], True), (["cpu-znver4"], True), (["cpu-znver4", "Apple M2"], False), ([], False)],
)
def test_opencl_outranks_the_cpu_unless_all_of_its_devices_are_emulated(monkeypatch, names, best):
    opencl = SimpleNamespace(getName=lambda: "OpenCL", getDevices=lambda: [{"DeviceName": n} for n in names])
    opencl.getSpeed = lambda: 50
    known = [*map(platforms.find_platform, ("Reference", "CPU")), opencl]
    monkeypatch.delenv("OPENMM_DEFAULT_PLATFORM", raising=False)
    monkeypatch.setattr(openmm.Platform, "getNumPlatforms", lambda: len(known))
    monkeypatch.setattr(openmm.Platform, "getPlatform", known.__getitem__)
    order = [each.getName() for each in platforms.preferred_platforms()]
    assert order == (["CPU", "OpenCL", "Reference"] if best else ["OpenCL", "CPU", "Reference"])
    assert platforms.cpu_is_best() == best and platforms.find_platform(None, for_a_device=True) is opencl


def test_without_a_working_gpu_chains_share_the_cores(plan, caplog):
    assert plan(5, working=()) == [chain_slots.Slot("CPU", {"Threads": "2"}, 2)] * 5
    assert "CUDA platform gives a Context, so it is passed over: no driver" in caplog.text


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"indices": [0, 2]}, r"\[2\] cannot be used on the CUDA platform.*\[0, 1\]"),
        ({"indices": [0], "platform": "CPU"}, "GPU indices, but the platform is CPU"),
        ({"working": (), "platform": "cuda"}, "No device of the CUDA platform.*no driver"),
    ],
)
def test_a_device_that_is_not_there_is_named(plan, given, message):
    with pytest.raises(nm.NCMCError, match=message):
        plan(4, **given)


@pytest.mark.parametrize("free", [{"1"}, set()], ids=["one is taken", "all are"])
def test_a_refused_chain_goes_to_another_slot_until_there_is_none(plan, monkeypatch, free):
    ran = []

    def run(workers, job, slot):
        if slot.properties["DeviceIndex"] not in free:
            raise DeviceRefused("busy")
        ran.append(job)

    monkeypatch.setattr(replicas._LocalWorkers, "_in_a_process", run)
    with replicas._LocalWorkers(plan(6)) as workers:
        errors = [type(future.exception(60)) for future in workers.map(range(6))]
    assert sorted(ran) == list(range(6 * len(free)))
    assert errors == [type(None) if free else DeviceRefused] * 6


def test_a_chain_switches_during_anothers_md_and_starts_its_own_after_it(tmp_path):
    chain, waiting, lock = sampler(), threading.Event(), tmp_path / "lock"
    turns = chain.dynamics.turns = DeviceTurns(lock)
    taken = turns.taken
    turns.taken = lambda check: taken(lambda: (waiting.set(), check()))
    running = threading.Thread(target=chain.run, args=[1])
    with DeviceTurns(lock).taken(pytest.fail):
        running.start()
        assert waiting.wait(200)
        assert (chain.provider.attempt_count, chain.context.getStepCount()) == (3, 0)
    running.join()
    assert (chain.iteration, chain.context.getStepCount()) == (1, 20)


def test_a_waiting_chain_stops_on_time_and_a_dead_one_holds_no_turn(tmp_path):
    code = (
        "import filelock, sys; (lock := filelock.FileLock(sys.argv[1])).acquire(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "lock"], **pipes) as holder:
        holder.stdout.readline()
        chain = sampler(wall_time="1 s")
        chain.dynamics.turns = DeviceTurns(tmp_path / "lock")
        chain.run(1)
        holder.kill()
    assert (chain.stopped, chain.iteration) == ("the wall-time limit", 0)
    with chain.dynamics.turns.taken(pytest.fail):
        assert chain.dynamics.step(5, "", lambda _: None).positions.shape == (4, 3)
