"""The kernels for many mobile atoms, against OpenMM and against known distributions."""

import numpy as np
import openmm
import pytest
from openmm import app

import ncmcmove as nm
from ncmcmove.engines.local import clustered_site, engine
from ncmcmove.engines.local.clustered import forces
from ncmcmove.moves.freeze import MobileChooser, MobileSet
from ncmcmove.ncmc.switch import thermal_velocities

from helpers import toys
from helpers.harness import LIMIT, SHORT, pocket_by_plain_monte_carlo, sample, worst_deviation
from helpers.sites import ON, energy, finite_difference_forces, make_site
from helpers.toys import KT
from validation import pocket_checks

WET = nm.Freeze(radius="0.9 nm", solvent="mobile")


@pytest.fixture(autouse=True)
def always_clustered(monkeypatch):
    monkeypatch.setattr(engine, "CLUSTERED_FROM", 0)


def water(shape, forcefield="tip3p.xml", **options):
    """Equilibrated water. The skewed box is taller, so that its images do not overlap."""
    box = toys.water_box()
    modeller, field = app.Modeller(box.topology, box.positions), app.ForceField(forcefield)
    modeller.addExtraParticles(field)
    if shape == "skewed":
        modeller.topology.setPeriodicBoxVectors(np.array([[3.0, 0, 0], [0, 3.0, 0], [1.0, -0.7, 3.2]]))
    options = {"nonbondedMethod": app.PME, "ewaldErrorTolerance": 1e-5} | options
    return nm.Model(modeller.topology, field.createSystem(modeller.topology, **options), modeller.positions)


def run(site, x, lambdas):
    rng = np.random.default_rng(1)
    return site.trace(x, thermal_velocities(site.masses, KT, rng), np.array(lambdas, float), KT, rng)


@pytest.mark.parametrize(
    ("shape", "forcefield", "method"),
    [
        ("cubic", "tip3p.xml", app.PME),
        ("skewed", "tip3p.xml", app.PME),
        ("cubic", "tip4pew.xml", app.PME),
        ("skewed", "tip3p.xml", app.CutoffPeriodic),
    ],
)
def test_forces_and_changes_of_energy_are_openmms(monkeypatch, shape, forcefield, method):
    model = water(shape, forcefield, nonbondedMethod=method)
    context = toys.reference_context(model)
    context.computeVirtualSites()
    x = toys.positions_of(context)
    draw = MobileChooser.draw
    monkeypatch.setattr(MobileChooser, "draw", lambda *given: MobileSet(draw(*given).atoms))  # with no wall
    site = make_site(model, [0, 1, 2], WET, nm.Protocol(cutoff="1 nm"), positions=x)
    assert isinstance(site, clustered_site.ClusteredSite)
    atoms = site.mobile.atoms
    assert len(atoms) > 300
    start, own = site.energy_and_forces(x[atoms], ON)
    # Of whole waters, since V leaves out what acts along a constraint.
    own, true = (
        each[site.masses > 0].reshape(-1, 3, 3).sum(axis=1)
        for each in (own, context.getState(getForces=True).getForces(asNumpy=True)._value[atoms])
    )
    assert np.std(own - true) < 0.01 * np.std(true)

    leg, moved = run(site, x[atoms], [ON] * 52).leg, x.copy()
    moved[atoms] = leg.positions
    change = toys.energy_of(context, moved) - toys.energy_of(context, x)
    assert abs(leg.last_energy - start - change) < KT < abs(change)


def test_forces_are_the_gradient_while_a_group_fades():
    site = make_site(toys.pocket("ewald"), [10, 11], nm.Freeze(radius="0.5 nm", solvent="mobile"))
    x, lambdas = site.positions[site.mobile.atoms], np.array([0.6, 0.4, 1.0])
    found = site.energy_and_forces(x, lambdas)[1]
    assert found == pytest.approx(finite_difference_forces(site, x, lambdas), abs=0.3)


@pytest.mark.parametrize("annihilate", [False, True])
def test_the_work_of_a_sudden_fading_is_that_of_all_pairs(monkeypatch, annihilate):
    protocol = nm.Protocol(cutoff="0.8 nm", annihilate_electrostatics=annihilate)
    works = []
    for threshold in 0, 10**6:
        monkeypatch.setattr(engine, "CLUSTERED_FROM", threshold)
        site = make_site(toys.water_box(), range(6), WET, protocol)
        x, half = site.positions[site.mobile.atoms], np.array([0.7, 0.3, 1.0])
        works.append(run(site, x, [ON, half]).leg.work)
        assert works[-1] == pytest.approx(energy(site, x, half) - energy(site, x), abs=0.02)
    assert abs(works[0] - works[1]) < 0.2 * KT < abs(works[0]) / 50


