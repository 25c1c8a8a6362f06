"""The OpenMM engine against the System it was made from, and against the local engine."""

import logging

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.ncmc.switch import thermal_velocities

from helpers import toys
from helpers.force_terms import TERMS, placed
from helpers.harness import SHORT, dynamics
from helpers.sites import energy, finite_difference_forces, make_site
from helpers.toys import KT

PROTOCOLS = {
    "default": nm.Protocol(),
    "paper": nm.Protocol.paper(),
    "annihilated": nm.Protocol.paper(annihilate_sterics=True, softcore_a=2, softcore_alpha=0.3),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    "term",
    [
        "no cutoff",
        "small triclinic box",
        "geometric mixing",
        "nbfix",
        "custom pairs",
        "virtual sites",
        "ryckaert-bellemans",
    ],
)
def test_both_engines_fade_alike_and_are_the_system_when_fully_on(term, protocol):
    model, alchemical = TERMS[term](), [1, 3, 4, 12]
    x = placed(model, np.array(model.positions._value))[0]
    other = placed(model, x + np.random.default_rng(1).normal(0, 0.02, x.shape))[0]
    local, whole = (
        make_site(model, alchemical, None, PROTOCOLS[protocol], ((1, 2),), x, name)
        for name in ("local", "openmm")
    )
    true_change = placed(model, other)[1] - placed(model, x)[1]
    assert energy(whole, other) - energy(whole, x) == pytest.approx(true_change, abs=1e-6)
    for lambdas in (0.5, 0, 0.3), (0, 0, 0):
        assert energy(whole, x, lambdas) - energy(whole, x) == pytest.approx(
            energy(local, x, lambdas) - energy(local, x), abs=5e-3
        )


def test_soft_charges_are_alike_on_both_engines_and_finite_at_contact():
    model, lambdas = toys.pocket(), (0.4, 0.4, 1)
    protocol = nm.Protocol.paper(annihilate_sterics=True, soft_charges=True)
    local, whole = (make_site(model, [10], None, protocol, engine=name) for name in ("local", "openmm"))
    x = np.array(model.positions._value)
    touching = x.copy()
    touching[12:14] += x[10] + [0.003, 0, 0] - x[12]
    hard = make_site(model, [10], None, protocol.replace(soft_charges=False))
    change = [
        energy(site, touching, lambdas) - energy(site, touching, (0.4, 0, 1)) for site in (local, whole, hard)
    ]
    assert change[0] == pytest.approx(change[1], abs=0.3) and change[2] < -400 < -20 < change[0]
    forces = local.energy_and_forces(x, np.array(lambdas))[1]
    assert forces == pytest.approx(finite_difference_forces(local, x, lambdas), abs=0.3)


@pytest.mark.parametrize("protocol", ["default", "paper"])
def test_both_engines_fade_a_charged_group_alike_under_ewald(protocol):
    model, charged = toys.pocket("ewald"), [7, 10, 11, 12]
    model.system.getForce(0).setPMEParameters(5.0, 64, 64, 64)
    sites = [
        make_site(model, charged, nm.Freeze(radius="0.3 nm"), PROTOCOLS[protocol], engine=name)
        for name in ("local", "openmm")
    ]
    x = np.array(model.positions._value)[sites[0].mobile.atoms]
    moved = x + np.random.default_rng(1).normal(0, 0.03, x.shape)
    # Self-energies differ between the engines, but are constants that the way back returns.
    local, whole = (
        energy(site, moved, (1, 0.3, 1))
        - energy(site, moved)
        - energy(site, x, (1, 0.3, 1))
        + energy(site, x)
        for site in sites
    )
    assert abs(whole) > 0.3
    assert local == pytest.approx(whole, abs=0.03)


