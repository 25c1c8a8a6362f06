"""Every move through the known-distribution harness, and the controls that it must catch."""

import pytest

import ncmcmove as nm
from ncmcmove.moves.translation import Translation
from ncmcmove.testing import check_reversibility

from helpers import toys
from helpers.harness import (
    LIMIT,
    SHORT,
    TEN_POINTS,
    Estimate,
    lone_rotor_by_quadrature,
    pocket_by_plain_monte_carlo,
    rotor_observables,
    sample,
    sharp_deviation,
    without_the_correction,
)
from helpers.moves import MOVES, ROTOR, LopsidedMove, LopsidedTurn

pytestmark = pytest.mark.distribution
FREEZES = {"free": None, "frozen": nm.Freeze(radius="0.35 nm")}


def sample_pocket(move, solvent, iterations=1200, **options):
    """The other torsion and the orientation are mixed too, by instant moves, as the reference mixes them."""
    instant = nm.Protocol(lambda_steps=0)
    others = [
        other.replace(protocol=instant, weight=0.2, freeze=nm.Freeze(radius="0 nm"))
        for other, names in (MOVES["rotation"], MOVES["flip"], MOVES["sidechain"])
        if names != move[1]
    ]
    return sample(
        toys.pocket(solvent),
        [move[0], *others],
        toys.pocket_observables,
        iterations,
        1,
        attempts=6,
        **options,
    )


def long_reference(solvent):
    return pocket_by_plain_monte_carlo(solvent, iterations=18_000)


@pytest.mark.parametrize("move", MOVES)
def test_a_move_agrees_roughly_with_plain_monte_carlo(move):
    """Catches 15 points."""
    found = sample_pocket(MOVES[move], "vacuum", freeze=FREEZES["frozen"])
    assert sharp_deviation(found, pocket_by_plain_monte_carlo("vacuum"), MOVES[move][1], 0.0375) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("freeze", FREEZES)
@pytest.mark.parametrize("move", MOVES)
def test_a_move_agrees_with_plain_monte_carlo(move, freeze):
    iterations = 12_000 if move == "rotation" else 3600  # the ligand turns over seldom
    found = sample_pocket(MOVES[move], "vacuum", iterations, freeze=FREEZES[freeze])
    assert sharp_deviation(found, long_reference("vacuum"), MOVES[move][1]) < LIMIT


def test_the_default_schedule_agrees_with_plain_monte_carlo():
    found = sample_pocket(MOVES["flip"], "vacuum", protocol=nm.Protocol(lambda_steps=200))
    assert sharp_deviation(found, pocket_by_plain_monte_carlo("vacuum"), ROTOR) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("step", [{"timestep": "4 fs"}, {"timestep": "6 fs", "substeps": 3}], ids=["4", "6"])
def test_heavy_hydrogens_and_long_steps_agree_with_plain_monte_carlo(step):
    protocol = nm.Protocol(lambda_steps=250, hydrogen_mass="3 dalton", friction="4/ps", **step)
    found = sample_pocket(MOVES["sidechain"], "vacuum", 3600, protocol=protocol)
    assert sharp_deviation(found, long_reference("vacuum"), MOVES["sidechain"][1]) < LIMIT


@pytest.mark.slow
def test_mobile_atoms_that_follow_the_ligand_agree_with_plain_monte_carlo():
    freeze = nm.Freeze(radius="0.5 nm", solvent="mobile", follow=True)
    found = sample_pocket(MOVES["flip"], "field", iterations=3000, freeze=freeze)
    assert sharp_deviation(found, long_reference("field"), ROTOR) < LIMIT


def rotor_deviation(move, protocol=SHORT, iterations=3000, largest_error=TEN_POINTS):
    found = sample(toys.lone_rotor(), [move], rotor_observables, iterations, 2, attempts=4, protocol=protocol)
    return sharp_deviation(found, lone_rotor_by_quadrature(), largest_error=largest_error)


@pytest.mark.parametrize("move", [nm.TorsionMove, nm.FlipMove, LopsidedMove])
def test_a_move_agrees_with_quadrature(move):
    assert rotor_deviation(move(bond=(1, 2))) < LIMIT


def test_control_without_the_correction():
    with without_the_correction():
        assert rotor_deviation(nm.FlipMove(bond=(1, 2)), SHORT, 1000, 1) > LIMIT


def test_control_without_the_proposal_ratio(monkeypatch):
    monkeypatch.setattr(LopsidedTurn, "density", lambda self, angle: 1.0)
    assert rotor_deviation(LopsidedMove(bond=(1, 2)), SHORT, 1000, 1) > LIMIT


FADED_TORSION = SHORT.replace(lambda_steps=300, torsions=[1, 0])


@pytest.mark.slow
def test_a_schedule_that_fades_the_torsion_agrees_with_quadrature():
    assert rotor_deviation(nm.TorsionMove(bond=(1, 2)), FADED_TORSION, 3000) < LIMIT


def test_control_with_a_schedule_that_is_not_a_palindrome(monkeypatch):
    def slow_out_and_sudden_in(protocol):
        return protocol.outward(), protocol.outward()[[-1, 0]]

    monkeypatch.setattr(nm.Protocol, "legs", slow_out_and_sudden_in)
    assert rotor_deviation(nm.TorsionMove(bond=(1, 2)), FADED_TORSION, 3000, 1) > LIMIT


@pytest.mark.parametrize("checked", [True, False], ids=["translation", "control without the region check"])
def test_a_translation_keeps_a_harmonic_well_that_reaches_beyond_its_sphere(checked, monkeypatch):
    if not checked:
        monkeypatch.setattr(Translation, "inside", lambda self, frame: True)
    toy = toys.Builder()
    toy.restrain(toy.residue("LIG", [("C1", (0, 0, 0), 0.0), ("C2", (0, 0, 0.15), 0.0)], [(0, 1)])[:1], 100)
    model, move = toy.model(), nm.TranslationMove(ligand=":LIG", radius="0.15 nm", shift=["0 nm"] * 3)
    assert check_reversibility(move, model) > 0
    found = sample(model, [move], lambda x: {"r2": x[0] @ x[0]}, 1500, 1, attempts=1, md_steps=50)
    assert not checked or LIMIT * found["r2"].error < 0.3 * found["r2"].mean
    assert (found["r2"].deviation(Estimate(1.5 * toys.KT / 100, 0.0)) < LIMIT) == checked
