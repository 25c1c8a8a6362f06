"""Each term of the compiled energy, against OpenMM and against its own finite differences."""

import itertools

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.engines.forcefield import COULOMB_CONSTANT, read_force_field

from helpers import toys
from helpers.force_terms import (
    CHARGES,
    EPSILONS,
    EWALD,
    SIGMAS,
    TERMS,
    TRICLINIC,
    N,
    cloud,
    custom_sterics,
    filled,
    nonbonded,
    placed,
)
from helpers.sites import ON, energy, finite_difference_forces, make_site


@pytest.mark.parametrize(
    "freeze", [None, nm.Freeze(mobile=[0, 1, 3, 10, 12, 13, 21, 22])], ids=["free", "frozen"]
)
@pytest.mark.parametrize("term", TERMS)
def test_a_term_matches_openmm_and_its_own_gradient(term, freeze):
    model = TERMS[term]()
    assert not read_force_field(model.system).unmodelled
    start, start_energy, forces = placed(model, np.array(model.positions._value))
    site = make_site(model, [0, 1], freeze, positions=start)
    mobile, moved = site.mobile.atoms, start.copy()
    moved[mobile] += np.random.default_rng(2).normal(0, 0.02, (len(mobile), 3))
    change = placed(model, moved)[1] - start_energy

    assert abs(change) > 0.01
    assert energy(site, moved[mobile]) - energy(site, start[mobile]) == pytest.approx(
        change, abs=2e-3, rel=1e-4
    )
    real = site.masses > 0
    ours = site.energy_and_forces(start[mobile], ON)[1][real]
    np.testing.assert_allclose(ours, forces[mobile][real], atol=1e-4 * np.abs(forces).max() + 1e-3)
    numerical = finite_difference_forces(site, start[mobile], ON)[real]
    np.testing.assert_allclose(ours, numerical, atol=0.01 * np.abs(ours).max())


def soft_core_by_openmm(alchemical, protocol, lambdas, cutoff):
    """The faded energy of `nonbonded()`, spelt out in OpenMM's expressions."""
    sterics, charges = lambdas[:2]
    within = (
        sterics if protocol.annihilate_sterics else 1,
        charges**2 if protocol.annihilate_electrostatics else 1,
    )
    force = openmm.CustomBondForce(
        f"step(rc-r)*(s^{protocol.softcore_a}*4*eps*(x^2-x-y^2+y) + c*qq*{COULOMB_CONSTANT}*(1/r-1/rc));"
        f"x=1/(pad+(r/sig)^6); y=1/(pad+(rc/sig)^6);"
        f"pad={protocol.softcore_alpha}*(1-s)^{protocol.softcore_b}"
    )
    for name in "qq", "sig", "eps", "rc", "s", "c":
        force.addPerBondParameter(name)
    exceptions = {(0, 1): (0, 1, 0), (1, 2): (0.05, 0.3, 0.4), (3, 12): (-0.08, 0.28, 0.2)}
    for i, j in itertools.combinations(range(N), 2):
        mixed = CHARGES[i] * CHARGES[j], (SIGMAS[i] + SIGMAS[j]) / 2, np.sqrt(EPSILONS[i] * EPSILONS[j])
        faded = (i in alchemical) + (j in alchemical) if protocol.fade_14 or (i, j) not in exceptions else 0
        scales = [(1, 1), (sterics, charges), within][faded]
        force.addBond(
            i, j, [*exceptions.get((i, j), mixed), 1e9 if (i, j) in exceptions else cutoff, *scales]
        )
    return cloud([force])