@pytest.mark.parametrize(
    "freeze", [None, nm.Freeze(radius="0.4 nm"), nm.Freeze(radius="0.3 nm", follow=True)]
)
@pytest.mark.parametrize("shadow_work", [False, True])
def test_without_friction_both_engines_take_the_same_path(freeze, shadow_work):
    model = toys.pocket()
    model.system.removeForce(6), model.system.removeForce(5)  # the forces that only one engine knows
    protocol = nm.Protocol(
        lambda_steps=40, nprop=2, torsions=[1, 0.5], fade_14=True, friction="0/ps", shadow_work=shadow_work
    )
    legs = []
    for name in "local", "openmm":
        site, rng = (
            make_site(model, [10, 11], freeze, protocol, ((8, 9),), engine=name),
            np.random.default_rng(1),
        )
        x = np.array(model.positions._value)[site.mobile.atoms]
        legs.append(site.leg(x, thermal_velocities(site.masses, KT, rng), protocol.outward(), KT, rng))
    np.testing.assert_allclose(legs[0].positions, legs[1].positions, atol=2e-5)
    assert legs[0].work == pytest.approx(legs[1].work, abs=0.01)
    assert abs(legs[0].work) > 0.1


def attempts_on(model, engine, count, protocol=SHORT, constant_pressure=False, **options):
    context, _ = dynamics(model, 1, constant_pressure)
    provider = nm.MoveProvider(
        model.topology,
        context.getSystem(),
        nm.FlipMove(bond=(8, 9)),
        protocol=protocol,
        engine=engine,
        seed=1,
        **options,
    )
    return provider.attempt_many(context, count), provider, context


@pytest.mark.parametrize("solvent", ["vacuum", "implicit", "field", "ewald"])
def test_the_correction_vanishes_since_the_engine_knows_every_force(solvent):
    model, freeze = toys.pocket(solvent), nm.Freeze(radius="0.5 nm", solvent="mobile")
    model.system.addForce(openmm.CMMotionRemover())
    attempts, _, _ = attempts_on(model, "openmm", 15, SHORT, model.box is not None, freeze=freeze)
    corrections = np.array([attempt.correction for attempt in attempts if attempt.outcome == "accepted"])
    assert len(corrections) and np.abs(corrections).max() < 1e-4


def test_a_blow_up_is_a_failed_attempt():
    attempts, _, _ = attempts_on(
        toys.pocket("ewald"), "openmm", 3, nm.Protocol(lambda_steps=200, timestep="90 fs")
    )
    assert [(attempt.outcome, attempt.force_evaluations < 100) for attempt in attempts] == [
        ("failed", True)
    ] * 3


@pytest.mark.parametrize(
    ("solvent", "expected"),
    [
        ("vacuum", "on the local engine (only"),
        ("implicit", "openmm engine (the local engine does not model GBSAOBCForce)"),
    ],
)
def test_auto_says_which_engine_it_picks_and_why(solvent, expected, caplog):
    with caplog.at_level(logging.INFO, "ncmcmove"):
        attempts_on(toys.pocket(solvent), "auto", 1, freeze=nm.Freeze(radius="0.3 nm"))
    assert expected in caplog.text
    assert ("does not model all of CustomCompoundBondForce" in caplog.text) == (solvent == "vacuum")


def test_auto_gives_many_mobile_atoms_to_a_gpu(monkeypatch):
    _, provider, _ = attempts_on(toys.pocket(), "auto", 1)
    alchemy = provider.repertoire.switches[0].alchemy
    monkeypatch.setattr(type(alchemy.chooser), "typical_count", 2000)
    provider.structure.n_atoms = 30000
    assert [provider.repertoire.engines.pick(alchemy, platform)[0] for platform in ("CPU", "CUDA")] == [
        "local",
        "openmm",
    ]


@pytest.mark.parametrize(("stiffness", "warned"), [(0, False), (3000, True)])
def test_a_costly_correction_is_reported_with_its_remedy(stiffness, warned, caplog):
    model = toys.pocket()
    hidden = openmm.CustomCompoundBondForce(2, f"{stiffness}*(distance(p1,p2)-0.6)^2")
    hidden.addBond([8, 16], [])
    model.system.removeForce(6)
    model.system.addForce(hidden)
    attempts_on(model, "local", 200, SHORT.replace(lambda_steps=100), freeze=None)
    assert caplog.text.count('Use engine="openmm"') == warned
