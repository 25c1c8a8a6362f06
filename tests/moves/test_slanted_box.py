"""A wall around mobile solvent must have no jump, which the nearest image has in a slanted box."""

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.moves import freeze
from ncmcmove.ncmc.switch import thermal_velocities

from helpers import toys
from helpers.toys import KT

DODECAHEDRON = 2.8 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5**0.5]])


@pytest.mark.parametrize(("radius", "fitted"), [(1.0, True), (1.5, True), (1.0, False)])
def test_a_sphere_that_would_reach_the_cells_faces_keeps_the_energy(monkeypatch, radius, fitted):
    """The last is the control."""
    if not fitted:
        monkeypatch.setattr(freeze, "_fitting", lambda radius, box: radius)
    model, rng = toys.solute_in_fluid(DODECAHEDRON), np.random.default_rng(1)
    pocket = nm.Pocket(radius=f"{radius} nm", timestep="1 fs", time="10 ps")
    provider = nm.MoveProvider(
        model.topology, model.system, nm.TorsionMove(bond=(1, 2)), pocket=pocket, seed=1
    )
    context = toys.reference_context(model)
    provider.stretch(context)
    stretching, x, errors = provider.repertoire.stretching, toys.positions_of(context), []
    for _ in range(5):
        site = stretching.switch.place(stretching.engine, x, DODECAHEDRON, KT, rng)
        start = x[site.mobile.atoms], thermal_velocities(site.masses, KT, rng)
        errors.append(site.leg(*start, stretching.switch.outward, KT, rng).shadow_work / KT)
    assert (np.abs(errors).max() < 1) == fitted, errors
    assert not fitted or (len(site.mobile.atoms) == 54) == (radius == 1.5)
