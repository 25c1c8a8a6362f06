"""`ncmcmove doctor`. With OpenCL, tests/opencl runs it whole, on a sound platform and on a faulty one."""

import math
import os
import shutil
import time
from functools import cache

import openmm
import pytest

from ncmcmove.diagnosis import checks, readings

from helpers import devices
from helpers.commands import invoke

reference = cache(lambda: readings.take_readings("Reference"))


@pytest.fixture
def in_this_process(monkeypatch):
    def call(patience, check, *arguments):
        return reference() if arguments == ("Reference",) else check(*arguments)

    monkeypatch.setattr(checks, "_apart", call)


def test_it_shows_the_installation_and_passes_the_cpu_platform(in_this_process):
    result = invoke("doctor", "--platform", "CPU")
    assert result.exit_code == 0, result.output
    for expected in (
        openmm.Platform.getOpenMMVersion(),
        "numba",
        "Vectors:",
        "CPU: passed",
        "work of a switch",
    ):
        assert expected in result.output


def test_it_fails_a_platform_with_wrong_energies_and_names_the_force(in_this_process, monkeypatch):
    devices.wrong_charges(monkeypatch.setattr, "CPU")
    monkeypatch.setattr(checks, "local_correction", lambda: 0.0)
    result = invoke("doctor", "--platform", "CPU")
    assert (result.exit_code, result.output.endswith("Failed: CPU.\n")) == (1, True)
    assert "Wrong energy of the NonbondedForce" in result.output
    assert "Wrong energy of the HarmonicBondForce" not in result.output


def test_each_reading_can_fail_alone():
    right = reference()._replace(switched_on="CUDA")
    assert checks.compare("CUDA", right, right).problems == []
    for changes, expected in (
        ({"forces": 1.01 * right.forces}, "Wrong forces: off by 1 %"),
        ({"change": right.change + 0.3}, "Wrong small change of energy"),
        ({"after_md": right.after_md + 1e-3}, "Wrong positions after MD"),
        ({"work": math.nan}, "Wrong work of a switch: not a number"),
        ({"switched_on": "CPU"}, "It cannot run the openmm engine"),
    ):
        (problem,) = checks.compare("CUDA", right._replace(**changes), right).problems
        assert problem.startswith(expected)
    alone = checks.compare("CUDA", right._replace(switched_on="CPU", second_context="busy"), right)
    assert not alone.problems and "one Context only" in alone.notes[-1]


def test_a_local_engine_that_disagrees_with_the_reference_platform_fails(in_this_process, monkeypatch):
    energy = readings._energy
    monkeypatch.setattr(readings, "_energy", lambda *given: 2 * energy(*given))
    (finding,) = checks.examine(["Reference"], 1)
    assert finding.problems[0].startswith("Wrong energy change in a switch")


@pytest.mark.parametrize(
    ("patience", "call", "message"),
    [
        (200, (os._exit, 1), "crashed"),
        (0.2, (time.sleep, 600), "no answer in 0.2 s"),
        (200, (int, "x"), "ValueError"),
    ],
)
def test_a_driver_that_crashes_hangs_or_raises_is_a_finding(patience, call, message):
    with pytest.raises(checks._NoAnswer, match=message):
        checks._apart(patience, *call)


def test_it_says_why_a_gpu_has_no_platform(monkeypatch):
    failure = "Error loading library /lib/libOpenMMHIP.so: libamdhip64.so: cannot open shared object file"
    monkeypatch.setattr(openmm.Platform, "getPluginLoadFailures", lambda: [failure])
    monkeypatch.setattr(shutil, "which", lambda tool: tool == "rocm-smi")
    result = invoke("doctor", "--platform", "HIP")
    assert (result.exit_code, "no platform 'HIP'" in result.output) == (2, True)
    assert "HIP: libamdhip64.so: cannot open" in result.output and "openmm[hip" in result.output
