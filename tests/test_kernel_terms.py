"""Each term of the compiled energy, against OpenMM and against its own finite differences."""

import itertools

import numpy as np
import openmm
import pytest
import toys
from openmm import app, unit
from sites import ON, energy, finite_difference_forces, make_site

import ncmcmove as nm
from ncmcmove.engines.forcefield import COULOMB_CONSTANT, read_force_field

N = 27
TRICLINIC = np.array([[1.6, 0, 0], [0.5, 1.5, 0], [-0.6, 0.4, 1.45]])
CHAINS = [list(range(k, k + 5)) for k in (0, 3, 9, 12, 20)]
CHARGES = 0.4 * np.cos(2.4 * np.arange(N))
CHARGES -= CHARGES.mean()
SIGMAS, EPSILONS = np.resize([0.25, 0.3, 0.34], N), np.resize([0.3, 0.6, 0.0, 0.9], N)


def cloud(forces, box=None, sites=None):
    system, topology = openmm.System(), app.Topology()
    residue = topology.addResidue("MOL", topology.addChain())
    for k in range(N):
        system.addParticle(0.0 if k in (sites or {}) else 12.0)
        topology.addAtom(f"C{k}", app.element.carbon, residue)
    for k, site in (sites or {}).items():
        system.setVirtualSite(k, site)
    for force in forces:
        system.addForce(force)
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    lattice = 0.42 * np.array(list(itertools.product(range(3), repeat=3)))
    return nm.Model(
        topology, system, (lattice + np.random.default_rng(1).normal(0, 0.04, (N, 3))) * unit.nanometer
    )


def filled(force, method, width, values, parameters=(), wrap=False):
    for name in parameters:
        getattr(force, f"addPer{method[3:]}Parameter")(name)
    for k, chain in enumerate(CHAINS):
        getattr(force, method)(*chain[:width], *([values(k)] if wrap else values(k)))
    return force


def nonbonded(method=openmm.NonbondedForce.NoCutoff, sterics=True, switch=None, cutoff=0.7, charges=True):
    force = openmm.NonbondedForce()
    for row in zip(CHARGES * charges, SIGMAS, EPSILONS * sterics, strict=True):
        force.addParticle(*row)
    force.addException(0, 1, 0, 1, 0)
    force.addException(1, 2, 0.05 * charges, 0.3, 0.4 * sterics)
    force.addException(3, 12, -0.08 * charges, 0.28, 0.2 * sterics)
    force.setNonbondedMethod(method)
    force.setCutoffDistance(cutoff)
    force.setUseDispersionCorrection(False)
    force.setEwaldErrorTolerance(1e-6)
    force.setUseSwitchingFunction(switch is not None)
    force.setSwitchingDistance(switch or 0)
    return force


