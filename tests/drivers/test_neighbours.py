"""The distances by which a run's surroundings are judged."""

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.drivers.neighbours import Neighbours

from helpers import toys

ROTOR = [("C1", (0.14, 0, -0.05)), ("C2", (0, 0, 0)), ("C3", (0, 0, 0.15)), ("C4", (-0.14, 0, 0.2))]
# The first atom is the nearest to the rotor, and the second is the one that takes its place.
FORK = (0.4, 0, 0), (0.6, 0.1, 0), (0.5, 0.1, 0.05), (0.55, 0.15, 0.15), (0.6, 0.2, -0.1)
BRANCHES = [(0, 2), (1, 2), (2, 3)]


@pytest.mark.parametrize(
    ("residue", "names", "bonds", "alike"),
    [
        ("ASP", "OD1 OD2 CG CB", BRANCHES, True),
        ("CVAL", "O OXT C CA", BRANCHES, True),
        ("PHE", "CD1 CD2 CG CB CE1", [*BRANCHES, (0, 4)], True),
        ("TRP", "CD1 CD2 CG CB NE1", [*BRANCHES, (0, 4)], False),
        ("ASH", "OD1 OD2 CG CB HD2", [*BRANCHES, (1, 4)], False),
        ("ASN", "OD1 ND2 CG CB", BRANCHES, False),
        ("VAL", "CG1 CG2 CB CA HB", [*BRANCHES, (2, 4)], False),
    ],
)
def test_only_a_swap_of_like_atoms_in_a_flat_group_goes_unseen(residue, names, bonds, alike):
    toy = toys.Builder()
    toy.residue("LIG", [(*each, 0.0) for each in ROTOR], [(0, 1), (1, 2), (2, 3)])
    toy.residue(residue, [(*each, 0.0) for each in zip(names.split(), FORK, strict=False)], bonds)
    model = toy.model()
    provider = nm.MoveProvider(model.topology, model.system, nm.TorsionMove(bond=(1, 2)))
    provider.prepare(toys.reference_context(model))
    neighbours, x = Neighbours(provider.structure, provider.coordinates[0]), np.array(toy.positions)
    swapped, away = x.copy(), x.copy()
    swapped[[4, 5]], away[4:] = x[[5, 4]], x[4:] + np.array([0.1, 0, 0])
    assert neighbours.columns[0].endswith("to atom 4")
    before, after, further = (neighbours.of(each, None)[0] for each in (x, swapped, away))
    assert before == pytest.approx(np.linalg.norm(x[4] - x[1:3].mean(axis=0)), abs=1e-4)
    assert (after == before) == alike
    assert further > before + 0.09
