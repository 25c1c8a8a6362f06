"""Bonds and angles take several short steps in each time step."""

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.engines.base import BlowUp, Film
from ncmcmove.ncmc.switch import thermal_velocities

from helpers import toys
from helpers.harness import LIMIT, Estimate, estimate
from helpers.sites import make_site
from helpers.toys import KT

ENGINES = "local", "openmm"
LENGTH, STIFFNESS = 0.12, 7e5  # nm and kJ/mol/nm^2: a period of 18 fs between two carbons


def stiff_pair():
    toy = toys.Builder()
    toy.residue("LIG", [("C1", (0, 0, 0), 0.0), ("C2", (LENGTH, 0, 0), 0.0)], [(0, 1)], masses=[12, 12])
    toy.bonds.setBondParameters(0, 0, 1, LENGTH, STIFFNESS)
    model = toy.model()
    # The pair is excluded from it, and OpenMM would spend milliseconds a step on its alchemical parts.
    model.system.removeForce(0)
    return model


def strain(engine, substeps, legs=2000):
    """The bond's energy in kT, after each leg of a trajectory at 6 fs."""
    model, protocol = stiff_pair(), nm.Protocol(timestep="6 fs", substeps=substeps, friction="20/ps")
    site, rng = make_site(model, [0], None, protocol, engine=engine), np.random.default_rng(1)
    x, v, found = np.array(model.positions._value), np.zeros((2, 3)), []
    for _ in range(legs):
        x, v = site.leg(x, v, np.ones((27, 3)), KT, rng)[:2]
        found.append(STIFFNESS / 2 * (np.linalg.norm(x[0] - x[1]) - LENGTH) ** 2 / KT)
    return estimate(found)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_bond_that_is_too_stiff_for_the_step_keeps_its_width(engine):
    """Catches 15% of its energy. The control takes no substeps."""
    found = strain(engine, 3)
    assert found.error < 0.02 and found.deviation(Estimate(0.5, 0)) < LIMIT
    with pytest.raises(BlowUp):
        strain(engine, 1)


def leg_of(engine, protocol, lambdas, film=None):
    model = toys.pocket()
    site, rng = make_site(model, [10, 11], None, protocol, engine=engine), np.random.default_rng(1)
    x = toys.positions_of(toys.reference_context(model))
    return site, x, site.leg(x, thermal_velocities(site.masses, KT, rng), lambdas, KT, rng, film)


@pytest.mark.parametrize("engine", ENGINES)
def test_without_friction_the_way_back_retraces_the_way_out(engine):
    protocol = nm.Protocol(lambda_steps=60, timestep="6 fs", substeps=3, friction="0/ps")
    outward, inward = protocol.legs()
    site, x, out = leg_of(engine, protocol, outward)
    back = site.leg(out.positions, -out.velocities, inward, KT, np.random.default_rng(2))
    assert np.abs(out.positions - x).max() > 0.01 and abs(out.work) > 0.1
    np.testing.assert_allclose(back.positions, x, atol=1e-4)
    assert (back.work, back.shadow_work) == pytest.approx((-out.work, -out.shadow_work), abs=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_they_follow_the_path_of_short_steps_more_closely_than_long_steps_do(engine):
    def halfway(timestep, substeps=1):
        steps, protocol = 120 // timestep, nm.Protocol(timestep=f"{timestep} fs", friction="0/ps")
        film = Film([steps // 2])
        leg_of(engine, protocol.replace(substeps=substeps), np.ones((steps + 2, 3)), film)
        return film.taken[steps // 2][0]

    with_them, without = (np.abs(halfway(6, substeps) - halfway(1)).max() for substeps in (3, 1))
    assert with_them < without / 3


def bonded_to_a_midpoint():
    """C3 hangs on a virtual site between C1 and C2, and only stiff terms act."""
    toy = toys.Builder()
    places = {"C1": (0, 0, 0), "C2": (0.15, 0, 0), "CM": (0.075, 0, 0), "C3": (0.075, 0.15, 0)}
    atoms = [(name, place, 0.0) for name, place in places.items()]
    toy.residue("LIG", atoms, [(0, 1), (2, 3)], masses=[12, 12, 0, 12])
    toy.system.setVirtualSite(2, openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    for atom in range(4):
        toy.nonbonded.setParticleParameters(atom, 0.0, 0.2, 0.0)
    return toy.model()


def test_a_virtual_site_follows_its_parents_through_the_substeps():
    def end(engine, timestep, substeps=1):
        model = bonded_to_a_midpoint()
        protocol = nm.Protocol(timestep=f"{timestep} fs", substeps=substeps, friction="0/ps")
        site, rng = make_site(model, [3], None, protocol, engine=engine), np.random.default_rng(1)
        start = np.array(model.positions._value), thermal_velocities(site.masses, KT, rng)
        return site.leg(*start, np.ones((300 // timestep + 2, 3)), KT, rng).positions

    by_short_steps = end("openmm", 2)
    np.testing.assert_allclose(end("local", 6, 3), by_short_steps, atol=1e-5)
    assert np.abs(end("local", 6) - by_short_steps).max() > 1e-4


@pytest.mark.parametrize("settings", [nm.Protocol, nm.Pocket])
@pytest.mark.parametrize("count", [0, 2, 11])
def test_a_count_without_a_middle_is_refused(settings, count):
    with pytest.raises(nm.NCMCError, match="1, 3, 5, 7 or 9"):
        settings(substeps=count)
