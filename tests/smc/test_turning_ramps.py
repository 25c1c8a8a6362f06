"""Ramps that pause to pick among a ring's faces."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.engines.local.site import LocalSite
from ncmcmove.moves import Frame
from ncmcmove.smc import turning_ramp
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import SMCSettings

from helpers import toys
from helpers.harness import LIMIT, Estimate, by_half_turns, sharp_deviation
from helpers.inputs import structure_of
from helpers.picoline import DIHEDRAL, picoline
from validation import smc_checks

TORSION = nm.TorsionMove(bond=(1, 2))
OPTIONS = smc_checks.OPTIONS | {
    "pocket": nm.Pocket(radius="0.4 nm", time="1.5 ps", timestep="4 fs", friction="2/ps"),
    "equilibration_steps": 60,
    "repeats": 12,
    "walkers": 50,
    "lambdas": [0.3, 0.8, 1],
    "softcore_alpha": 0.2,
}
FLUID = {"lambdas": [0.02, 0.06, 0.15, 0.3, 0.55, 0.8, 1], "equilibration_steps": 600}


def face(x):
    return {"cis": abs(toys.torsion_angle(x, DIHEDRAL)) < np.pi / 2}


def model(in_fluid=False):
    return picoline(in_fluid, charge=0.08)


@cache
def by_plain_monte_carlo(in_fluid):
    return by_half_turns(model(in_fluid), slice(3, 9), face, 6000, 80 if in_fluid else 30)


def run(in_fluid=False, **options):
    return nm.SMC(model(in_fluid), TORSION, **OPTIONS | (FLUID if in_fluid else {}) | options).run()


def deviation(result, in_fluid=False):
    """Catches 15 points."""
    cis = Estimate(*result.record.pooled((np.abs(result.record.values[..., 0]) < 90).mean(axis=1)))
    return sharp_deviation({"cis": cis}, by_plain_monte_carlo(in_fluid), largest_error=0.0375)


def log_z(result):
    return Estimate(result.log_z, result.log_z_error)


@pytest.mark.distribution
@pytest.mark.parametrize("in_fluid", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("control", [False, True], ids=["exact", "blind picks"])
def test_the_faces_agree_with_plain_monte_carlo(control, in_fluid, monkeypatch):
    if control:
        monkeypatch.setattr(turning_ramp, "softmax", lambda logs: np.full(len(logs), 1 / len(logs)))
    assert (deviation(run(in_fluid), in_fluid) > LIMIT) == control


@pytest.mark.slow
def test_log_z_agrees_with_steps_which_have_no_ramps(monkeypatch):
    """Catches 0.4 kT. The control books the picks' heat as work."""
    stepped = run(ramp=False, lambdas=None, overlap=0.8, pocket=OPTIONS["pocket"].replace(time="0.4 ps"))
    known, found = log_z(stepped), log_z(run())
    assert found.deviation(known) < LIMIT and LIMIT * np.hypot(found.error, known.error) < 0.4

    picked, whole, heats = turning_ramp.TurningRamp._picked, turning_ramp.TurningRamp.run, []

    def noting_its_heat(ramp, site, positions, proposal, now, *rest):
        after = picked(ramp, site, positions, proposal, now, *rest)
        heats.append(after.energy - now.energy)
        return after

    def with_that_as_work(*given):
        heats.clear()
        leg = whole(*given)
        return leg._replace(work=leg.work + sum(heats))

    monkeypatch.setattr(turning_ramp.TurningRamp, "_picked", noting_its_heat)
    monkeypatch.setattr(turning_ramp.TurningRamp, "run", with_that_as_work)
    assert log_z(run(threads=1)).deviation(known) > LIMIT


