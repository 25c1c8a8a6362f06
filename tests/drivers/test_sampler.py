"""The Sampler's dynamics, seeds, counting and refusals, on a four-atom chain."""

import io
import re
import subprocess
import sys
from collections import Counter
from itertools import pairwise

import mdtraj
import numpy as np
import openmm
import pytest
from openmm import unit
from rich.console import Console

import ncmcmove as nm
from ncmcmove.core.units import plain_array, thermal_energy
from ncmcmove.drivers import progress

from helpers.butane import CHAIN, chain, finished, sampler


def energy(context):
    return context.getState(getEnergy=True).getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)


def test_importing_the_sampler_loads_no_heavy_library():
    code = "import sys; from ncmcmove import Sampler, load, tune; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert not {"mdtraj", "parmed", "rdkit", "numba", "openmmtools"} & set(modules.split())


def test_more_md_gets_more_attempts_unless_told_otherwise(tmp_path):
    counts = [
        sampler(md_steps=n, moves_per_iteration=None).settings.moves_per_iteration for n in (0, 600, 10**6)
    ]
    assert counts[0] == 10 < counts[1] < counts[2] == 100
    for _ in range(2):
        run = finished(1, md_steps=600, moves_per_iteration="auto", output=tmp_path)
    assert len(run.attempts) == 2 * counts[1]


def test_runs_add_up():
    run = finished(2)
    run.run(3)
    assert run.iteration == 5
    assert [attempt.iteration for attempt in run.attempts] == [i for i in range(5) for _ in range(3)]
    assert run.context.getStepCount() == 100
    assert run.positions.value_in_unit(unit.nanometer).shape == (4, 3)


@pytest.mark.parametrize("seed", [0, 7, None])
def test_the_recorded_seed_repeats_a_run(seed):
    first = finished(5, seed=seed)
    again = finished(5, seed=first.settings.seed)
    other = finished(5, seed=first.settings.seed + 1)
    assert np.array_equal(plain_array(first.positions), plain_array(again.positions))
    assert not np.allclose(plain_array(first.positions), plain_array(other.positions))


def test_the_model_is_left_alone():
    model = chain(box=3.0)
    model.system.addForce(openmm.CMMotionRemover())
    before = openmm.XmlSerializer.serialize(model.system)
    restraints = [{"atoms": 0, "stiffness": "100 kJ/mol/nm^2"}]
    finished(2, model, pressure="1 bar", restraints=restraints, minimize=True)
    assert openmm.XmlSerializer.serialize(model.system) == before
    assert np.array_equal(plain_array(model.positions), CHAIN)


def test_states_and_transitions_are_those_of_the_frames(tmp_path):
    run = finished(60, output=tmp_path)
    (proposal,) = run.provider.proposals
    frames = mdtraj.load(tmp_path / "trajectory.dcd", top=tmp_path / "topology.pdb")
    states = [proposal.state(frame.astype(float)) for frame in frames.xyz]
    assert run.states == {proposal.label: Counter(states)}
    assert run.transitions == {proposal.label: sum(a != b for a, b in pairwise(states))}
    assert len(set(states)) == 3
    assert finished(60, moves_per_iteration=0).transitions == {proposal.label: 0}


def test_a_restrained_atom_spreads_as_the_temperature_says():
    model = chain()
    model.system.addForce(openmm.CMMotionRemover())  # it would pin the centre of mass
    restraint = nm.Restraint(atoms=1, stiffness="1000 kJ/mol/nm^2")
    run = sampler(model, temperature="450 K", restraints=[restraint], friction="10/ps", md_steps=200)
    squares = []
    for _ in range(600):
        run.run(1)
        squares.append(np.sum((plain_array(run.positions)[1] - CHAIN[1]) ** 2))
    blocks = np.reshape(squares, (30, -1)).mean(axis=1)
    expected = 1.5 * thermal_energy(450) / 1000
    assert abs(blocks.mean() - expected) < 4 * blocks.std(ddof=1) / np.sqrt(30) < 0.25 * expected


