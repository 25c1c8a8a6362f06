"""A flip that fades only what hangs on its ring."""

from functools import cache

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.ncmc.binding import bind
from ncmcmove.ncmc.learning import learn
from ncmcmove.smc.group import Group
from ncmcmove.smc.settings import SMCSettings
from ncmcmove.workflow.request import Request
from ncmcmove.workflow.targets import candidates

from helpers import toys
from helpers.harness import LIMIT, by_half_turns, sample, sharp_deviation
from helpers.inputs import structure_of
from helpers.moves import drop_the_work_of_the_jump
from helpers.picoline import DIHEDRAL, METHYL, RING, picoline

SPARED = nm.FlipMove(bond=(1, 2), fade_ring=False, spread="0 degrees")
IN_PLANE = SPARED.replace(axis="ring")
MD_STEPS = {False: 10, True: 80}  # in the fluid, enough for its gaps to change


def face(x):
    return {"cis": abs(toys.torsion_angle(x, DIHEDRAL)) < np.pi / 2}


@cache
def by_plain_monte_carlo(in_fluid):
    return by_half_turns(picoline(in_fluid), slice(3, 9), face, 6000, MD_STEPS[in_fluid])


def deviation(move, engine="local"):
    found = sample(picoline(), [move], face, 1500, 1, attempts=1, engine=engine)
    return sharp_deviation(found, by_plain_monte_carlo(False))


@pytest.mark.distribution
@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
@pytest.mark.parametrize("move", [SPARED, IN_PLANE], ids=["bond", "ring"])
def test_it_agrees_with_plain_monte_carlo(move, engine):
    assert deviation(move, engine) < LIMIT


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
    drop_the_work_of_the_jump(monkeypatch)
    assert deviation(SPARED) > LIMIT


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


def test_sample_keeps_an_axis_that_is_given():
    request = Request.parse({"moves": [nm.FlipMove(bond=(1, 2), axis="bond")]})
    (target,) = candidates(structure_of(picoline()), request)
    assert target.move == SPARED.replace(axis="bond")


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
    assert target.move == (IN_PLANE if spared else move)
