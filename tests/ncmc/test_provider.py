import math
import threading
from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import unit

import ncmcmove as nm
from ncmcmove.ncmc.switch import Switch

from helpers import toys
from helpers.harness import SHORT, dynamics

FLIP = nm.FlipMove(bond=(8, 9))


def snapshot(context):
    state = context.getState(getPositions=True, getVelocities=True)
    parts = state.getPositions, state.getVelocities, state.getPeriodicBoxVectors
    return [np.array(part(asNumpy=True)._value) for part in parts]


def provider_for(model, moves=FLIP, **options):
    options = {
        "protocol": SHORT,
        "engine": "local",
        "seed": 1,
        "freeze": nm.Freeze(radius="0.3 nm"),
    } | options
    return nm.MoveProvider(model.topology, model.system, moves, temperature="300 K", **options)


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
def test_only_an_accepted_attempt_changes_the_context_and_only_its_mobile_atoms(platform):
    model, integrator = toys.pocket("ewald"), openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(model.system, integrator, openmm.Platform.getPlatformByName(platform))
    context.setPositions(model.positions)
    context.setVelocitiesToTemperature(300, 1)
    moves = [FLIP, nm.SidechainMove(residues=":VAL", well_width="20 deg")]
    provider, seen = provider_for(model, moves), set()
    for _ in range(120):
        integrator.step(20)
        before, attempt = snapshot(context), provider.attempt(context)
        after = snapshot(context)
        seen.add((attempt.outcome, math.isnan(attempt.correction)))
        changed = [np.flatnonzero((old != new).any(axis=1)) for old, new in zip(before, after, strict=True)]
        if attempt.outcome == "accepted":
            assert 3 <= len(changed[0]) < 12
            assert changed[0].tolist() == changed[1].tolist()
            assert not len(changed[2])
        else:
            assert all(old.tobytes() == new.tobytes() for old, new in zip(before, after, strict=True))
    assert seen >= {("accepted", False), ("rejected", False), ("rejected", True), ("skipped", True)}


def test_a_blow_up_is_a_failed_attempt_that_leaves_the_state_alone():
    model = toys.pocket()
    context, _ = dynamics(model, 1)
    before = snapshot(context)
    attempts = provider_for(model, protocol=nm.Protocol(lambda_steps=200, timestep="60 fs")).attempt_many(
        context, 5
    )
    assert {attempt.outcome for attempt in attempts} == {"failed"}
    assert all(attempt.force_evaluations < 200 and math.isnan(attempt.work) for attempt in attempts)
    assert all(np.array_equal(old, new) for old, new in zip(before, snapshot(context), strict=True))


def test_the_seed_decides_the_chain():
    def works(seed):
        model = toys.pocket()
        return [a.work for a in provider_for(model, seed=seed).attempt_many(toys.reference_context(model), 6)]

    assert works(1) == works(1) != works(2)
    assert len(set(works(1))) == 6


@pytest.mark.parametrize("solvent", ["frozen", "mobile"])
def test_threads_give_the_serial_chain(solvent, monkeypatch):
    run, workers = Switch.run, set()
    monkeypatch.setattr(Switch, "run", lambda *args: workers.add(threading.get_ident()) or run(*args))

    def chain(threads):
        model = toys.pocket("ewald")
        context, moves = toys.reference_context(model), [FLIP, nm.SidechainMove(residues=":VAL")]
        options = {"protocol": nm.Protocol(lambda_steps=400), "freeze": nm.Freeze(solvent=solvent)}
        attempts = provider_for(model, moves, threads=threads, **options).attempt_many(context, 60)
        assert 5 < sum(attempt.outcome == "accepted" for attempt in attempts) < 55
        return repr([replace(a, seconds=0) for a in attempts]), [a.tobytes() for a in snapshot(context)]

    assert chain(1) == chain(3)
    assert len(workers) > 2


def test_molecules_in_other_images_give_the_same_work_and_stay_there():
    model = toys.pocket("ewald")
    shift = np.zeros((model.system.getNumParticles(), 3))
    shift[list(toys.LIGAND)], shift[12:14] = [2, -1, 0] @ model.box._value, [0, 1, 3] @ model.box._value
    results = []
    for offset in 0 * shift, shift:
        context = toys.reference_context(model)
        context.setPositions(model.positions._value + offset)
        attempts = provider_for(model, freeze=nm.Freeze(radius="0.6 nm")).attempt_many(context, 12)
        assert "accepted" in {attempt.outcome for attempt in attempts}
        results.append(([attempt.work for attempt in attempts], toys.positions_of(context) - offset))
    np.testing.assert_allclose(results[0][0], results[1][0], atol=0.01)
    np.testing.assert_allclose(results[0][1], results[1][1], atol=1e-4)


def test_moves_are_tried_by_weight_and_keep_their_own_settings():
    model, instant = toys.pocket(), nm.Protocol(lambda_steps=0)
    moves = [
        nm.FlipMove(bond=(8, 9), weight=3, protocol=instant),
        nm.SidechainMove(residues=":VAL", alchemical=":VAL"),
    ]
    provider = provider_for(model, moves)
    attempts = provider.attempt_many(toys.reference_context(model), 800)
    flips = sum(attempt.move.startswith("flip") for attempt in attempts)
    assert abs(flips - 600) < 4 * math.sqrt(800 * 0.75 * 0.25)
    assert {(a.move.split()[0], a.force_evaluations) for a in attempts} == {("flip", 0), ("sidechain", 20)}
    assert [line.split(": ")[1].split()[0] for line in provider.describe()] == ["2", "7"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": []}, "no moves"),
        ({"moves": nm.FlipMove(bond=(7, 10))}, "not bonded"),
        ({"moves": nm.RotationMove(ligand=":LIG@C1,C2")}, "part of a molecule"),
        ({"moves": nm.RotationMove(ligand=":ENV")}, "5 molecules"),
        ({"moves": nm.RotationMove(ligand=":LGI")}, "LIG"),
        ({"moves": nm.SidechainMove(residues=":LIG")}, "has a chi"),
        ({"moves": [{"type": "flipp"}]}, "Did you mean 'flip'"),
        ({"freeze": nm.Freeze(mobile=":XYZ")}, "nothing to move"),
        ({"engine": "locl"}, "Did you mean 'local'"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_mistake_is_named(options, message):
    model = toys.pocket()
    with pytest.raises(nm.NCMCError, match=message):
        provider_for(model, positions=model.positions, **options)


def test_a_bare_temperature_and_a_foreign_context_are_refused():
    model = toys.pocket()
    with pytest.raises(nm.NCMCError, match="unit"):
        nm.MoveProvider(model.topology, model.system, FLIP, temperature=300)
    provider = nm.MoveProvider(model.topology, model.system, FLIP, temperature=300 * unit.kelvin)
    with pytest.raises(nm.NCMCError, match="10 atoms"):
        provider.attempt(toys.reference_context(toys.lone_rotor()))
