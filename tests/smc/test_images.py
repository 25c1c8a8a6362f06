"""SMC's picks among a ligand's symmetry turns."""

import numpy as np
import pytest
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.core.space import rotation_about
from ncmcmove.moves import Frame
from ncmcmove.smc import turning_ramp
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import SMCSettings

from helpers import toys
from helpers.harness import LIMIT, Estimate, estimate
from helpers.inputs import structure_of
from helpers.toys import KT


def trefoil(tilt=KT / 0.15):
    """Three arms, one of them charged, beside a fixed charge. Only the true energy has the tilt along y."""
    toy, angles = toys.Builder(), 2 * np.pi * np.arange(3) / 3
    arms = [
        (f"C{k}", (0.15 * np.cos(a), 0.15 * np.sin(a), 0), 0.2 * (k == 1)) for k, a in enumerate(angles, 1)
    ]
    toy.residue("LIG", [*arms, ("C4", (0, 0, 0), -0.2)], [(0, 3), (1, 3), (2, 3)])
    toy.residue("ENV", [("C1", (0.6, 0, 0.1), -0.15), ("C2", (0.75, 0, 0.1), 0)], [(0, 1)], masses=[0, 0])
    toy.unknown_force(f"{tilt}*(y1-y2)", (0, 3))
    return toy.model()


def operations_for(model, turns):
    settings = {"moves": nm.RotationMove(ligand=":LIG", turns=turns), "pocket": True, "platform": "Reference"}
    return PocketOperations(model, SMCSettings.parse(settings | {"temperature": "300 K"}))


def direction(x):
    """Of the charged arm, in sixths of a circle."""
    return round(np.arctan2(x[0, 1], x[0, 0]) * 3 / np.pi) % 6


def visits(model, turns, rounds):
    """With no uniform picks and no dynamics."""
    operations = operations_for(model, turns)
    operations._picked = lambda x, *_: x
    x, rng, found = operations.structure.positions, np.random.default_rng(1), []
    for _ in range(rounds):
        x = operations._with_conformer(x, None, 1.0, rng)
        found.append(direction(x))
    return np.array(found)


def visits_within_a_ramp(model, rounds):
    """Its picks alone, on the cheap energy."""
    operations, rng, found = operations_for(model, "symmetry"), np.random.default_rng(1), []
    start, alchemy, ramp = operations.structure.positions, operations.alchemy, operations._ramp
    site = operations._own_engine().site(alchemy, alchemy.chooser.fixed, start, None)
    x = start[site.mobile.atoms]
    point = turning_ramp._Point(x, 0 * x, ramp._energy(site, x, 1.0, rng))
    for _ in range(rounds):
        point = ramp._picked(site, start, operations.group.proposals[0], point, 1.0, rng)
        found.append(direction(point.x))
    return np.array(found)


def boltzmann_shares(model):
    context, start, energies = toys.reference_context(model), np.array(model.positions._value), []
    for sixths in range(6):
        turned = start[:4] @ rotation_about(np.array([0, 0, 1.0]), sixths * np.pi / 3).T
        energies.append(toys.energy_of(context, np.vstack([turned, start[4:]])))
    return softmax(-np.array(energies) / KT)


def worst_gap(seen, model):
    """Catches an error of 0.1 in a share."""
    found = [estimate(seen == sixths) for sixths in range(6)]
    assert LIMIT * max(each.error for each in found) < 0.1
    pairs = zip(found, boltzmann_shares(model), strict=True)
    return max(each.deviation(Estimate(share, 0.0)) for each, share in pairs)


@pytest.mark.parametrize("control", [False, True], ids=["exact", "no stage 2"])
def test_the_turns_get_their_boltzmann_shares(control, monkeypatch):
    if control:
        monkeypatch.setattr(PocketOperations, "_missed", lambda *_: 0.0)
    assert (worst_gap(visits(trefoil(), "symmetry", 1500), trefoil()) > LIMIT) == control


@pytest.mark.parametrize("control", [False, True], ids=["exact", "blind picks"])
def test_they_get_those_within_a_ramp_too(control, monkeypatch):
    if control:
        monkeypatch.setattr(turning_ramp, "softmax", lambda logs: np.full(len(logs), 1 / len(logs)))
    assert (worst_gap(visits_within_a_ramp(trefoil(0), 1500), trefoil(0)) > LIMIT) == control


@pytest.mark.parametrize(("turns", "count"), [("half", 2), ("symmetry", 6)])
def test_every_image_has_the_same_images(turns, count):
    """Or a pick among them would have no way back."""
    structure = structure_of(toys.pocket())
    for proposal in nm.RotationMove(ligand=":LIG", turns=turns).proposals(structure):
        images = proposal.images(Frame(structure.positions[proposal.atoms], None))
        assert len(np.unique(images.round(6), axis=0)) == count
        for k, image in enumerate(images):
            assert proposal.images(Frame(image, None)) == pytest.approx(np.roll(images, -k, axis=0), abs=1e-9)


def test_a_uniform_rotation_has_none():
    assert not visits(trefoil(), "uniform", 20).any()