@pytest.mark.parametrize("freeze", [None, nm.Freeze(mobile=[0, 4, 5, 9])], ids=["free", "frozen"])
@pytest.mark.parametrize(
    "protocol",
    [
        nm.Protocol(soft_charges=False),
        nm.Protocol.paper(),
        nm.Protocol.paper(annihilate_sterics=True, softcore_a=2, softcore_b=1.5, softcore_alpha=0.3),
    ],
    ids=["bare charges", "paper", "annihilated"],
)
def test_soft_core_matches_openmm(protocol, freeze):
    plain, alchemical, lambdas = (
        nonbonded(openmm.NonbondedForce.CutoffNonPeriodic),
        [1, 3, 4, 12],
        (0.6, 0.3, 1),
    )
    plain.setReactionFieldDielectric(1)
    model, expected = cloud([plain]), soft_core_by_openmm(alchemical, protocol, lambdas, 0.7)
    site, x = make_site(model, alchemical, freeze, protocol), np.array(model.positions._value)
    mobile = site.mobile.atoms
    _, faded, forces = placed(expected, x)
    whole = placed(soft_core_by_openmm(alchemical, protocol, ON, 0.7), x)[1]

    ours, our_forces = site.energy_and_forces(x[mobile], lambdas)
    assert ours - energy(site, x[mobile]) == pytest.approx(faded - whole, abs=2e-3)
    np.testing.assert_allclose(our_forces, forces[mobile], atol=0.02)


@pytest.mark.parametrize("box", [np.diag([3.0, 3.1, 3.2]), TRICLINIC * 2], ids=["orthorhombic", "triclinic"])
def test_mesh_and_pairs_add_up_to_ewald(box):
    model = cloud([nonbonded(EWALD, sterics=False, cutoff=1.2)], box)
    x = np.array(model.positions._value)
    site = make_site(model, [0, 1], nm.Freeze(mobile=[0, 1, 3, 4, 10]), nm.Protocol(cutoff="0.7 nm"))
    mobile, exact = site.mobile.atoms, placed(model, x)[2]
    ours = site.energy_and_forces(x[mobile], ON)[1]
    assert np.sqrt(np.mean((ours - exact[mobile]) ** 2)) < 0.02 * np.sqrt(np.mean(exact[mobile] ** 2))


def test_faded_forces_with_mesh_wall_and_tether_match_finite_differences():
    model, lambdas = toys.pocket("ewald"), (0.6, 0.4, 0.5)
    freeze = nm.Freeze(radius="0.6 nm", solvent="mobile", follow=True)
    site = make_site(model, [10, 11], freeze, nm.Protocol.paper(), bonds=((8, 9),))
    start = np.array(model.positions._value)[site.mobile.atoms]
    x = start + np.random.default_rng(3).normal(0, 0.01, start.shape)
    x[np.isin(site.mobile.atoms, site.mobile.walled[-1])] = site.mobile.centre + np.array([0, 0.9, 0.1])
    assert site.mobile.bias(x, site.box) > 5
    forces = site.energy_and_forces(x, lambdas)[1]
    np.testing.assert_allclose(forces, finite_difference_forces(site, x, lambdas), atol=1.0, rtol=0.005)


def test_the_energy_has_no_jump_at_the_cutoff():
    model = cloud([nonbonded(EWALD, cutoff=0.7)], np.diag([3.0, 3.0, 3.0]))
    site, x = (
        make_site(model, [0], nm.Freeze(mobile=[0]), nm.Protocol(cutoff="0.5 nm")),
        model.positions._value,
    )
    away = (x[0] - x[3]) / np.linalg.norm(x[0] - x[3])
    for lambdas in ON, (0.5, 0.5, 1):
        inside, outside = (energy(site, x[3:4] + away * r, lambdas) for r in (0.5 - 2e-6, 0.5 + 2e-6))
        assert inside == pytest.approx(outside, abs=1e-3)


def test_a_force_of_unknown_form_is_named_not_guessed():
    morse = filled(openmm.CustomBondForce("k*(1-exp(-r))^2"), "addBond", 2, lambda k: [k], "k", True)
    gaussian = custom_sterics("e1*e2*exp(-r^2)", np.column_stack([SIGMAS, EPSILONS]))
    slope = filled(openmm.CustomExternalForce("k*x^4"), "addParticle", 1, lambda k: [k], "k", True)
    model = cloud([morse, gaussian, slope, openmm.CMMotionRemover()])
    names = [type(force).__name__ for force in read_force_field(model.system).unmodelled]
    assert names == ["CustomBondForce", "CustomNonbondedForce", "CustomExternalForce"]
