"""Switches at the pocket's time step."""

import pytest

import ncmcmove as nm
from ncmcmove.core.units import plain
from ncmcmove.engines.choice import EngineChooser
from ncmcmove.ncmc.binding import bind
from ncmcmove.workflow.pace import Pace, lasting

from helpers import toys
from helpers.inputs import structure_of


@pytest.mark.parametrize(
    ("time", "pace", "steps", "is_heavy"),
    [(2, Pace(0.004, 3), 500, True), (0.8, Pace(0.004, 3), 400, False), (2, Pace(0.002, 3), 1000, False)],
)
def test_only_a_long_switch_in_a_system_that_allows_it_gets_long_steps(time, pace, steps, is_heavy):
    protocol = lasting(nm.Protocol(), time, pace)
    assert (protocol.steps, protocol.hydrogen_mass is not None) == (steps, is_heavy)
    assert protocol.steps * plain(protocol.timestep) == pytest.approx(time)


@pytest.mark.parametrize(("time", "substeps"), [(0.8, 1), (3, 3)])
def test_a_long_step_brings_its_substeps(time, substeps):
    assert lasting(nm.Protocol(), time, Pace(0.006, 3, 3)).substeps == substeps


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_both_engines_make_hydrogens_heavy_in_the_switch_alone(engine):
    model, move = toys.pocket(), nm.FlipMove(bond=(8, 9))
    structure, protocol = structure_of(model), nm.Protocol(lambda_steps=4, hydrogen_mass="5 dalton")
    before = structure.masses.copy()
    switch = bind([move], structure, protocol, None)[0].switch(structure)
    chosen = EngineChooser(engine, structure).choose(switch.alchemy, *toys.PLATFORMS[engine])[0]
    site = switch.place(chosen, structure.positions, None, toys.KT, None)
    assert site.masses[structure.is_hydrogen] == pytest.approx(5) and before[structure.is_hydrogen].max() < 5
    assert site.masses.sum() == pytest.approx(before.sum())
    assert [model.system.getParticleMass(k)._value for k in range(len(before))] == before.tolist()
