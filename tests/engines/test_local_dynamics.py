"""The compiled integrator: its work, its constraints, and its independence of how it is prepared."""

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.engines.local import all_pairs_site as site_module
from ncmcmove.ncmc.switch import thermal_velocities

from helpers import toys
from helpers.harness import LIMIT, Estimate, estimate
from helpers.sites import energy, make_site
from helpers.toys import KT

NEAR = nm.Freeze(radius="0.55 nm")


def run(site, x, lambdas, seed=1):
    rng = np.random.default_rng(seed)
    return site.trace(x, thermal_velocities(site.masses, KT, rng), lambdas, KT, rng)


def start(model, site):
    return np.array(model.positions._value)[site.mobile.atoms]


@pytest.mark.parametrize("solvent", ["vacuum", "ewald"])
def test_protocol_work_matches_a_recomputation_from_the_stored_path(solvent):
    model, protocol = toys.pocket(solvent), nm.Protocol.paper(lambda_steps=30, nprop=2, torsions=[1, 0.2])
    site = make_site(model, [10, 11], NEAR, protocol, bonds=((8, 9),))
    for lambdas in protocol.legs():
        trace = run(site, start(model, site), lambdas)
        steps = [
            energy(site, x, lambdas[k + 1]) - energy(site, x, lambdas[k]) for k, x in enumerate(trace.path)
        ]
        assert np.abs(steps).max() > 0.1
        np.testing.assert_allclose(trace.work, steps, atol=1e-3)
        assert trace.leg.work == pytest.approx(sum(steps), abs=5e-3)


def with_all_bonds_constrained(model):
    bonds = next(force for force in model.system.getForces() if isinstance(force, openmm.HarmonicBondForce))
    for k in range(bonds.getNumBonds()):
        model.system.addConstraint(*bonds.getBondParameters(k)[:3])
    return model


def with_water(model):
    toy = toys.Builder()
    toy.residue(
        "LIG",
        [("C1", (0, 0, 0), 0), ("H1", (0.1, 0, 0), 0), ("H2", (0, 0.1, 0), 0), ("H3", (0, 0, 0.1), 0)],
        [(0, 1), (0, 2), (0, 3)],
    )
    water = toy.residue(
        "HOH",
        [("O", (0.4, 0, 0), -0.8), ("H1", (0.5, 0, 0), 0.4), ("H2", (0.4, 0.1, 0), 0.4)],
        [(0, 1), (0, 2)],
        masses=[16, 1, 1],
    )
    toy.system.addConstraint(water[1], water[2], np.sqrt(0.02))
    return toy.model()


@pytest.mark.parametrize("change", [lambda model: model, with_all_bonds_constrained, with_water])
def test_dynamics_keep_the_constraints_and_the_temperature(change):
    model = change(toys.pocket())
    site = make_site(model, [0], None, nm.Protocol(friction="20/ps", timestep="1 fs"))
    x, rng, kinetic = start(model, site), np.random.default_rng(5), []
    v = np.zeros_like(x)
    for _ in range(1500):
        x, v = site.leg(x, v, np.ones((42, 3)), KT, rng)[:2]
        kinetic.append(site.masses @ (v**2).sum(axis=1) / KT)
    for k in range(model.system.getNumConstraints()):
        i, j, length = model.system.getConstraintParameters(k)
        assert np.linalg.norm(x[i] - x[j]) == pytest.approx(length._value, rel=1e-6)
    freedom = x.size - model.system.getNumConstraints()
    assert estimate(kinetic).deviation(Estimate(freedom, 0)) < LIMIT
    assert estimate(kinetic).deviation(Estimate(x.size, 0)) > LIMIT


@pytest.mark.parametrize("change", [lambda model: model, with_all_bonds_constrained])
def test_without_friction_the_way_back_retraces_the_way_out(change):
    model, protocol = (
        change(toys.pocket("ewald")),
        nm.Protocol.paper(lambda_steps=60, nprop=1, friction="0/ps"),
    )
    site = make_site(model, [10, 11], NEAR, protocol)
    outward, inward = protocol.legs()
    out = run(site, start(model, site), outward).leg
    back = site.leg(out.positions, -out.velocities, inward, KT, np.random.default_rng(2))
    assert np.abs(out.positions - start(model, site)).max() > 0.01
    np.testing.assert_allclose(back.positions, start(model, site), atol=1e-5)
    assert back.work == pytest.approx(-out.work, abs=0.01)


def test_a_cramped_region_and_short_lists_change_nothing(monkeypatch):
    model, lambdas = toys.pocket("ewald"), np.ones((200, 3))
    roomy = make_site(model, [10, 11], NEAR)
    expected = run(roomy, start(model, roomy), lambdas).leg
    monkeypatch.setattr(site_module, "MARGIN", 0.002)
    monkeypatch.setattr(site_module, "DENSEST", 0.6)
    cramped = make_site(model, [10, 11], NEAR)
    np.testing.assert_allclose(
        run(cramped, start(model, cramped), lambdas).leg.positions, expected.positions, atol=1e-4
    )
    assert len(cramped._surroundings) > 2


def test_the_energy_does_not_depend_on_where_the_mobile_atoms_started():
    model = toys.pocket("ewald")
    site, elsewhere = make_site(model, [10, 11], NEAR), np.array(model.positions._value)
    trace = run(site, start(model, site), np.ones((400, 3)))
    elsewhere[site.mobile.atoms] = trace.leg.positions
    other = make_site(model, [10, 11], NEAR, positions=elsewhere)
    assert energy(other, trace.leg.positions) == pytest.approx(trace.leg.last_energy, abs=1e-3)
    assert energy(other, start(model, site)) == pytest.approx(trace.leg.first_energy, abs=1e-3)