def cmap():
    force, angles = openmm.CMAPTorsionForce(), np.linspace(0, 2 * np.pi, 12, endpoint=False)
    for size, phase in (12, 0.0), (6, 1.0):
        grid = angles[:: 12 // size]
        force.addMap(size, (5 * np.sin(grid[:, None] + phase) * np.cos(2 * grid) + np.sin(grid)).ravel())
    for k, chain in enumerate(CHAINS):
        force.addTorsion(k % 2, *chain[:4], *chain[1:])
    return force


def custom_sterics(expression, values, table=None):
    force = openmm.CustomNonbondedForce(expression)
    for name in "s", "e":
        force.addPerParticleParameter(name)
    for row in values:
        force.addParticle(row)
    if table is not None:
        force.addTabulatedFunction("depth", openmm.Discrete2DFunction(2, 2, table))
    force.addExclusion(0, 1)
    return force


GEOMETRIC = "4*sqrt(e1*e2)*(x^2-x); x=(sqrt(s1*s2)/r)^6"
IMPROPER = "k*min(d, 6.283185307179586-d)^2; d=abs(theta-rest)"
PERIODIC, EWALD = openmm.NonbondedForce.CutoffPeriodic, openmm.NonbondedForce.PME


def virtual_sites():
    return {
        4: openmm.TwoParticleAverageSite(3, 5, 0.45, 0.55),
        8: openmm.ThreeParticleAverageSite(7, 17, 16, 0.9, 0.9, -0.8),
        13: openmm.OutOfPlaneSite(0, 9, 3, 0.9, 1.1, 2.2),
        26: openmm.LocalCoordinatesSite(
            [25, 23, 17], [0.2, 0.4, 0.4], [1, -1, 0], [0, -1, 1], [0.1, 0.1, 0.4]
        ),
    }


TERMS = {
    "bonds": lambda: cloud([filled(openmm.HarmonicBondForce(), "addBond", 2, lambda k: (0.4, 900 + k))]),
    "angles": lambda: cloud([filled(openmm.HarmonicAngleForce(), "addAngle", 3, lambda k: (2 + k / 4, 30))]),
    "torsions": lambda: cloud(
        [filled(openmm.PeriodicTorsionForce(), "addTorsion", 4, lambda k: (2 * k + 1, k + 1, 1))]
    ),
    "ryckaert-bellemans": lambda: cloud(
        [filled(openmm.RBTorsionForce(), "addTorsion", 4, lambda k: (1, k, -2, 3, 1, -1))]
    ),
    "impropers": lambda: cloud(
        [
            filled(
                openmm.CustomTorsionForce(IMPROPER),
                "addTorsion",
                4,
                lambda k: [2, k * 0.7],
                ("k", "rest"),
                True,
            )
        ]
    ),
    "custom torsions": lambda: cloud(
        [filled(openmm.CustomTorsionForce("k*cos(2*theta-1)"), "addTorsion", 4, lambda k: [k], "k", True)]
    ),
    "custom pairs": lambda: cloud(
        [
            filled(
                openmm.CustomBondForce("k*((0.3/r)^12-(0.3/r)^6)+k/r"), "addBond", 2, lambda k: [k], "k", True
            )
        ]
    ),
    "custom springs": lambda: cloud(
        [filled(openmm.CustomBondForce("90*k*(r-0.3)^2"), "addBond", 2, lambda k: [k], "k", True)]
    ),
    "cmap": lambda: cloud([cmap()]),
    "restraints": lambda: cloud(
        [
            filled(
                openmm.CustomExternalForce("20*periodicdistance(x,y,z,a,0.1,-0.5)^2"),
                "addParticle",
                1,
                lambda k: [k + 0.1],
                "a",
                True,
            )
        ],
        TRICLINIC,
    ),
    "no cutoff": lambda: cloud([nonbonded()]),
    "reaction field": lambda: cloud([nonbonded(openmm.NonbondedForce.CutoffNonPeriodic, sterics=False)]),
    "small triclinic box": lambda: cloud([nonbonded(PERIODIC, switch=0.45)], TRICLINIC),
    "orthorhombic box": lambda: cloud([nonbonded(PERIODIC, switch=0.45)], np.diag([1.5, 3.0, 5.0])),
    "geometric mixing": lambda: cloud([custom_sterics(GEOMETRIC, np.column_stack([SIGMAS, EPSILONS]))]),
    "nbfix": lambda: cloud(
        [custom_sterics("depth(s1,s2)*(x^2-x); x=(0.3/r)^6", [[k % 2, 0] for k in range(N)], [1, 7, 7, 2])]
    ),
    "virtual sites": lambda: cloud([nonbonded()], sites=virtual_sites()),
}


def placed(model, x):
    context = toys.reference_context(model)
    context.setPositions(x)
    context.computeVirtualSites()
    state = context.getState(getPositions=True, getEnergy=True, getForces=True)
    return toys.positions_of(context), state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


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
        nm.Protocol(),
        nm.Protocol.paper(),
        nm.Protocol.paper(annihilate_sterics=True, softcore_a=2, softcore_b=1.5, softcore_alpha=0.3),
    ],
    ids=["default", "paper", "annihilated"],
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
