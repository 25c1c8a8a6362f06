"""Pocket dynamics, as the drivers offer it."""

import logging
from dataclasses import replace
from unittest import mock

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.space import distances
from ncmcmove.drivers import pocket_windows
from ncmcmove.ncmc.attempt import Stretch
from ncmcmove.ncmc.stretch import STUCK_AFTER, StretchTally
from ncmcmove.storage import OutputFolder

from helpers import toys
from helpers.harness import LIMIT, SHORT, Estimate, pocket_by_plain_monte_carlo
from validation import pocket_checks

FLIP = nm.FlipMove(bond=(8, 9))
POCKET = nm.Pocket(radius="0.5 nm", time="0.4 ps")


def sampler(model, move=FLIP, **options):
    defaults = {"pocket": POCKET, "md_steps": 0, "moves_per_iteration": 2, "protocol": SHORT, "seed": 1}
    return nm.Sampler(model, move, **defaults | {"platform": "Reference", "progress": False} | options)


def untimed(run):
    return [replace(stretch, seconds=0) for stretch in run.stretch_tally.stretches]


@pytest.mark.parametrize("substeps", [1, 3])
@pytest.mark.parametrize("second_stage", [True, False])
def test_a_tilted_well_needs_the_second_stage(second_stage, substeps):
    """Catches an error of 0.1 in the population."""
    (row,) = pocket_checks.tilted_well(1500, second_stage, substeps)
    assert row.passed, row


@pytest.mark.parametrize("hard_radius", [False, True])
def test_ideal_solvent_keeps_its_density_unless_the_edge_is_hard(hard_radius):
    """Catches an error of an eighth in the density."""
    (row,) = pocket_checks.ideal_solvent(1000, hard_radius)
    assert row.passed, row


@pytest.mark.parametrize(("solvent", "md_steps"), [("vacuum", 0), ("field", 5), ("ewald", 0), ("ewald", 5)])
def test_a_run_resumes_bit_for_bit(tmp_path, solvent, md_steps):
    model, options = toys.pocket(solvent), {"md_steps": md_steps, "warmup": 1}
    whole = sampler(model, **options)
    whole.run(6)
    sampler(model, output=tmp_path, **options).run(3)
    resumed = sampler(model, output=tmp_path, **options)
    resumed.run(3)
    assert np.array_equal(resumed.positions._value, whole.positions._value)
    assert untimed(resumed) == untimed(whole)
    kept = sum(stretch.outcome == "accepted" for stretch in OutputFolder(tmp_path).stretches())
    assert kept > 0
    assert resumed.pocket_time.value_in_unit(openmm.unit.picosecond) == pytest.approx(0.4 * kept)


def test_a_run_in_water_resumes_bit_for_bit_without_the_contexts_energies(tmp_path):
    model, move = toys.water_box(), nm.RelaxMove(site=":1", steps=2)
    options = {"pocket": nm.Pocket(radius="0.9 nm", time="0.04 ps"), "platform": "CPU"}
    whole = sampler(model, move, **options)
    whole.run(4)
    for _ in range(2):
        resumed = sampler(model, move, output=tmp_path, **options)
        resumed.run(2)
    assert whole.stretch_tally.kept > 1
    assert np.array_equal(resumed.positions._value, whole.positions._value)


def test_another_pocket_is_another_run(tmp_path):
    sampler(toys.pocket(), output=tmp_path).run(1)
    for other in None, POCKET.replace(radius="0.6 nm"):
        with pytest.raises(nm.NCMCError, match=r"different run.*pocket"):
            sampler(toys.pocket(), output=tmp_path, pocket=other)


def test_the_edge_moves_and_solvent_passes_it():
    run = sampler(toys.solute_in_fluid(), nm.TorsionMove(bond=(1, 2)), moves_per_iteration=0)
    inside = []
    for _ in range(20):
        run.run(1)
        x = run.positions._value
        inside.append(set(np.flatnonzero(distances(x[4:], x[2], pocket_checks.BOX) < 0.5)))
    assert inside[-1] - inside[0] and inside[0] - inside[-1]
    assert len({stretch.radius for stretch in run.stretch_tally.stretches}) > 10


def test_hydrogens_are_heavy_only_inside_the_engine():
    model = toys.water_box()
    before = openmm.XmlSerializer.serialize(model.system)
    structure = Structure(model.topology, model.system)
    masses = nm.Pocket().masses(structure)
    assert masses[structure.is_hydrogen] == pytest.approx(3)
    assert masses.reshape(-1, 3).sum(axis=1) == pytest.approx(structure.masses[:3].sum())
    assert openmm.XmlSerializer.serialize(model.system) == before


