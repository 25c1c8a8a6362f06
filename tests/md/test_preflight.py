"""The checks before a run, and `ncmcmove run --check`."""

import numpy as np
import openmm
import pytest
import yaml
from openmm import app, unit

import ncmcmove as nm

from helpers import toys
from helpers.butane import chain, sampler
from helpers.commands import invoke, write

FLIP = nm.FlipMove(bond=(8, 9))


def test_check_describes_the_run_and_writes_nothing(tmp_path):
    result = invoke("run", write(tmp_path), "--check")
    assert result.exit_code == 0, result.output
    for words in "acts on :2@O, :3@N", "mobile", "local engine", "Estimated time":
        assert words in result.output
    assert not (tmp_path / "out").exists()


def test_overlapping_atoms_are_named_unless_minimising_mends_them():
    model = toys.pocket()
    x = np.array(model.positions._value)
    x[12:14] += x[10] + 0.04 - x[12]
    model = nm.Model(model.topology, model.system, x * unit.nanometer)
    with pytest.raises(nm.NCMCError, match=r"overlap.*0\.69 angstrom.*minimize"):
        nm.Sampler(model, FLIP, platform="Reference")
    run = nm.Sampler(model, FLIP, platform="Reference", minimize=True, md_steps=10, progress=False)
    run.run(1)
    assert run.iteration == 1


def test_water_that_would_fall_apart_is_refused():
    model = chain()
    residue = model.topology.addResidue("SOL", model.topology.addChain())
    for name in "OHH":
        model.topology.addAtom(name, app.element.get_by_symbol(name), residue)
        model.system.addParticle(16 if name == "O" else 1)
        model.system.getForce(3).addParticle(0, 0.1, 0)
    x = np.vstack([model.positions._value, [[1, 1, 1], [1.1, 1, 1], [1, 1.1, 1]]])
    with pytest.raises(nm.NCMCError, match="1 waters have no bonds"):
        sampler(nm.Model(model.topology, model.system, x * unit.nanometer))


def test_a_box_too_small_for_the_cutoff_is_refused():
    with pytest.raises(nm.NCMCError, match="too small for a cutoff of 1 nm"):
        sampler(chain(box=1.9))


@pytest.mark.parametrize(
    ("system", "timestep", "status", "words"),
    [
        ({"constraints": None}, "4 fs", 2, "vibrates every"),
        ({}, "5 fs", 2, "hydrogens weigh"),
        ({}, "4 fs", 0, "may be too long"),
        ({"hydrogen_mass": "3 Da"}, "4 fs", 0, None),
    ],
)
def test_a_long_time_step_is_judged_by_the_masses(tmp_path, system, timestep, status, words):
    files = yaml.safe_load(write(tmp_path).read_text())["system"]
    result = invoke("run", write(tmp_path, system=files | system, timestep=timestep), "--check")
    assert result.exit_code == status
    assert words in result.output if words else "too long" not in result.output


@pytest.mark.parametrize(("kelvin", "warned"), [(300, False), (100, True)])
def test_velocities_from_another_temperature_are_reported(kelvin, warned, caplog):
    model = toys.solute_in_fluid()
    context = toys.reference_context(model, openmm.VerletIntegrator(1e-6))
    context.setVelocitiesToTemperature(kelvin, 1)
    velocities = context.getState(getVelocities=True).getVelocities()
    sampler(nm.Model(model.topology, model.system, model.positions, velocities=velocities))
    assert ("The input's velocities give" in caplog.text) == warned


@pytest.mark.slow
def test_the_published_tgf_beta_files_are_caught(tmp_path, data):
    system = {"topology": str(data / "tgf_beta/system.top"), "coordinates": str(data / "tgf_beta/system.gro")}
    moves = [{"type": "sidechain", "residues": ":82"}]
    result = invoke("run", write(tmp_path, system=system, moves=moves, platform="CPU"), "--check")
    assert (result.exit_code, "water has no bonds" in result.output, "Atoms overlap" in result.output) == (
        2,
        True,
        True,
    )
