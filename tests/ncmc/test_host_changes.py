"""The true energy is the host's, whatever the host has changed."""

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.ncmc.true_energy import incremental
from ncmcmove.ncmc.true_energy.pme import MeshEwald

from helpers import toys
from helpers.harness import SHORT

FLIP = nm.FlipMove(bond=(8, 9))
OPTIONS = {"protocol": SHORT, "engine": "local", "seed": 1, "threads": 1}
STIFFNESS = 500.0  # kJ/mol, which puts the other face 450 kT up


@pytest.fixture(autouse=True)
def small_boxes_too(monkeypatch):
    monkeypatch.setattr(incremental, "FEWEST_ATOMS", 0)
    monkeypatch.setattr(incremental, "LARGEST_SHARE", 1)


def wall(atoms, angle, stiffness):
    """Flat within 60 degrees of the angle, so no probe there can see it."""
    force = openmm.CustomTorsionForce("k*max(0, 0.5-cos(theta-centre))^2")
    force.addPerTorsionParameter("k"), force.addPerTorsionParameter("centre")
    force.addTorsion(*atoms, [stiffness, angle])
    force.setForceGroup(7)
    return force


def walled_pocket():
    model = toys.pocket("ewald")
    model.system.addForce(wall(toys.ROTOR, 0.0, 0.0))
    return model


def switch_on(context, atoms=toys.ROTOR):
    (force,) = (each for each in context.getSystem().getForces() if each.getForceGroup() == 7)
    angle = toys.torsion_angle(toys.positions_of(context), atoms)
    force.setTorsionParameters(0, *atoms, [STIFFNESS, angle])
    force.updateParametersInContext(context)


def add_anew(context):
    angle = toys.torsion_angle(toys.positions_of(context), toys.ROTOR)
    context.getSystem().addForce(wall(toys.ROTOR, angle, STIFFNESS))
    context.reinitialize(preserveState=True)


def height(context):
    return context.getState(getEnergy=True, groups={7}).getPotentialEnergy()._value / toys.KT


@pytest.mark.parametrize("change", [switch_on, add_anew])
@pytest.mark.parametrize("broken_promise", [False, True], ids=["default", "control"])
def test_no_move_goes_through_a_wall_that_a_host_raises(change, broken_promise):
    model = walled_pocket()
    context = toys.reference_context(model)
    provider = nm.MoveProvider(model.topology, model.system, FLIP, fixed_forces=broken_promise, **OPTIONS)
    assert any(attempt.outcome == "accepted" for attempt in provider.attempt_many(context, 60))
    change(context)
    heights = []
    for _ in range(60):
        provider.attempt(context)
        heights.append(height(context))
        if heights[-1] > 20:
            break
    assert (max(heights) > 20) == broken_promise


class RaisingReporter:
    """Raises the wall at its first report."""

    raised = False

    def describeNextReport(self, simulation):
        return 1, False, False, False, False

    def report(self, simulation, state):
        if not self.raised:
            switch_on(simulation.context)
        self.raised = True


@pytest.mark.parametrize("by_reporter", [False, True], ids=["between runs", "by a reporter"])
def test_a_sampler_takes_the_shortcut_until_its_forces_are_changed(monkeypatch, by_reporter):
    calls, original = [], MeshEwald.energy
    monkeypatch.setattr(MeshEwald, "energy", lambda *given: calls.append(1) or original(*given))
    options = {"md_steps": 1, "moves_per_iteration": 60, "platform": "Reference", "progress": False}
    sampler = nm.Sampler(
        walled_pocket(), FLIP, reporters=[RaisingReporter()] * by_reporter, **options | OPTIONS
    )
    sampler.run(2 if by_reporter else 1)
    if not by_reporter:
        switch_on(sampler.context)
        sampler.run(1)
    before, after = sampler.attempts[:60], sampler.attempts[60:]
    reached = sum(np.isfinite(attempt.correction) for attempt in before)
    assert 0 < reached <= len(calls) <= reached + 3
    assert max(attempt.correction for attempt in after if np.isfinite(attempt.correction)) > 100
    assert height(sampler.context) < 20


@pytest.mark.slow
def test_valine_in_water_stays_inside_a_wall_that_a_host_raises(data):
    folder, atoms = data / "divaline_water", (0, 4, 6, 8)
    model = nm.load(folder / "system.prmtop", folder / "system.inpcrd", cutoff="0.8 nm")
    model.system.addForce(wall(atoms, 0.0, 0.0))
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    context = openmm.Context(model.system, integrator, openmm.Platform.getPlatformByName("CPU"))
    context.setPeriodicBoxVectors(*model.box)
    context.setPositions(model.positions)
    context.applyConstraints(1e-6)
    start = toys.positions_of(context)
    move = nm.SidechainMove(
        residues=":1",
        protocol=nm.Protocol(lambda_steps=500, sterics=[1, 0.45], electrostatics=[1, 1]),
        freeze=nm.Freeze(radius="2.5 angstrom", solvent="mobile"),
    )
    provider = nm.MoveProvider(
        model.topology, model.system, [move, nm.RelaxMove(steps=10, weight=0.3)], seed=1
    )
    provider.attempt_many(context, 8)
    context.setPositions(start)
    switch_on(context, atoms)
    corrections = []
    for _ in range(300):
        corrections.append(provider.attempt(context).correction)
        assert height(context) < 10
    assert np.nanmax(corrections) > 20  # so the wall did turn a move back


BAROSTATS = {
    "isotropic": lambda kelvin: openmm.MonteCarloBarostat(1, kelvin),
    "anisotropic": lambda kelvin: openmm.MonteCarloAnisotropicBarostat(openmm.Vec3(1, 1, 1), kelvin),
    "membrane": lambda kelvin: openmm.MonteCarloMembraneBarostat(1, 0, kelvin, 0, 0),
    "flexible": lambda kelvin: openmm.MonteCarloFlexibleBarostat(1, kelvin),
}


@pytest.mark.parametrize("kind", BAROSTATS)
def test_any_barostat_at_another_temperature_is_refused(kind):
    model = toys.pocket("ewald")
    model.system.addForce(barostat := BAROSTATS[kind](350))
    context = toys.reference_context(model)
    provider = nm.MoveProvider(model.topology, model.system, FLIP, **OPTIONS)
    with pytest.raises(nm.NCMCError, match="barostat is at 350 K"):
        provider.attempt(context)
    context.setParameter(barostat.Temperature(), 300)
    assert provider.attempt(context).outcome in ("accepted", "rejected")
