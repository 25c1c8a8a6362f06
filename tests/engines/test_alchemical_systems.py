"""The local engine in Systems that are alchemical themselves, against OpenMM's own energies."""

import gc

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.engines import probing
from ncmcmove.engines.forcefield import read_force_field
from ncmcmove.engines.global_parameters import parameter_defaults, with_parameters
from ncmcmove.engines.local import engine as local_engine
from ncmcmove.engines.local.clustered.mixing import make_kinds
from ncmcmove.ncmc.true_energy import incremental

from helpers import toys
from helpers.alchemical import BOX, REGION, bonded, by_the_factory, with_straight_cores
from helpers.force_terms import EWALD, GEOMETRIC, PERIODIC, cloud, custom_sterics, nonbonded, placed
from helpers.harness import SHORT
from helpers.sites import ON, energy, make_site

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

HALF = {"lambda_sterics": 0.5, "lambda_electrostatics": 0.0}
BONDED = dict.fromkeys(["alchemical_bonds", "alchemical_angles", "alchemical_torsions"], True)
SHIFTED = {"alchemical_rf_treatment": "shifted"}
ANNIHILATE = {"annihilate_sterics": True, "annihilate_electrostatics": True}
LONG = nm.Protocol(cutoff="1.15 nm")


def periodic(method=PERIODIC, **options):
    force = nonbonded(method, cutoff=1.15, **options)
    force.setPMEParameters(2.6, 24, 24, 24)
    return cloud([force], BOX)


# With each, how far V's change may be from U's, in kJ/mol. Its shift at the cutoff is left to the correction.
CASES = {
    "vacuum": (lambda: by_the_factory(cloud([nonbonded()])), HALF, 0.02),
    "vacuum, soft charges and bonded terms": (
        lambda: by_the_factory(
            cloud([nonbonded(), *bonded()]), annihilate_sterics=True, softcore_beta=0.4, **BONDED
        ),
        {"lambda_electrostatics": 0.6, "lambda_sterics": 0.3}
        | {"lambda_bonds": 0.4, "lambda_angles": 0.7, "lambda_torsions": 0.2},
        0.02,
    ),
    "another power, switched": (
        lambda: by_the_factory(periodic(switch=0.6), factory=SHIFTED, softcore_c=2, annihilate_sterics=True),
        HALF,
        0.02,
    ),
    "decoupled": (lambda: by_the_factory(periodic(), factory=SHIFTED), dict.fromkeys(HALF, 0.0), 0.02),
    "exact PME": (lambda: by_the_factory(periodic(EWALD)), HALF, 0.5),
    "straight cores": (with_straight_cores, {"progress": 0.6}, 0.05),
}


def at(model, parameters):
    return nm.Model(model.topology, with_parameters(model.system, parameters), model.positions)


@pytest.fixture(params=["all pairs", "clustered"])
def path(request, monkeypatch):
    monkeypatch.setattr(local_engine, "CLUSTERED_FROM", 1 if request.param == "clustered" else 250)
    return request.param


@pytest.mark.parametrize(
    "freeze", [None, nm.Freeze(mobile=[0, 1, 3, 10, 12, 14, 21, 22])], ids=["free", "frozen"]
)
@pytest.mark.parametrize("case", CASES)
def test_v_follows_u_right_through_a_soft_core(case, freeze, path):
    build, parameters, tolerance = CASES[case]
    if path == "clustered" and ("vacuum" in case or "switched" in case):
        pytest.skip("clusters need a cutoff, and leave out switching")
    model = at(build(), parameters)
    assert not read_force_field(model.system).unmodelled
    start = np.array(model.positions._value)
    site, here = make_site(model, [0, 3], freeze, LONG), placed(model, start)[1]
    mobile = site.mobile.atoms
    # The host's atom 0 runs onto a frozen atom, and a plain atom onto the host's atom 13.
    for atom, target in [(0, 9)] + [(14, 13)] * (case != "straight cores"):
        for share in 0.2, 0.5, 0.8, 0.9:
            moved = start.copy()
            moved[atom] += share * (start[target] - start[atom])
            _, there, forces = placed(model, moved)
            found, ours = site.energy_and_forces(moved[mobile], ON)
            assert found - energy(site, start[mobile]) == pytest.approx(there - here, abs=tolerance, rel=2e-3)
            if case != "exact PME":
                np.testing.assert_allclose(ours, forces[mobile], atol=1 + 0.02 * np.abs(forces).max())


def test_with_the_hosts_lambda_at_one_a_switch_fades_as_in_the_plain_system(path):
    """A lambda just below 1 makes tables of what the plain System has formulas for."""
    plain = periodic(charges=False)
    model = at(by_the_factory(plain, factory=SHIFTED, annihilate_sterics=True), {"lambda_sterics": 1 - 1e-5})
    terms = read_force_field(model.system)
    assert terms.soft_cores.rows.any() and len(terms.soft_cores.bonds)
    x = np.array(plain.positions._value)
    x[0] += 0.6 * (x[9] - x[0])
    for protocol in LONG, LONG.replace(fade_14=True, **ANNIHILATE):
        sites = [make_site(each, [0, 1, 3], None, protocol) for each in (plain, model)]
        for sterics in 0.0, 0.3, 0.7:
            known, found = (energy(site, x, (sterics, 0, 1)) for site in sites)
            assert found == pytest.approx(known, abs=0.02, rel=0.15)


