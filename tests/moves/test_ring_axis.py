"""A flip that keeps its ring in the ring's own plane."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ncmcmove as nm
from ncmcmove.moves import Frame
from ncmcmove.moves.flip import RingTurn
from ncmcmove.moves.turn import Turn, turned_about
from ncmcmove.testing import check_reversibility
from ncmcmove.workflow.held import FixedTurn

from helpers import toys
from helpers.harness import LIMIT, by_half_turns, sample, sharp_deviation
from helpers.inputs import structure_of
from helpers.picoline import DIHEDRAL, RING, picoline

FLIP = nm.FlipMove(bond=(1, 2), axis="ring")
MIRRORED = [RING[0], *RING[:0:-1]]


def turn_of(move, model=None):
    (turn,) = move.proposals(structure_of(model or picoline()))
    return turn


def bent():
    """The ring leans by 10 degrees out of the plane that it shared with the bond."""
    x = np.array(picoline().positions._value)
    x[3:9] = Rotation.from_euler("x", 10, degrees=True).apply(x[3:9] - x[2]) + x[2]
    return x


def miss(turn):
    """How far, in nm, a half-turn leaves the ring from itself."""
    x, end = bent(), bent()
    end[turn.atoms] = turn.displace(Frame(x[turn.atoms], None), np.pi)[0]
    return np.linalg.norm(end[RING] - x[MIRRORED], axis=1).max()


def test_a_bent_ring_lands_on_itself():
    assert miss(turn_of(FLIP)) < 1e-9
    assert miss(turn_of(FLIP.replace(axis="bond"))) > 0.09


def test_the_switches_of_held_chains_keep_the_axis():
    assert miss(FixedTurn(turn_of(FLIP), 180)) < 1e-9


def test_its_reverse_undoes_it():
    assert check_reversibility(FLIP, picoline()) == 50


def volume_change(turned, x):
    """By central differences, in the coordinates of the atoms that move."""
    steps = np.eye(x.size)[9:].reshape(-1, *x.shape) * 1e-6
    return np.linalg.det([(turned(x + step) - turned(x - step))[3:].ravel() / 2e-6 for step in steps])


@pytest.mark.parametrize("degrees", [180, 163])
def test_it_keeps_volume(degrees):
    turn, rng = turn_of(FLIP), np.random.default_rng(1)
    x = bent()[turn.atoms] + rng.normal(0, 0.01, (len(turn.atoms), 3))
    assert abs(volume_change(lambda y: turn.turned(y, np.radians(degrees)), x)) == pytest.approx(1, abs=1e-6)


def test_control_a_turn_whose_angle_follows_the_dihedral_does_not():
    turn = turn_of(FLIP)

    def uneven(y):
        return turn.turned(y, np.pi + 0.3 * np.sin(turn.angle(Frame(y, None))))

    assert abs(abs(volume_change(uneven, bent()[turn.atoms])) - 1) > 0.1


def normal_of(x):
    normal = np.cross(x[3] - x[2], x[7] - x[2])
    return normal / np.linalg.norm(normal)


def face_and_bend(x):
    bend = normal_of(x) @ (x[2] - x[1]) / np.linalg.norm(x[2] - x[1])
    return {"cis": abs(toys.torsion_angle(x, DIHEDRAL)) < np.pi / 2, "bent": abs(bend) > 0.2}


@cache
def by_plain_monte_carlo():
    return by_half_turns(picoline(charge=0.05), slice(3, 9), face_and_bend, 12_000, 30)


def deviation(engine="local"):
    """A weaker ion leaves both faces well filled. Catches 15 points."""
    move = FLIP.replace(fade_ring=False, spread="10 degrees")
    found = sample(picoline(charge=0.05), [move], face_and_bend, 5000, 1, attempts=1, engine=engine)
    return sharp_deviation(found, by_plain_monte_carlo(), largest_error=0.0375)


@pytest.mark.distribution
@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
def test_its_faces_and_its_bend_agree_with_plain_monte_carlo(engine):
    assert deviation(engine) < LIMIT


@pytest.mark.distribution
def test_control_a_turn_that_straightens_the_bend(monkeypatch):
    def halfway_to_the_plane(self, x, angle):
        bond, normal = x[2] - x[1], normal_of(x)
        return turned_about(bond - normal * (bond @ normal) / 2, np.pi, x)

    monkeypatch.setattr(RingTurn, "turned", halfway_to_the_plane)
    assert deviation() > LIMIT


def test_smc_scatters_about_the_bond_alone():
    """Its conformers must include the present one, which a mirrored bend would not."""
    turn, plain = turn_of(FLIP), turn_of(FLIP.replace(axis="bond"))
    frame = Frame(bent()[turn.atoms], None)
    assert np.array_equal(*(each.scatter(frame, np.random.default_rng(1)) for each in (turn, plain)))


def test_a_constrained_angle_keeps_the_turn_on_the_bond():
    model = picoline()
    model.system.addConstraint(1, 3, 0.25)
    assert type(turn_of(FLIP, model)) is Turn


def test_a_bond_to_no_ring_is_refused():
    with pytest.raises(nm.NCMCError, match="turns no flat ring, so `axis`"):
        turn_of(FLIP, toys.lone_rotor())
