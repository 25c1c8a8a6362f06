"""SMC's picks among a ligand's symmetry turns."""

import numpy as np
import pytest
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.core.space import rotation_about
from ncmcmove.moves import Frame
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import SMCSettings

from helpers import toys
from helpers.harness import LIMIT, Estimate, estimate
from helpers.inputs import structure_of
from helpers.toys import KT


def trefoil():
    """Three arms, one of them charged, beside a fixed charge. Only the true energy has the tilt along y."""
    toy, angles = toys.Builder(), 2 * np.pi * np.arange(3) / 3
    arms = [
        (f"C{k}", (0.15 * np.cos(a), 0.15 * np.sin(a), 0), 0.2 * (k == 1)) for k, a in enumerate(angles, 1)
    ]
    toy.residue("LIG", [*arms, ("C4", (0, 0, 0), -0.2)], [(0, 3), (1, 3), (2, 3)])
    toy.residue("ENV", [("C1", (0.6, 0, 0.1), -0.15), ("C2", (0.75, 0, 0.1), 0)], [(0, 1)], masses=[0, 0])
    toy.unknown_force(f"{KT / 0.15}*(y1-y2)", (0, 3))
    return toy.model()


def visits(model, turns, rounds):
    """The charged arm's direction, in sixths of a circle, with no uniform picks and no dynamics."""
    settings = {"moves": nm.RotationMove(ligand=":LIG", turns=turns), "pocket": True, "platform": "Reference"}
    operations = PocketOperations(model, SMCSettings.parse(settings | {"temperature": "300 K"}))
    operations._picked = lambda x, *_: x
    x, rng, found = operations.structure.positions, np.random.default_rng(1), []
    for _ in range(rounds):
        x = operations._with_conformer(x, None, 1.0, rng)
        found.append(round(np.arctan2(x[0, 1], x[0, 0]) * 3 / np.pi) % 6)
    return np.array(found)


def boltzmann_shares(model):
    context, start, energies = toys.reference_context(model), np.array(model.positions._value), []
    for sixths in range(6):
        turned = start[:4] @ rotation_about(np.array([0, 0, 1.0]), sixths * np.pi / 3).T
        energies.append(toys.energy_of(context, np.vstack([turned, start[4:]])))
    return softmax(-np.array(energies) / KT)


@pytest.mark.parametrize("control", [False, True], ids=["exact", "no stage 2"])
def test_the_turns_get_their_boltzmann_shares(control, monkeypatch):
    """Catches an error of 0.1 in a share."""
    if control:
        monkeypatch.setattr(PocketOperations, "_missed", lambda *_: 0.0)
    model = trefoil()
    seen = visits(model, "symmetry", 1500)
    found = [estimate(seen == sixths) for sixths in range(6)]
    gaps = [
        each.deviation(Estimate(share, 0.0))
        for each, share in zip(found, boltzmann_shares(model), strict=True)
    ]
    assert (max(gaps) > LIMIT) == control
    assert LIMIT * max(each.error for each in found) < 0.1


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
