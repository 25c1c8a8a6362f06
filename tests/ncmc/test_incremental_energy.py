"""The shortcut to the true energy, against OpenMM's own."""

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.ncmc.true_energy import incremental as shortcut
from ncmcmove.ncmc.true_energy.borrowed_context import BorrowedContext
from ncmcmove.ncmc.true_energy.pme import MeshEwald

from helpers import toys
from helpers.harness import SHORT


@pytest.fixture(autouse=True)
def small_boxes_too(monkeypatch):
    monkeypatch.setattr(shortcut, "FEWEST_ATOMS", 0)
    monkeypatch.setattr(shortcut, "LARGEST_SHARE", 1)


def nonbonded(model):
    return next(force for force in model.system.getForces() if isinstance(force, openmm.NonbondedForce))


def provider_for(model, **options):
    moves = [nm.TorsionMove(bond=(8, 9)), nm.SidechainMove(residues=":VAL")]
    options = {"protocol": SHORT, "seed": 1, "threads": 1, "fixed_forces": True} | options
    return nm.MoveProvider(model.topology, model.system, moves, **options)


@pytest.mark.parametrize("grid", [(15, 15, 15), (16, 18, 20)])
@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize("atoms", [np.arange(7, 12), np.array([3, 4, 5, 6, 22, 31, 40])])
def test_it_gives_openmms_change_of_energy(grid, switched, atoms):
    model, rng = toys.pocket("ewald"), np.random.default_rng(1)
    force = nonbonded(model)
    force.setPMEParameters(3.0, *grid)
    force.setUseSwitchingFunction(switched)
    force.setSwitchingDistance(0.4)
    context, box = toys.reference_context(model), np.array(model.box._value)
    start = toys.positions_of(context)
    energy = provider_for(model).shortcut.energy(context, start, box, atoms)
    for _ in range(5):
        x = start.copy()
        x[atoms] += rng.normal(0, 0.02, (len(atoms), 3))
        x[atoms[atoms > 21]] += box[2]
        expected = toys.energy_of(context, x) - toys.energy_of(context, start)
        assert energy(x) - energy(start) == pytest.approx(expected, abs=1e-6)


def records(monkeypatch, allowed, freeze, change=False):
    """The attempts, and how many energies the Context and the shortcut gave."""
    model, counts = toys.pocket("ewald"), [0, 0]
    context, provider = toys.reference_context(model), provider_for(model, freeze=freeze, engine="local")
    provider.attempt_many(context, 0)
    if change:
        nonbonded(model).setParticleParameters(10, -0.6, 0.26, 0.5)
        nonbonded(model).setParticleParameters(5, 0.6, 0.26, 0.5)
        nonbonded(model).updateParametersInContext(context)
    with monkeypatch.context() as patch:
        patch.setattr(shortcut, "MOST_MOVED", 100 * allowed)
        for k, (owner, name) in enumerate([(BorrowedContext, "_in_context"), (MeshEwald, "energy")]):
            method = getattr(owner, name)

            def counted(*arguments, k=k, original=method):
                counts[k] += 1
                return original(*arguments)

            patch.setattr(owner, name, counted)
        attempts = [attempt for _ in range(2) for attempt in provider.attempt_many(context, 120)]
    return [a.outcome for a in attempts], [a.correction for a in attempts], counts


@pytest.mark.parametrize("freeze", [nm.Freeze(radius="3 angstrom"), nm.Freeze(solvent="mobile")])
@pytest.mark.parametrize("change", [False, True], ids=["as built", "changed in the Context"])
def test_the_chain_is_the_same_with_it_and_without(monkeypatch, freeze, change):
    plain, quick = (records(monkeypatch, allowed, freeze, change) for allowed in (False, True))
    assert plain[0] == quick[0] and plain[0].count("accepted") > 10
    np.testing.assert_allclose(plain[1], quick[1], atol=1e-5)
    assert plain[2][1] == 0
    assert (quick[2][0] <= 4 < quick[2][1]) != change


def test_a_cpu_context_that_has_given_no_energy_yet():
    model, atoms = toys.pocket("ewald"), np.arange(7, 12)
    start = toys.positions_of(toys.reference_context(model))
    context = openmm.Context(
        model.system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("CPU")
    )
    context.setPositions(start)
    quick, moved = provider_for(model).shortcut, start.copy()
    moved[atoms] += 0.02
    with BorrowedContext(context, True, np.ones(len(start)), 1.0, np.random.default_rng(1), quick) as host:
        change = host.energy_change(atoms, moved[atoms])
    assert quick.suits(context, atoms)
    assert change == pytest.approx(toys.energy_of(context, moved) - toys.energy_of(context, start), abs=0.01)


@pytest.mark.parametrize("solvent", ["vacuum", "implicit", "field"])
def test_it_leaves_other_systems_to_the_context(solvent):
    model = toys.pocket(solvent)
    assert not provider_for(model).shortcut.suits(toys.reference_context(model), np.arange(3))
