"""Pocket dynamics with no whole-box MD, against known answers. Each check returns rows."""

import itertools
from contextlib import nullcontext
from unittest import mock

import numpy as np
import openmm

import ncmcmove as nm
from ncmcmove.core.space import distances
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.moves.pocket_edge import PocketChooser
from ncmcmove.ncmc.provider import MoveProvider

from helpers import toys
from helpers.harness import Estimate, estimate, estimates, rotor_grid, rotor_observables
from helpers.toys import KT
from validation import results
from validation.rows import compare

BOX, NEAR = np.eye(3) * 2.0, 0.6


def chain(model, move, pocket, observe, stretches, seed):
    """What `observe` sees after each stretch."""
    provider = nm.MoveProvider(model.topology, model.system, move, pocket=pocket, seed=seed)
    context = toys.reference_context(model)
    for _ in range(stretches):
        provider.stretch(context)
        yield observe(toys.positions_of(context))


def _keep_all(provider, candidate, host, rng):
    host.energy_change(candidate.atoms, candidate.positions)
    host.accept()
    return "accepted", 0.0


def tilted_well(stretches, second_stage=True, substeps=1):
    """A torsion in one soft well, tilted by a force that only the true energy has."""
    model = _without_pairs(toys.lone_rotor())
    (torsions,) = (each for each in model.system.getForces() if isinstance(each, openmm.PeriodicTorsionForce))
    torsions.setTorsionParameters(0, 0, 1, 2, 3, 1, -np.pi / 2, 2.5)
    context, weights, cis = toys.reference_context(model), [], []
    for x, volume in rotor_grid():
        weights.append(volume * np.exp(-toys.energy_of(context, x) / KT))
        cis.append(rotor_observables(x)["cis"])
    pocket, move = nm.Pocket(radius="0.3 nm", time="1 ps", substeps=substeps), nm.TorsionMove(bond=(1, 2))
    with nullcontext() if second_stage else mock.patch.object(MoveProvider, "_decide", _keep_all):
        found = estimates(list(chain(model, move, pocket, rotor_observables, stretches, 1)))["cis"]
    name = "pocket: share of one side of a tilted well" + ", with no stage 2" * (not second_stage)
    known = Estimate(np.average(cis, weights=weights), 0.0)
    return [compare(name, known, found, control=not second_stage, largest_error=0.025)]


def _without_pairs(model):
    (force,) = (each for each in model.system.getForces() if isinstance(each, openmm.NonbondedForce))
    for atom in range(force.getNumParticles()):
        force.setParticleParameters(atom, 0.0, 0.2, 0.0)
    return model


def _hard_radius(chooser, positions, box, kt, rng):
    inside = distances(positions[chooser.leaders], positions[chooser.anchor].mean(axis=0), box) < NEAR
    return MobileSet(np.union1d(chooser.fixed.atoms, chooser.leaders[inside]))


def ideal_solvent(stretches, hard_radius=False, wide=False):
    """A free chain among 50 atoms that feel nothing. With `wide`, far smaller stretches come in between."""
    draw = PocketChooser.draw

    def faulty(chooser, *given):
        return (_hard_radius if chooser._radius > 0.4 else draw)(chooser, *given)

    def count(x):
        return np.count_nonzero(distances(x[4:], x[2], BOX) < NEAR)

    pocket, move = nm.Pocket(radius="0.5 nm", time="1 ps"), nm.TorsionMove(bond=(1, 2))
    if wide:
        pocket = pocket.replace(radius="0.15 nm", wide={"radius": "0.5 nm", "time": "1 ps", "every": 2})
    with mock.patch.object(PocketChooser, "draw", faulty) if hard_radius else nullcontext():
        found = estimate(
            list(chain(_without_pairs(toys.solute_in_fluid()), move, pocket, count, stretches, 2))
        )
    known = Estimate(50 * 4 / 3 * np.pi * NEAR**3 / np.linalg.det(BOX), 0.0)
    name = "pocket: ideal solvent atoms near the site" + ", picked by a hard radius" * hard_radius
    return [compare(name, known, found, control=hard_radius, largest_error=0.2)]


def butene(data, folder, iterations=800):
    """Flips cross the barrier, and only stretches move the water. Suruzhon et al. found 70% trans."""
    model = nm.load(data / "butene_water/system.top", data / "butene_water/system.gro")
    protocol = nm.Protocol.paper(
        nprop=1, sterics=[1, 0.3], electrostatics=[1, 0, 0, 0], friction="5/ps", cutoff="0.7 nm"
    )
    sampler = nm.Sampler(
        model,
        nm.FlipMove(bond=(1, 2), spread="0 degrees"),
        temperature="298 K",
        protocol=protocol,
        freeze=nm.Freeze(radius="2.5 angstrom", solvent="mobile"),
        pocket=nm.Pocket(radius="6 angstrom", time="1 ps"),
        md_steps=0,
        moves_per_iteration=20,
        seed=1,
        threads=1,
        progress=False,
        trajectory=None,
        output=folder / "butene in a pocket",
    )
    sampler.run(iterations - sampler.iteration)
    last = [list(group)[-1] for _, group in itertools.groupby(sampler.attempts, lambda each: each.iteration)]
    trans = estimate([abs(attempt.start[0]) > 90 for attempt in last])
    row = compare("pocket: butene's share of trans", Estimate(0.70, 0), trans, limit=3, largest_error=0.03)
    verdict = "Converged" if nm.analyze(folder / "butene in a pocket").converged else "Not converged"
    return results.Result([row], f"{results.shares([trans.mean], [trans.error])}%", verdict)