@pytest.mark.parametrize("freeze", [None, nm.Freeze(mobile=list(range(12)))], ids=["free", "frozen"])
def test_work_and_forces_agree_while_atoms_wander_and_fade(freeze, path):
    """Without friction, V and the kinetic energy gain only the work, unless a list has missed a pair."""
    model = at(with_straight_cores(), {"progress": 0.5})
    protocol = nm.Protocol(lambda_steps=3000, timestep="1 fs", friction="0 /ps", **ANNIHILATE)
    site, rng = make_site(model, [0, 2, 3], freeze, protocol), np.random.default_rng(1)
    x = np.array(model.positions._value)[site.mobile.atoms]
    leg = site.leg(x, rng.normal(0, 0.45, x.shape), protocol.legs()[0], 2.5, rng)
    assert np.abs(leg.positions - x).max() > 0.5 and abs(leg.work) > 0.2
    assert abs(leg.shadow_work) < 0.05
    lambdas = protocol.legs()[0][-1]
    assert leg.last_energy == pytest.approx(energy(site, leg.positions, lambdas), abs=1e-3)


def test_a_restraint_with_a_lambda_is_not_taken_for_a_pair():
    wall = openmm.CustomBondForce("strength*max(0, r-0.3)^2")
    wall.addGlobalParameter("strength", 100)
    wall.addBond(0, 5)
    assert len(read_force_field(cloud([wall]).system).unmodelled) == 1


def test_a_whole_force_can_be_probed_in_one_call():
    force = custom_sterics(GEOMETRIC, [])
    table = probing.pair_table(force, np.array([[0.3, 1.0], [0.2, 0.25]]))
    assert table[0, 1] == pytest.approx([2 * 0.06**6, 2 * 0.06**3, 0])
    spring = openmm.CustomBondForce("k*(r-0.2)^2")
    spring.addPerBondParameter("k")
    pairs, springs = probing.bond_forms(spring, np.array([[5.0]]))
    assert pairs is None and springs[0] == pytest.approx([0.2, 10])


def test_only_pairs_with_the_hosts_atoms_leave_the_quick_formula():
    sigma = np.linspace(0.2, 0.4, 60)
    table = np.add.outer(sigma, sigma)[..., None] ** [12, 6]
    table[:10, 10:] = table[10:, :10] = 0
    kinds = make_kinds(table)
    general = (kinds.clashes[:, None] & kinds.sorts) != 0
    assert general[:10, 10:].all() and not general[10:, 10:].any()


def alchemical_pocket(**factory):
    return by_the_factory(toys.pocket("ewald"), toys.LIGAND, factory)


MOVES = [
    nm.FlipMove(bond=(8, 9)),
    nm.SidechainMove(residues=":VAL"),
    nm.RotationMove(ligand=":LIG"),
    nm.TranslationMove(ligand=":LIG"),
    nm.RelaxMove(steps=20),
]


def test_states_keep_neither_a_system_nor_a_site_each():
    model = alchemical_pocket()
    context = toys.reference_context(model)
    provider = nm.MoveProvider(model.topology, model.system, MOVES, protocol=SHORT, seed=1, threads=1)

    def count(kind):
        gc.collect()
        return sum(issubclass(type(each), kind) for each in gc.get_objects())

    systems, sites, engines = count(openmm.System), count(local_engine.LocalSite), []
    for value in np.linspace(0.1, 0.9, 4):
        context.setParameter("lambda_sterics", value)
        context.setParameter("lambda_electrostatics", 0)
        provider.attempt_many(context, 10)
        engines.append(provider.repertoire.kinds[0].engine)
    assert all("on the local engine" in line for line in provider.describe())
    assert count(openmm.System) <= systems + 1 and count(local_engine.LocalSite) <= sites + len(MOVES)
    first, last = engines[0]._terms, engines[-1]._terms
    assert last.angles.values is first.angles.values and last.charges is first.charges
    assert not np.array_equal(last.soft_cores.cubics, first.soft_cores.cubics)
    assert parameter_defaults(model.system)["lambda_sterics"] == 1


@pytest.mark.parametrize("atoms", [np.array([0, 1, 3, 14]), np.array([9, 10, 26])])
@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: by_the_factory(periodic(EWALD, switch=0.6), annihilate_sterics=True), "lambda_sterics"),
        (lambda: by_the_factory(periodic(EWALD)), "lambda_electrostatics"),
        (
            lambda: by_the_factory(periodic(EWALD), REGION, {"alchemical_pme_treatment": "direct-space"}),
            "lambda_electrostatics",
        ),
        (lambda: with_straight_cores(EWALD), "progress"),
    ],
)
def test_the_quick_true_energy_is_openmms_at_any_lambda(monkeypatch, build, name, atoms):
    monkeypatch.setattr(incremental, "FEWEST_ATOMS", 0)
    model, rng = build(), np.random.default_rng(1)
    context = toys.reference_context(model)
    start = toys.positions_of(context)
    provider = nm.MoveProvider(model.topology, model.system, nm.RelaxMove(site=[0]), fixed_forces=True)
    assert provider.shortcut.serves(context)
    for value in 0.7, 0.2:
        context.setParameter(name, value)
        quick, x = provider.shortcut.energy(context, start, BOX, atoms), start.copy()
        x[atoms] += rng.normal(0, 0.05, (len(atoms), 3))
        x[atoms[-1]] += BOX[1] * (atoms[-1] > 12)
        expected = toys.energy_of(context, x) - toys.energy_of(context, start)
        assert quick(x) - quick(start) == pytest.approx(expected, abs=1e-6)
