"""Properties that hold for any input. The examples are seeded."""

import copy

import numpy as np
import openmm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.ncmc.switch import thermal_velocities
from ncmcmove.testing import check_reversibility

from helpers import toys
from helpers.harness import SHORT
from helpers.moves import MOVES, LopsidedMove
from helpers.sites import make_site
from helpers.toys import KT

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25)
seeds = st.integers(0, 2**32 - 1)

MODEL = toys.pocket("field")
X, BOX = np.array(MODEL.positions._value), np.array(MODEL.box._value)
STRUCTURE = Structure(MODEL.topology, MODEL.system, X, BOX)
ALL_MOVES = [move for move, _ in MOVES.values()] + [LopsidedMove(bond=(8, 9))]


@pytest.mark.parametrize("move", ALL_MOVES, ids=[*MOVES, "lopsided"])
@seeded
@given(seeds)
def test_a_proposals_reverse_undoes_it_with_the_inverse_ratio(move, seed):
    assert check_reversibility(move, MODEL, trials=4, seed=seed) > 0 or move.well_width


half_schedules = st.lists(st.floats(0, 1), min_size=1, max_size=6).map(lambda values: [1, *values])


@seeded
@given(
    st.integers(0, 301), st.integers(1, 7), st.floats(0, 0.5), half_schedules, half_schedules, half_schedules
)
def test_every_schedule_is_a_palindrome(steps, nprop, window, sterics, electrostatics, torsions):
    protocol = nm.Protocol(
        lambda_steps=steps,
        nprop=nprop,
        nprop_window=window,
        sterics=sterics,
        electrostatics=electrostatics,
        torsions=torsions,
    )
    whole = np.vstack(protocol.legs())
    thermostat = protocol.memories(protocol.steps // 2)
    assert np.array_equal(whole, whole[::-1]) and (whole[0] == 1).all()
    assert np.array_equal(thermostat, thermostat[::-1])
    assert len(whole) == protocol.steps + 4


FRICTIONLESS = nm.Protocol.paper(lambda_steps=20, nprop=1, friction="0/ps")
MOBILE = [*toys.LIGAND, 3, 4, 16, 17]


def unrestrained(solvent):
    model = toys.pocket(solvent)
    for index in 6, 5, 4:  # the forces that are tied to a place, or that `renumbered` does not copy
        model.system.removeForce(index)
    return model


def work_of(model, x, engine, order=None):
    """`order` gives the old index of each atom."""
    order = np.arange(len(x)) if order is None else order
    new = np.argsort(order)
    freeze = nm.Freeze(mobile=new[MOBILE])
    site = make_site(model, np.sort(new[[10, 11]]), freeze, FRICTIONLESS, positions=x[order], engine=engine)
    v = thermal_velocities(STRUCTURE.masses, KT, np.random.default_rng(1))[order]
    mobile = site.mobile.atoms
    return site.leg(x[order][mobile], v[mobile], FRICTIONLESS.outward(), KT, np.random.default_rng(1)).work


def renumbered(model, order):
    new, system = np.argsort(order).tolist(), copy.deepcopy(model.system)
    nonbonded, torsions, bonds, angles = system.getForces()
    for atom, old in enumerate(order.tolist()):
        system.setParticleMass(atom, model.system.getParticleMass(old))
        nonbonded.setParticleParameters(atom, *model.system.getForce(0).getParticleParameters(old))
    for owner, kind, width in (
        (system, "Constraint", 2),
        (nonbonded, "Exception", 2),
        (bonds, "Bond", 2),
        (angles, "Angle", 3),
        (torsions, "Torsion", 4),
    ):
        for k in range(getattr(owner, f"getNum{kind}s")()):
            row = getattr(owner, f"get{kind}Parameters")(k)
            getattr(owner, f"set{kind}Parameters")(k, *(new[atom] for atom in row[:width]), *row[width:])
    topology = openmm.app.Topology()
    residue = topology.addResidue("ALL", topology.addChain())
    for _ in order:
        topology.addAtom("C", openmm.app.element.carbon, residue)
    return nm.Model(topology, system, model.positions[order])


# Under Ewald, a translation moves the atoms across the mesh, whose error is the tolerance.
@pytest.mark.parametrize(
    ("engine", "solvent", "tolerance"),
    [("local", "field", 1e-3), ("local", "ewald", 0.05), ("openmm", "field", 1e-3)],
)
@settings(seeded, max_examples=8)
@given(seeds, st.tuples(*[st.floats(-20, 20)] * 3))
def test_work_ignores_translation_images_and_numbering(engine, solvent, tolerance, seed, translation):
    model, rng = unrestrained(solvent), np.random.default_rng(seed)
    expected = work_of(model, X, engine)
    images = (rng.integers(-3, 4, (STRUCTURE.molecules.max() + 1, 3)) @ BOX)[STRUCTURE.molecules]
    order = rng.permutation(len(X))
    assert abs(expected) > 1
    assert work_of(model, X + translation, engine) == pytest.approx(expected, abs=tolerance)
    assert work_of(model, X + images, engine) == pytest.approx(expected, abs=1e-3)
    assert work_of(renumbered(model, order), X, engine, order) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("engine", ["local", "openmm"])
@settings(seeded, max_examples=10)
@given(seeds, st.sampled_from(ALL_MOVES), st.sampled_from([0, 1, 10]), st.sampled_from(["0 nm", "0.6 nm"]))
def test_constraints_hold_after_any_attempt(engine, seed, move, steps, radius):
    context = toys.reference_context(MODEL, engine=engine)
    options = {
        "protocol": SHORT.replace(lambda_steps=steps),
        "freeze": nm.Freeze(radius=radius, solvent="mobile"),
    }
    provider = nm.MoveProvider(MODEL.topology, MODEL.system, move, engine=engine, seed=seed, **options)
    for _ in range(10):
        provider.attempt(context)
        state = context.getState(getPositions=True, getVelocities=True)
        x, v = state.getPositions(asNumpy=True)._value, state.getVelocities(asNumpy=True)._value
        bonds, rates = np.subtract(*x[STRUCTURE.constraints.T]), np.subtract(*v[STRUCTURE.constraints.T])
        np.testing.assert_allclose(np.linalg.norm(bonds, axis=1), STRUCTURE.constraint_lengths, rtol=1e-5)
        np.testing.assert_allclose(np.sum(bonds * rates, axis=1), 0, atol=1e-5)
