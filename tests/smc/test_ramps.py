"""Lambda that rises during a pocket's stretch, against quadrature."""

from dataclasses import replace

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.moves import translation
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import SMCSettings

from helpers import toys
from helpers.harness import LIMIT, TEN_POINTS, lone_rotor_by_quadrature
from helpers.toys import KT
from validation import smc_checks

OPTIONS = smc_checks.OPTIONS | {"equilibration_steps": 60, "repeats": 8, "walkers": 40, "ramp": True}
WITH_SUBSTEPS = OPTIONS["pocket"].replace(timestep="6 fs", substeps=3)
RADIUS, SPREAD = 0.15, 0.12  # nm: of the ligand's sphere, and of its well
RIGID = [nm.RotationMove(ligand=":LIG"), nm.TranslationMove(ligand=":LIG", radius=f"{RADIUS} nm")]


def drop_the_ramps_correction(monkeypatch):
    missed = PocketOperations._missed

    def only_at_one_lambda(operations, x, path, box, first, last):
        return missed(operations, x, path, box, first, last) if first == last else 0.0

    monkeypatch.setattr(PocketOperations, "_missed", only_at_one_lambda)


def drop_the_ramps_work(monkeypatch):
    path = PocketOperations._path
    monkeypatch.setattr(PocketOperations, "_path", lambda *given: path(*given)._replace(cheap_work=0.0))


def ligand_in_a_well():
    """The well is wider than the sphere."""
    toy = toys.Builder()
    places = np.array([(0, 0, 0), (0, 0, 0.15), (0.13, 0, 0.22), (-0.13, 0, 0.22)])
    atoms = [(f"C{k}", place, 0.0) for k, place in enumerate(places - places.mean(axis=0))]
    toy.restrain(toy.residue("LIG", atoms, [(0, 1), (1, 2), (1, 3)]), KT / (2 * SPREAD**2) / len(atoms))
    return toy.model()


@pytest.mark.parametrize(
    "pocket", [OPTIONS["pocket"], pytest.param(WITH_SUBSTEPS, marks=pytest.mark.slow)], ids=["4 fs", "6 fs"]
)
@pytest.mark.parametrize("control", [False, True], ids=["exact", "no work"])
def test_a_rotors_share_agrees_with_quadrature(control, pocket, monkeypatch):
    if control:
        drop_the_ramps_work(monkeypatch)
    options = OPTIONS | {"lambdas": [0.1, 0.5, 0.9, 1], "pocket": pocket}
    record = nm.SMC(toys.lone_rotor(), smc_checks.TORSION, **options).run().record
    share, error = record.pooled((np.abs(record.values[..., 0]) < 90).mean(axis=1))
    assert (abs(share - lone_rotor_by_quadrature()["cis"].mean) > LIMIT * error) == control
    assert control or error < 1.5 * TEN_POINTS


@pytest.mark.slow
@pytest.mark.parametrize("control", [False, True], ids=["exact", "no correction"])
def test_freeing_a_ligand_from_its_sphere_gains_what_quadrature_gives(control, monkeypatch):
    if control:
        drop_the_ramps_correction(monkeypatch)
    r = np.arange(0.0005, 1, 0.001)
    free = r * r * np.exp(-r * r / (2 * SPREAD**2))
    known = np.log(free.sum() / (free @ np.exp(-translation._WALL * (r - RADIUS).clip(0) ** 2 / KT)))
    lambdas = [*(1 - np.geomspace(0.5, 0.002, 9)), 1]
    result = nm.SMC(ligand_in_a_well(), RIGID, **OPTIONS | {"lambdas": lambdas}).run()
    assert (abs(result.log_z - known) > LIMIT * result.log_z_error) == control
    assert result.log_z_error < 0.1


def test_the_dynamics_feel_the_wall_that_holds_a_decoupled_ligand():
    settings = SMCSettings.parse({"moves": RIGID, "pocket": True, "platform": "Reference"})
    operations = PocketOperations(ligand_in_a_well(), settings)
    start, alchemy = operations.structure.positions, operations.alchemy

    def felt(shift, share):
        mobile = replace(alchemy.chooser.fixed, leashes=operations.group.leashes(start, None, share))
        site = operations._own_engine().site(alchemy, mobile, start, None)
        energy, forces = site.energy_and_forces(start + shift * np.array([0.6, 0, 0.8]), np.zeros(3))
        return np.append(energy, forces.sum(axis=0))

    wall = operations.group.confinement(start + np.array([0, 0.25, 0]), None)
    expected = wall / 2 * np.array([1, *(-2 / 0.1 * np.array([0.6, 0, 0.8]))])
    assert felt(0.25, 0.5) - felt(0.25, 0) == pytest.approx(expected, abs=0.01)
    assert felt(0.14, 0.5) == pytest.approx(felt(0.14, 0), abs=1e-3)
    assert wall > 10


@pytest.mark.parametrize("unknown_force", [False, True])
def test_a_force_that_the_dynamics_lacks_turns_ramps_off_unless_they_are_asked_for(unknown_force):
    unasked, asked = (
        nm.SMC(toys.lone_rotor(unknown_force), smc_checks.TORSION, pocket=True, **options).settings
        for options in ({}, {"ramp": True})
    )
    assert (unasked.ramp, unasked.most_rounds) == ((False, 3) if unknown_force else (True, 1))
    assert asked.ramp
