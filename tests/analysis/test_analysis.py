"""From runs on small systems to states, free energies and advice."""

import numpy as np
import pytest
from openmm import unit
from scipy.spatial.transform import Rotation

import ncmcmove as nm
from ncmcmove.analysis.free_energy import estimate_free_energies
from ncmcmove.analysis.states import find_states
from ncmcmove.chemistry.coordinates import Pose, describe_coordinate
from ncmcmove.chemistry.structure import Structure

from helpers import toys
from helpers.harness import LIMIT, lone_rotor_by_quadrature, rotor_grid
from helpers.rotor_runs import ROTOR, run

HALVES = {ROTOR: {"cis": ["-90 deg", "90 deg"], "trans": ["90 deg", "-90 deg"]}}


@pytest.mark.slow
def test_every_attempt_gives_the_known_answer_more_precisely_than_the_frames(tmp_path):
    # Instant turns by any angle mostly land on the barrier.
    options = {"protocol": nm.Protocol(lambda_steps=0), "moves_per_iteration": 1}
    run(toys.lone_rotor(), nm.TorsionMove(bond=(1, 2)), tmp_path, 2500, **options)
    analysis, known = nm.analyze(tmp_path, states=HALVES), lone_rotor_by_quadrature()["cis"].mean
    cis, findings = analysis.populations.iloc[0], analysis.findings[ROTOR]
    assert findings.crossings.sum() < 0.1 * 2500
    assert abs(cis.population - known) < LIMIT * cis.error
    assert abs(cis.population_from_work - known) < LIMIT * cis.population_from_work_error
    assert cis.population_from_work_error < cis.error

    control = estimate_free_energies(findings.jumps._replace(correction=0 * findings.jumps.correction), 2, 0)
    assert abs(control.population[0] - known) > LIMIT * control.population_error[0]


