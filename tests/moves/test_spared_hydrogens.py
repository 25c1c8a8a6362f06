"""A switch in which a hydrogen fades only with its own atom."""

from functools import cache

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.ncmc.binding import bind

from helpers import toys
from helpers.harness import LIMIT, SHORT, by_half_turns, sample, sharp_deviation
from helpers.inputs import structure_of
from helpers.moves import drop_the_work_of_the_jump

SPARING = SHORT.replace(fade_hydrogens=False)
VALINE = nm.SidechainMove(residues=":VAL")


@pytest.mark.parametrize(
    ("move", "faded", "mobile"),
    [
        (VALINE, [5, 6], [3, 4, 5, 6]),
        (VALINE.replace(alchemical=":VAL@CB"), [3, 4, 5, 6], [3, 4, 5, 6]),
        (VALINE.replace(alchemical=":VAL@HB"), [4, 5, 6], [3, 4, 5, 6]),
        (nm.TorsionMove(bond=(8, 9)), [10, 11], [9, 10, 11]),
        (nm.TorsionMove(bond=(9, 10)), [11], [10, 11]),
    ],
)
def test_which_atoms_fade_and_which_move(move, faded, mobile):
    structure = structure_of(toys.pocket())
    (bound,) = bind([move], structure, SPARING, nm.Freeze(radius="0 nm"))
    alchemy = bound.switch(structure).alchemy
    assert (alchemy.atoms.tolist(), alchemy.chooser.fixed.atoms.tolist()) == (faded, mobile)


def fork():
    """A carbon and a hydrogen on a held stalk. Only the hydrogen is charged, and feels an ion."""
    toy = toys.Builder()
    atoms = [("C0", (0.14, 0, -0.05), 0), ("C1", (0, 0, 0), 0), ("C2", (0, 0, 0.15), 0)]
    atoms += [("C3", (0.12, 0, 0.22), 0), ("H4", (-0.09, 0, 0.2), 0.15)]
    toy.residue("LIG", atoms, [(0, 1), (1, 2), (2, 3), (2, 4)])
    toy.torsions.addTorsion(0, 1, 2, 3, 2, np.pi, 12)
    toy.restrain([0, 1, 2], 5000)
    toy.restrain(toy.residue("ION", [("NA", (0.55, 0, 0.2), 0.25)]), 2000)
    return toy.model()


def face(x):
    return {"cis": abs(toys.torsion_angle(x, (0, 1, 2, 3))) < np.pi / 2}


@cache
def by_plain_monte_carlo():
    return by_half_turns(fork(), slice(3, 5), face, 6000, 10)


def deviation(engine="local"):
    found = sample(
        fork(), [nm.FlipMove(bond=(1, 2))], face, 3000, 1, attempts=1, protocol=SPARING, engine=engine
    )
    return sharp_deviation(found, by_plain_monte_carlo())


@pytest.mark.distribution
@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
def test_it_agrees_with_plain_monte_carlo(engine):
    assert deviation(engine) < LIMIT


@pytest.mark.distribution
def test_control_without_the_work_of_the_jump(monkeypatch):
    drop_the_work_of_the_jump(monkeypatch)
    assert deviation() > LIMIT