def timestep_of(model, pocket):
    stretching = sampler(model, pocket=pocket).provider.repertoire.stretching
    return stretching.switch.alchemy.protocol.timestep.value_in_unit(openmm.unit.femtosecond)


def test_short_stretches_and_free_hydrogens_get_shorter_steps():
    model = toys.pocket()
    steps = [timestep_of(model, nm.Pocket(time=time)) for time in ("10 ps", "0.4 ps", "0.1 ps")]
    assert steps == pytest.approx([4, 2, 1])
    assert timestep_of(model, nm.Pocket(timestep="1 fs")) == pytest.approx(1)
    assert timestep_of(model, nm.Pocket(time="6 ps", substeps=3)) == pytest.approx(6)
    (bonds,) = (each for each in model.system.getForces() if isinstance(each, openmm.HarmonicBondForce))
    bonds.addBond(*model.system.getConstraintParameters(0), 3e5)
    model.system.removeConstraint(0)
    assert timestep_of(model, nm.Pocket()) == pytest.approx(2)
    assert timestep_of(model, nm.Pocket(time="6 ps", substeps=3)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("solvent", "options", "message"),
    [
        ("implicit", {}, "cannot serve: the local engine does not model GBSAOBCForce"),
        ("vacuum", {"engine": "openmm"}, "needs the local engine"),
        ("vacuum", {"pocket": {"radius": "0 nm"}}, "greater than zero"),
        ("vacuum", {"pocket": {"time": "10 s"}}, "simulated time"),
        ("vacuum", {"pocket": {"around": ":XYZ"}}, "XYZ"),
    ],
)
def test_a_pocket_that_cannot_serve_is_refused_before_the_run(tmp_path, solvent, options, message):
    with pytest.raises(nm.NCMCError, match=message):
        sampler(toys.pocket(solvent), output=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_long_run_of_rejections_is_counted_and_warned_of_once(caplog):
    tally = StretchTally()
    with caplog.at_level(logging.WARNING):
        for outcome in ["rejected", "accepted", *["rejected"] * (STUCK_AFTER + 2), "accepted"]:
            tally.record(Stretch(0, outcome, 2.0, 10, 1.0, 0.0, 0.0))
    assert (tally.kept, tally.time, tally.longest_run) == (2, 4.0, STUCK_AFTER + 2)
    assert caplog.text.count("The pocket is stuck") == 1


def test_replicas_have_pockets_of_their_own(tmp_path):
    options = {"pocket": POCKET, "md_steps": 0, "platform": "Reference", "protocol": SHORT, "seed": 1}
    folders = nm.run_replicas(toys.pocket(), FLIP, replicas=2, iterations=3, output=tmp_path, **options)
    first, second = ([each.radius for each in OutputFolder(folder).stretches()] for folder in folders)
    assert len(first) == len(second) == 3 and first != second


def test_umbrella_windows_in_a_pocket_are_kept_apart_from_whole_box_ones(tmp_path):
    options = {"windows": 8, "steps": 200, "stiffness": "15 kJ/mol", "platform": "Reference", "seed": 1}
    with mock.patch.object(pocket_windows, "_FEWEST_STRETCHES", 4):
        profile = nm.umbrella_sampling(toys.pocket(), FLIP, pocket=POCKET, output=tmp_path, **options)
    assert profile.population(abs(abs(profile.angles) - 90) < 20)[0] < 0.1  # the barriers
    with pytest.raises(nm.NCMCError, match=r"other umbrella windows.*pocket"):
        nm.umbrella_sampling(toys.pocket(), FLIP, output=tmp_path, **options)


@pytest.mark.slow
def test_umbrella_sampling_in_a_pocket_agrees_with_plain_monte_carlo():
    """The control has the two wells the wrong way round."""
    options = {"windows": 14, "steps": 40_000, "stiffness": "40 kJ/mol", "platform": "Reference", "seed": 1}
    pocket = nm.Pocket(radius="2 nm", time="0.5 ps")
    profile = nm.umbrella_sampling(toys.pocket(), FLIP, pocket=pocket, progress=False, **options)
    found = Estimate(*profile.population(abs(profile.angles) < 90))
    known = pocket_by_plain_monte_carlo("vacuum")["rotor cis"]
    assert found.deviation(known) < LIMIT and LIMIT * np.hypot(found.error, known.error) < 0.1
    assert found.deviation(Estimate(1 - known.mean, known.error)) > LIMIT


@pytest.mark.parametrize("interval", [None, 100])
def test_a_trajectory_whose_interval_never_comes_is_warned_of(tmp_path, caplog, interval):
    sampler(toys.pocket(), output=tmp_path, trajectory={"file": "sparse.dcd", "interval": interval})
    assert ("sparse.dcd will stay empty" in caplog.text) == bool(interval)