def test_umbrella_sampling_gives_the_profile_from_quadrature_and_resumes(tmp_path):
    model, move, known = toys.lone_rotor(), nm.FlipMove(bond=(1, 2)), lone_rotor_by_quadrature()
    options = {"windows": 24, "steps": 5000, "stiffness": "100 kJ/mol", "platform": "Reference", "seed": 1}
    options |= {"friction": "20/ps", "progress": False, "output": tmp_path / "umbrella"}
    profile = nm.umbrella_sampling(model, move, **options)
    context, weights = toys.reference_context(model), np.zeros(12)
    for x, volume in rotor_grid():
        sector = int((toys.torsion_angle(x, range(4)) + np.pi) // (np.pi / 6))
        weights[sector] += volume * np.exp(-toys.energy_of(context, x) / toys.KT)
    for sector, weight in enumerate(weights / weights.sum()):
        share, error = profile.population((profile.angles + 180) // 30 == sector)
        assert abs(share - weight) < LIMIT * error < 1.5 * weight
    share, error = profile.population(abs(profile.angles) < 90)
    assert abs(share - known["cis"].mean) < LIMIT * error < abs(share - 0.5), "unweighted windows give a half"

    assert np.array_equal(nm.umbrella_sampling(model, move, **options).shares, profile.shares)
    with pytest.raises(nm.NCMCError, match=r"steps \(was 5000"):
        nm.umbrella_sampling(model, move, **options | {"steps": 1000})
    run(model, move, tmp_path, 5)
    assert nm.analyze(tmp_path, states=HALVES).populations.umbrella[0] == share


def fork(tilt=0):
    """A stalk with two like branches, flat. A `tilt` acts on one of them only."""
    toy = toys.Builder()
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (0.13, 0, 0.22), (-0.13, 0, 0.22)
    toy.residue(
        "LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places, 1)], [(0, 1), (1, 2), (2, 3), (2, 4)]
    )
    toy.torsions.addTorsion(0, 1, 2, 3, 2, np.pi, 15)
    toy.torsions.addTorsion(0, 1, 2, 3, 1, 0, tilt)
    return toy.model()


def test_states_come_from_the_density_and_symmetry_is_named(tmp_path):
    sampler = run(fork(), nm.FlipMove(bond=(1, 2), spread="0 deg"), tmp_path, 150, moves_per_iteration=1)
    analysis = nm.analyze(tmp_path)
    states, rates = analysis.findings[ROTOR].states, analysis.rates.iloc[0]
    assert len(states.names) == 2 and states.same_by_symmetry == [states.names]
    assert rates.transitions == rates.by_moves == sum(sampler.transitions.values()) > 20
    assert rates.by_md == 0
    assert rates.per_million_force_evaluations == pytest.approx(1e6 * rates.transitions / (150 * (30 + 20)))
    assert analysis.moves.accepted[0] == sum(a.outcome == "accepted" for a in sampler.attempts)
    assert analysis.converged and "same by symmetry" in str(analysis)
    assert not any("by symmetry" in each for each in analysis.advice)


def test_advice_says_when_symmetric_states_come_out_unequal(tmp_path):
    run(fork(tilt=1.5), nm.FlipMove(bond=(1, 2), spread="0 deg"), tmp_path, 400, moves_per_iteration=1)
    analysis = nm.analyze(tmp_path)
    assert analysis.converged and any("so each holds 50%, but their" in each for each in analysis.advice)


def test_a_pose_is_in_the_receptors_frame_and_symmetric_poses_are_one_state():
    model = toys.pocket("field")
    x, box = np.array(model.positions._value), model.box._value
    pose = Pose("pose", Structure(model.topology, model.system, x, box), np.array(toys.LIGAND))
    moved = x.copy()
    moved[pose.ligand] = (
        Rotation.from_rotvec([0, 1, 0]).apply(x[pose.ligand] - x[pose.ligand].mean(axis=0))
        + x[pose.ligand].mean(axis=0)
        + 0.1
    )
    moved = Rotation.from_rotvec([1, 2, 0]).apply(moved) + 5
    moved[pose.ligand] += box[1]
    assert pose.of(moved, box) == pytest.approx([0, 1, 0, 0.1, 0.1, 0.1], abs=1e-4)

    toy = toys.Builder()
    toy.residue("LIG", [(f"C{k}", (0.3 * k, 0.1 * abs(k), 0), 0.0) for k in (-1, 0, 1)], [(0, 1), (1, 2)])
    bent = toy.model()
    structure = Structure(bent.topology, bent.system, np.array(bent.positions._value))
    description = describe_coordinate(structure, Pose("pose", structure, np.arange(3)))
    values = np.zeros((90, 6)) + np.random.default_rng(0).normal(0, 0.01, (90, 6))
    values[30:60, 1], values[60:, 2] = np.pi, np.pi / 2
    assert find_states(description, values).assign(values).tolist() == [0] * 60 + [1] * 30


def test_runs_from_different_poses_are_measured_alike_and_other_runs_are_refused(tmp_path):
    model, move = toys.pocket(), nm.RotationMove(ligand=":LIG")
    x = np.array(model.positions._value)
    x[7:12] = Rotation.from_rotvec([0, 2.5, 0]).apply(x[7:12] - x[8]) + x[8]
    turned = nm.Model(model.topology, model.system, x * unit.nanometer)
    first, second = (run(each, move, tmp_path / name, 3) for each, name in ((model, "a"), (turned, "b")))
    (findings,) = nm.analyze(tmp_path / "a", tmp_path / "b").findings.values()
    ours, direct = findings.values[1][-1], first.provider.coordinates[0].of(second.positions._value, None)
    assert (Rotation.from_rotvec(ours[:3]).inv() * Rotation.from_rotvec(direct[:3])).magnitude() < 0.01
    assert ours[3:] == pytest.approx(direct[3:], abs=1e-3)

    run(model, move, tmp_path / "hot", 3, temperature="400 K")
    for other, message in ("hot", "temperature"), ("a", "twice"), ("none", "no output folder"):
        with pytest.raises(nm.NCMCError, match=message):
            nm.analyze([tmp_path / "a", tmp_path / other])


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"dihedral :LIG@C2-:LIG@C4": {}}, "Did you mean"),
        ({ROTOR: {"a": ["0 deg", "90 deg"], "b": ["80 deg", "100 deg"]}}, "overlap"),
        ({ROTOR: {"a": [0, 90]}}, "no unit"),
    ],
)
def test_bad_states_are_named(tmp_path, states, message):
    run(toys.lone_rotor(), nm.FlipMove(bond=(1, 2)), tmp_path, 2)
    with pytest.raises(nm.NCMCError, match=message):
        nm.analyze(tmp_path, states=states)
