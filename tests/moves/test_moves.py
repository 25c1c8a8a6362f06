"""The proposals alone, as pure functions."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.space import rotation_about
from ncmcmove.moves import Frame, parse_move
from ncmcmove.moves.freeze import MobileChooser

from helpers import toys
from helpers.harness import LIMIT
from helpers.inputs import structure_of

MODEL = toys.pocket("field")
X, BOX = np.array(MODEL.positions._value), np.array(MODEL.box._value)
STRUCTURE = Structure(MODEL.topology, MODEL.system, X, BOX)


def outcomes(move, count=400):
    (proposal,), rng = move.proposals(STRUCTURE), np.random.default_rng(1)
    frame = Frame(X[proposal.atoms], BOX)
    for _ in range(count):
        x = X.copy()
        x[proposal.atoms] = proposal.displace(frame, proposal.choose(frame, rng))[0]
        yield x


def turns(move, atoms):
    return (
        np.degrees([toys.torsion_angle(x, atoms) - toys.torsion_angle(X, atoms) for x in outcomes(move)])
        % 360
    )


def test_a_flip_turns_the_second_atoms_side_by_160_to_200_degrees():
    angles = turns(nm.FlipMove(bond=(8, 9)), toys.ROTOR)
    assert 160 <= angles.min() < 162 and 198 < angles.max() <= 200
    for bond, side in ((8, 9), [10, 11]), ((9, 8), [7]):
        x = next(outcomes(nm.FlipMove(bond=bond)))
        assert np.flatnonzero(~np.isclose(x, X).all(axis=1)).tolist() == side


def test_a_biased_side_chain_turns_by_the_distance_between_wells():
    assert set(np.round(turns(nm.SidechainMove(residues=":VAL"), toys.CHI))) == {122, 249}
    assert np.histogram(turns(nm.SidechainMove(residues=":VAL", biased=False), toys.CHI), 6)[0].min() > 40


def test_rotations_are_rigid_and_haar_uniform():
    def deviation(matrices):
        """Over all rotations, the trace has mean 0 and variance 1."""
        return abs(np.mean([np.trace(matrix) for matrix in matrices])) * np.sqrt(len(matrices))

    (proposal,), rng = nm.RotationMove(ligand=":LIG").proposals(STRUCTURE), np.random.default_rng(1)
    assert deviation([proposal.choose(None, rng) for _ in range(4000)]) < LIMIT
    assert deviation([rotation_about(rng.normal(size=3), rng.uniform(0, np.pi)) for _ in range(4000)]) > LIMIT
    x = next(outcomes(nm.RotationMove(ligand=":LIG")))
    np.testing.assert_allclose(pdist(x[7:12]), pdist(X[7:12]))


def test_moves_survive_a_round_trip_through_plain_data():
    move = nm.SidechainMove(
        residues=[0, ":VAL"], wells=["60 deg", "180 deg"], protocol=nm.Protocol.paper(), weight=2
    )
    assert parse_move(move.to_dict()) == move
    assert parse_move(nm.FlipMove(bond=(8, ":LIG@C3")).to_dict()) == nm.FlipMove(bond=(8, ":LIG@C3"))


@pytest.mark.parametrize(
    ("freeze", "expected"),
    [
        (None, list(range(len(X)))),
        (nm.Freeze(radius="0 nm"), [9, 10, 11]),
        (nm.Freeze(radius="0.26 nm"), [8, 9, 10, 11]),
        (nm.Freeze(radius="0 nm", whole_residues=True), [7, 8, 9, 10, 11]),
        (nm.Freeze(mobile=":VAL@HB"), [3, 4, 9, 10, 11]),
        (nm.Freeze(radius="5 nm"), list(range(22))),
    ],
)
def test_a_freeze_takes_whole_clusters_and_always_the_moves_own_atoms(freeze, expected):
    assert MobileChooser(freeze, STRUCTURE, np.array([10]), np.array([9])).fixed.atoms.tolist() == expected


@pytest.mark.parametrize(("last", "states"), [("C4", 2), ("O4", 4)])
def test_a_half_turn_that_only_swaps_like_atoms_is_no_change_of_state(last, states):
    toy, places = toys.Builder(), np.array([(0.3, 0, 0), (0, 0, 0), (-0.1, 0.1, 0), (-0.1, -0.1, 0)])
    atoms = [(name, place, 0.0) for name, place in zip(("C1", "C2", "C3", last), places, strict=True)]
    toy.residue("LIG", atoms, [(0, 1), (1, 2), (1, 3)])
    (rotation,) = nm.RotationMove(ligand=":LIG").proposals(structure_of(toy.model()))
    turns = np.vstack([np.ones(3), 2 * np.eye(3) - 1])
    assert len({rotation.state(places * signs) for signs in turns}) == states
