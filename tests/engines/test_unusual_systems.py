"""Forces that cannot fade, rare virtual sites, and the arithmetic of GPUs."""

import logging
import re

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.engines.openmm import alchemy
from ncmcmove.engines.unfaded import unfaded_forces

from helpers import toys
from helpers.force_terms import TERMS
from helpers.harness import SHORT
from helpers.sites import energy, make_site


def attempts_on(model, count=5):
    provider = nm.MoveProvider(model.topology, model.system, nm.FlipMove(bond=(8, 9)), protocol=SHORT, seed=1)
    context = toys.reference_context(model)
    context.computeVirtualSites()
    return provider.attempt_many(context, count), provider


@pytest.mark.parametrize("protocol", [nm.Protocol(), nm.Protocol.paper()], ids=["default", "paper"])
def test_no_term_raises_zero_to_the_power_of_zero(monkeypatch, protocol):
    """CUDA and HIP work out a power that is not a constant as exp(b*log(a))."""
    model, original, rewritten = toys.pocket(), alchemy._bond_force, []

    def with_fast_math(expression, *rest):
        expression, count = re.subn(r"(\w+)\^([a-z]\w*)", r"exp(\2*log(\1))", expression)
        rewritten.append(count)
        return original(expression, *rest)

    x, off = np.array(model.positions._value), (0, 0, 0)
    expected = energy(make_site(model, [9, 10, 11], None, protocol, engine="openmm"), x, off)
    monkeypatch.setattr(alchemy, "_bond_force", with_fast_math)
    site = make_site(model, [9, 10, 11], None, protocol, engine="openmm")
    assert energy(site, x, off) == pytest.approx(expected)
    assert any(rewritten)


def inside_atm(system):
    force = openmm.ATMForce("u0")
    force.addForce(openmm.XmlSerializer.clone(system.getForce(0)))
    for _ in range(system.getNumParticles()):
        force.addParticle(openmm.Vec3(0, 0, 0))
    return force


def amoeba_sterics(system):
    force = openmm.AmoebaVdwForce()
    count = system.getNumParticles()
    for atom in range(count):
        force.addParticle(atom, 0.1, 0.1, 0.0)
    return force


@pytest.mark.parametrize("make", [inside_atm, amoeba_sterics])
def test_a_force_that_cannot_fade_is_named_and_no_atom_is_called_alchemical(make, caplog):
    model = toys.pocket()
    name = type(force := make(model.system)).__name__
    model.system.removeForce(0)
    model.system.addForce(force)
    with caplog.at_level(logging.INFO, "ncmcmove"):
        attempts, provider = attempts_on(model)
    assert f"cannot fade {name}" in caplog.text
    assert ": 0 alchemical atoms" in provider.describe()[0]
    assert np.isfinite([attempt.work for attempt in attempts]).all()


@pytest.mark.parametrize("term", TERMS)
def test_ordinary_forces_raise_no_such_warning(term):
    assert unfaded_forces(TERMS[term]().system) == []


@pytest.mark.skipif(not hasattr(openmm, "SymmetrySite"), reason="this OpenMM has none")
def test_a_symmetry_site_follows_its_atom_through_a_switch():
    model = toys.pocket()
    system, residue = model.system, model.topology.addResidue("SYM", model.topology.addChain())
    model.topology.addAtom("EP", None, residue)
    site = system.addParticle(0)
    system.getForce(0).addParticle(0.3, 0.2, 0.1)
    rows = openmm.Vec3(0, -1, 0), openmm.Vec3(1, 0, 0), openmm.Vec3(0, 0, 1)
    system.setVirtualSite(site, openmm.SymmetrySite(3, *rows, openmm.Vec3(0.1, 0.2, 1.2), False))
    x = np.array(model.positions._value)
    positions = np.vstack([x, np.array(rows) @ x[3] + (0.1, 0.2, 1.2)]) * openmm.unit.nanometer
    attempts, provider = attempts_on(nm.Model(model.topology, system, positions), 15)
    assert "openmm engine" in provider.describe()[0]
    corrections = [attempt.correction for attempt in attempts if attempt.outcome == "accepted"]
    assert corrections and np.abs(corrections).max() < 1e-4
