"""A flip that fades only what hangs on its ring."""

import itertools
from functools import cache

import numpy as np
import openmm
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import ncmcmove as nm
from ncmcmove.engines.local.site import LocalSite
from ncmcmove.ncmc.binding import bind
from ncmcmove.ncmc.learning import learn
from ncmcmove.smc.group import Group
from ncmcmove.smc.settings import SMCSettings
from ncmcmove.workflow.request import Request
from ncmcmove.workflow.targets import candidates

from helpers import toys
from helpers.harness import LIMIT, dynamics, estimates, sample, sharp_deviation

RING, METHYL, DIHEDRAL = list(range(2, 8)), 8, (0, 1, 2, 3)
SPARED = nm.FlipMove(bond=(1, 2), fade_ring=False, spread="0 degrees")
MD_STEPS = {False: 10, True: 80}  # in the fluid, enough for its gaps to change


def picoline(in_fluid=False):
    """A ring on a held stalk. An ion prefers the face of its nitrogen, which does not fade."""
    box = (1.6 * np.eye(3), openmm.NonbondedForce.CutoffPeriodic) if in_fluid else ()
    toy, angles = toys.Builder(*box), np.radians(np.arange(6) * 60)
    corners = np.column_stack([0.14 * np.sin(angles), np.zeros(6), 0.29 - 0.14 * np.cos(angles)])
    atoms = [("C0", (0.14, 0, -0.05), 0), ("C1", (0, 0, 0), 0)]
    atoms += zip(("C2", "N3", "C4", "C5", "C6", "C7"), corners, (0, -0.2, 0, 0, 0, 0.1), strict=True)
    atoms += [("C8", (-0.251, 0, 0.145), 0.1)]
    toy.residue("LIG", atoms, [*itertools.pairwise(range(9)), (2, 7)])
    for k in range(6):
        toy.torsions.addTorsion(*np.roll(RING, k)[:4].tolist(), 2, np.pi, 40)
    toy.torsions.addTorsion(*DIHEDRAL, 2, np.pi, 12)
    toy.restrain([0, 1, 2], 5000)
    toy.restrain(toy.residue("ION", [("NA", (0.62, 0, 0.2), 0.15)]), 2000)
    places = np.array(list(itertools.product((-0.6, -0.2, 0.2, 0.6), repeat=3)))
    for k, place in enumerate(places[cdist(places, toy.positions).min(axis=1) > 0.27] if in_fluid else ()):
        toy.residue("ION", [("NA", place, 0.02 * (-1) ** k)], masses=[4.0])
    return toy.model()


def face(x):
    return {"cis": abs(toys.torsion_angle(x, DIHEDRAL)) < np.pi / 2}


@cache
def by_plain_monte_carlo(in_fluid):
    (context, integrator), rng, rows = dynamics(picoline(in_fluid), 99), np.random.default_rng(99), []
    for _ in range(6000):
        x = toys.positions_of(context)
        trial, axis = x.copy(), (x[2] - x[1]) / np.linalg.norm(x[2] - x[1])
        trial[3:9] = Rotation.from_rotvec(np.pi * axis).apply(x[3:9] - x[2]) + x[2]
        passes = toys.energy_of(context, trial) - toys.energy_of(context, x) < toys.KT * rng.exponential()
        context.setPositions(trial if passes else x)
        context.setVelocitiesToTemperature(300, int(rng.integers(1, 2**31)))
        integrator.step(MD_STEPS[in_fluid])
        rows.append(face(toys.positions_of(context)))
    return estimates(rows)


def deviation(engine="local"):
    found = sample(picoline(), [SPARED], face, 1500, 1, attempts=1, engine=engine)
    return sharp_deviation(found, by_plain_monte_carlo(False))


@pytest.mark.distribution
@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
def test_it_agrees_with_plain_monte_carlo(engine):
    assert deviation(engine) < LIMIT


@pytest.mark.slow
def test_it_agrees_with_plain_monte_carlo_in_a_fluid():
    """The near part is mobile and the rest frozen, as in the switches of held chains.

    It cannot see the work of the jump, so its control is the even split that flips with no test would give.
    """
    near = nm.Freeze(radius="0.3 nm", solvent="mobile", follow=True)
    found = sample(picoline(True), [SPARED], face, 3000, 1, attempts=1, md_steps=MD_STEPS[True], freeze=near)
    known = by_plain_monte_carlo(True)
    assert sharp_deviation(found, known) < LIMIT
    assert sharp_deviation({"cis": found["cis"]._replace(mean=0.5)}, known) > LIMIT


@pytest.mark.distribution
def test_control_without_the_work_of_the_jump(monkeypatch):
    leg, ends = LocalSite.leg, []

    def seamless(*arguments):
        found = leg(*arguments)
        if ends:
            return found._replace(first_energy=ends.pop())
        ends.append(found.last_energy)
        return found

    monkeypatch.setattr(LocalSite, "leg", seamless)
    assert deviation() > LIMIT


def structure_of(model):
    return nm.Structure(model.topology, model.system, np.array(model.positions._value), None)


def test_the_ring_moves_with_no_room_to_spare_though_it_does_not_fade():
    structure = structure_of(picoline())
    (bound,) = bind([SPARED], structure, nm.Protocol(), nm.Freeze(radius="0 nm"))
    alchemy = bound.switch(structure).alchemy
    assert alchemy.atoms.tolist() == [METHYL]
    assert alchemy.chooser.fixed.atoms.tolist() == [*RING, METHYL]


@pytest.mark.parametrize("spared", [True, False])
def test_a_warm_up_learns_wells_only_for_a_ring_that_fades(spared):
    structure = structure_of(picoline())
    (bound,) = bind([SPARED.replace(fade_ring=not spared)], structure, nm.Protocol(), nm.Freeze())
    switch = bound.switch(structure)
    seen = {switch.proposal.label: [[0.5, 0, 180], [0.5, 180, 0]] * 10}
    (lesson,) = learn([switch], [switch.proposal], seen).values()
    assert ("wells" in lesson) != spared


def test_smc_fades_the_ring_all_the_same():
    group = Group(structure_of(picoline()), SMCSettings.parse({"moves": [SPARED]}))
    assert group.alchemy.atoms.tolist() == [*RING[1:], METHYL]


def test_a_bond_to_no_ring_is_refused():
    with pytest.raises(nm.NCMCError, match="turns no flat ring"):
        SPARED.proposals(structure_of(toys.lone_rotor()))


@pytest.mark.parametrize(
    ("model", "given", "spared"),
    [
        (picoline, {}, True),
        (picoline, {"fade_ring": True}, False),
        (picoline, {"spread": "40 degrees"}, False),
        (toys.lone_rotor, {}, False),
    ],
)
def test_sample_spares_a_ring_unless_told_otherwise(model, given, spared):
    move = nm.FlipMove(bond=(1, 2), **given)
    (target,) = candidates(structure_of(model()), Request.parse({"moves": [move]}))
    assert target.move == (SPARED if spared else move)