def test_a_cramped_region_changes_nothing_much(monkeypatch):
    ends = []
    for margin in clustered_site.MARGIN, 0.01:
        monkeypatch.setattr(clustered_site, "MARGIN", margin)
        site = make_site(toys.water_box(), [0, 1, 2], WET, nm.Protocol(cutoff="0.8 nm"))
        ends.append(run(site, site.positions[site.mobile.atoms], [ON] * 32).leg.positions)
    assert len(site._surroundings) > 1
    assert ends[0] == pytest.approx(ends[1], abs=1e-3)


@pytest.mark.parametrize("interval", [forces.SMOOTH_INTERVAL, 4])
def test_water_gains_little_heat_at_a_long_step(monkeypatch, interval):
    """The limit would warm it by half a percent at the default friction. Rarer kicks are the control."""
    monkeypatch.setattr(forces, "SMOOTH_INTERVAL", interval)
    model, pocket = toys.water_box(), nm.Pocket(radius="4 nm", time="1 ps")
    provider = nm.MoveProvider(model.topology, model.system, nm.RelaxMove(site=":1"), pocket=pocket)
    provider.prepare(toys.reference_context(model))
    switch, local, *_ = provider.repertoire.stretching
    frame = provider.structure.positions, provider.structure.box, KT, np.random.default_rng(1)
    heat = switch.run(switch.place(local, *frame), *frame).shadow_work / model.topology.getNumResidues()
    assert (abs(heat) < 0.03) == (interval < 4)


def test_v_climbs_the_step_at_the_cutoff_and_the_dynamics_feels_it(monkeypatch):
    """Each leg runs with the step and without, on nearly the same path."""
    model, make_step = toys.water_box(), clustered_site.make_step
    platform, found = openmm.Platform.getPlatformByName("CPU"), []
    context = openmm.Context(model.system, openmm.VerletIntegrator(1), platform)
    for reach in 1, 0.5:  # the step is flat at any cutoff but the System's
        monkeypatch.setattr(clustered_site, "make_step", lambda terms, at, k=reach: make_step(terms, k * at))
        site = make_site(model, [0, 1, 2], WET, nm.Protocol(cutoff="1 nm", timestep="2 fs"))
        x, rows = site.positions.copy(), []
        for rng in map(np.random.default_rng, range(40)):
            start = site.positions[site.mobile.atoms]
            leg = site.leg(start, thermal_velocities(site.masses, KT, rng), np.tile(ON, (32, 1)), KT, rng)
            x[site.mobile.atoms], change = leg.positions, leg.last_energy - leg.first_energy
            wall = site.mobile.bias(leg.positions, site.box)
            rows.append((change, leg.shadow_work, toys.energy_of(context, x) - change + wall))
        found.append(np.array(rows))
    climbed, unfelt, _ = np.std(found[0] - found[1], axis=0)
    assert unfelt < 0.4 * climbed
    assert found[0][:, 2].std() < 0.8 * found[1][:, 2].std()


@pytest.mark.slow
def test_switches_agree_with_plain_monte_carlo():
    """Catches about 30 points of population. Butene in a pocket is the sharp check of these kernels."""
    moves = [
        nm.RotationMove(ligand=":LIG", weight=2),
        nm.FlipMove(bond=(8, 9)),
        nm.SidechainMove(residues=":VAL"),
    ]
    options = {"protocol": SHORT.replace(lambda_steps=10), "attempts": 8}
    freeze = nm.Freeze(radius="0.35 nm", solvent="mobile")
    found = sample(toys.pocket("ewald"), moves, toys.pocket_observables, 800, 3, freeze=freeze, **options)
    assert worst_deviation(found, pocket_by_plain_monte_carlo("ewald")) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("hard_radius", [False, True])
def test_ideal_solvent_keeps_its_density_unless_the_edge_is_hard(hard_radius):
    (row,) = pocket_checks.ideal_solvent(1000, hard_radius)
    assert row.passed, row