@pytest.mark.parametrize(("box", "distance"), [(None, 3.1), (3.0, 0.1)])
def test_restraints_see_images_only_in_a_periodic_system(box, distance):
    run = sampler(chain(box), restraints=[{"atoms": [0, 1], "stiffness": "1 kcal/mol/angstrom^2"}])
    start = energy(run.context)
    run.context.setPositions(CHAIN + np.array([3.1, 0, 0]))
    assert energy(run.context) - start == pytest.approx(2 * 418.4 * distance**2)


def test_the_start_is_constrained_with_sites_placed_and_velocities_drawn():
    model = chain()
    model.system.addConstraint(0, 1, 0.16)
    model.topology.addAtom("EP", None, next(model.topology.residues()))
    site = model.system.addParticle(0.0)
    model.system.setVirtualSite(site, openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    model.system.getForce(3).addParticle(0.0, 0.1, 0.0)
    model = nm.Model(model.topology, model.system, np.vstack([CHAIN, [1, 1, 1]]) * unit.nanometer)
    cold, hot = sampler(model, temperature="100 K"), sampler(model, temperature="40000 K")
    positions = plain_array(cold.positions)
    assert np.linalg.norm(positions[0] - positions[1]) == pytest.approx(0.16, rel=1e-4)
    assert positions[site] == pytest.approx(positions[:2].mean(axis=0))
    cold_speed, hot_speed = (
        np.linalg.norm(plain_array(run.context.getState(getVelocities=True).getVelocities()))
        for run in (cold, hot)
    )
    assert hot_speed / cold_speed == pytest.approx(20, rel=0.25)


def test_preparation_happens_once():
    model = chain()
    strained = nm.Model(model.topology, model.system, 1.2 * CHAIN * unit.nanometer)
    assert energy(sampler(strained).context) > 100
    assert energy(finished(0, strained, minimize=True).context) < 1
    run = finished(1, equilibration_steps=130)
    run.run(1)
    assert (run.context.getStepCount(), run._equilibrated) == (2 * 20, 130)


def test_pressure_changes_the_box():
    run = finished(10, chain(box=3.0), pressure="1 bar", md_steps=100)
    assert run.context.getState().getPeriodicBoxVolume().value_in_unit(unit.nanometer**3) != pytest.approx(27)


@pytest.mark.parametrize(
    "force", [openmm.MonteCarloBarostat(1.0, 310.0), openmm.AndersenThermostat(310.0, 1.0)]
)
def test_a_bath_at_another_temperature_is_refused(force):
    model = chain(box=3.0)
    model.system.addForce(force)
    with pytest.raises(nm.NCMCError, match=r"at 310 K.*300 K"):
        sampler(model)
    assert finished(1, model, temperature="310 K").iteration == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"platform": "Referense"}, "Did you mean 'Reference'"),
        ({"platform": "CPU", "platform_properties": {"Thread": 1}}, "Did you mean 'Threads'"),
        ({"pressure": "1 bar"}, "needs a periodic system"),
        ({"temperature": 300}, "temperature: 300 has no unit"),
        ({"timestep": "0 fs"}, "timestep: It must be greater than zero"),
        ({"md_steps": -1}, "md_steps"),
        ({"restraints": [{"atoms": 0, "stiffness": 5}]}, "restraints[0].stiffness: 5 has no unit"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(nm.NCMCError, match=re.escape(message)):
        sampler(**changes)


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
def test_a_blow_up_says_what_to_try_and_keeps_the_checkpoint(platform, tmp_path):
    run = finished(2, md_steps=1000, moves_per_iteration=0, platform=platform, output=tmp_path)
    run.context.getIntegrator().setStepSize(0.1)
    with pytest.raises(nm.NCMCError, match=r"blew up in iteration 2.*timestep"):
        run.run(1)
    kept = sampler(md_steps=1000, moves_per_iteration=0, output=tmp_path)
    assert (kept.iteration, np.abs(plain_array(kept.positions)).max() < 100) == (2, True)


def test_the_bar_shows_acceptance_and_transitions(monkeypatch):
    screen = io.StringIO()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "console", Console(file=screen, force_terminal=True, width=120))
    run = finished(10, progress=True)
    accepted = np.mean([attempt.outcome == "accepted" for attempt in run.attempts])
    transitions = sum(run.transitions.values())
    assert f"10/10 iterations, {accepted:.1%} accepted, {transitions} transitions" in screen.getvalue()