def faces_after(ends, **options):
    """Of twenty stretches from the start, whose barrier dynamics does not cross."""
    toy = picoline(charge=0.0)
    toy.system.getForce(1).addTorsion(*DIHEDRAL, 2, np.pi, 30)
    settings = SMCSettings.parse(OPTIONS | {"moves": TORSION} | options)
    operations, rng = PocketOperations(toy, settings), np.random.default_rng(1)
    x = operations.structure.positions
    operations.use(0, {0: operations.minimized()})
    return {face(operations._path(x, 0, ends, rng).end)["cis"] for _ in range(20)}


def test_only_a_ramp_with_conformers_picks():
    assert faces_after((0.9, 1)) == {True, False}
    assert faces_after((0.9, 1), conformers=1) == faces_after((1, 1)) == {True}


def legs_of_ramps(toy, monkeypatch):
    """For ten ramps, the positions, velocities and result of each part's dynamics."""
    leg, ramps = LocalSite.leg, []

    def noted(site, x, v, lambdas, *rest):
        found = leg(site, x.copy(), v.copy(), lambdas, *rest)
        if len(lambdas) > 2:
            ramps[-1].append((site, x, v, found))
        return found

    monkeypatch.setattr(LocalSite, "leg", noted)
    settings = SMCSettings.parse(OPTIONS | {"moves": TORSION})
    operations, rng = PocketOperations(toy, settings), np.random.default_rng(1)
    operations.use(0, {0: operations.minimized()})
    for _ in range(10):
        ramps.append([])
        assert operations._path(operations.structure.positions, 0, (0.3, 1), rng)
    return ramps


def test_a_pick_weighs_the_energy_that_the_next_part_starts_on(monkeypatch):
    picked, points = turning_ramp.TurningRamp._picked, []

    def noted(*given):
        points.append(picked(*given))
        return points[-1]

    monkeypatch.setattr(turning_ramp.TurningRamp, "_picked", noted)
    pairs = [pair for ramp in legs_of_ramps(model(), monkeypatch) for pair in pairwise(ramp)]
    assert 0 < sum(not np.array_equal(before[3].positions, after[1]) for before, after in pairs) < len(pairs)
    starts = [after[3].first_energy for _, after in pairs]
    assert [point.energy for point in points] == pytest.approx(starts, abs=1e-3)


def test_a_pick_draws_new_velocities_for_the_turned_atoms_alone(monkeypatch):
    """Their old ones would no longer fit their constraints."""
    changes = set()
    for ramp in legs_of_ramps(model(), monkeypatch):
        for (site, *_, before), (_, x, v, _) in pairwise(ramp):
            moved, drawn = (
                tuple(site.mobile.atoms[(new != old).any(axis=1)].tolist())
                for new, old in ((x, before.positions), (v, before.velocities))
            )
            changes.add((moved, drawn))
    turned = tuple(range(3, 9))
    assert changes == {((), ()), (turned, turned)}


def test_a_face_that_has_no_finite_energy_is_never_picked(monkeypatch):
    leg = LocalSite.leg

    def unsound_when_still(site, x, v, lambdas, *rest):
        found = leg(site, x, v, lambdas, *rest)
        return found._replace(last_energy=np.nan) if len(lambdas) == 2 else found

    monkeypatch.setattr(LocalSite, "leg", unsound_when_still)
    assert faces_after((0.9, 1)) == {True}


def images_of(toy, x):
    (turn,) = TORSION.proposals(structure_of(toy))
    return turn.images(Frame(x[turn.atoms] if len(x) > len(turn.atoms) else x, None))


def test_each_face_of_a_bent_ring_has_the_other_as_its_image():
    x = np.array(picoline().positions._value)
    images = images_of(picoline(), x + np.random.default_rng(1).normal(0, 0.01, x.shape))
    assert np.abs(images[1] - images[0]).max() > 0.2
    assert images_of(picoline(), images[1]) == pytest.approx(images[::-1], abs=1e-9)


def test_a_braced_ring_and_a_plain_rotor_have_none():
    braced = picoline()
    braced.system.addConstraint(1, 3, 0.25)
    for toy in braced, toys.lone_rotor():
        assert images_of(toy, np.array(toy.positions._value)) is None
