"""The further moves' geometry, settings and mistakes, and their way through runs and reports."""

import json
import math

import numpy as np
import pytest
import yaml
from openmm import app, unit
from rdkit import Chem
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import ncmcmove as nm
from ncmcmove.chemistry.molecules import skeleton_of
from ncmcmove.chemistry.structure import Structure
from ncmcmove.cli.config import read_run_file
from ncmcmove.moves import Frame, parse_move
from ncmcmove.moves.dart import Throw
from ncmcmove.moves.learned import LearnedTurn
from ncmcmove.ncmc.learning import LARGEST_FACTOR
from ncmcmove.planning.suggestions import suggest_moves
from ncmcmove.planning.tuning.balance import ROUNDS, balanced
from ncmcmove.storage import Checkpoint
from ncmcmove.testing import check_reversibility

from helpers import toys
from helpers.commands import invoke, run
from helpers.harness import SHORT

FLIP, CHI = nm.FlipMove(bond=(8, 9)), nm.SidechainMove(residues=":VAL")
QUICK = {
    "protocol": SHORT,
    "engine": "local",
    "platform": "Reference",
    "progress": False,
    "seed": 1,
    "md_steps": 5,
}
CAVITY = ["0.85 nm", "1 nm", "1 nm"]


def structure_of(model):
    box = None if model.box is None else np.array(model.box._value)
    return Structure(model.topology, model.system, np.array(model.positions._value), box)


def wet(ideal=True):
    return toys.waters_around_cavities(["-2*exp(-(R/0.25)^4)"], [(0.85, 1, 1)], ideal=ideal)


def bound_butane():
    """A flexible ligand beside a receptor of four atoms, with the same ligand in another pose and shape."""
    toy = toys.Builder(np.eye(3) * 3.0)
    corners = [(0.5, 0, 0), (0.5, 0.15, 0), (0.5, 0.2, 0.14), (0.6, 0.3, 0.2)]
    toy.residue("REC", [(f"C{k}", place, 0) for k, place in enumerate(corners)], [(0, 1), (1, 2), (2, 3)])
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2)
    toy.residue(
        "LIG", list(zip(("O1", "C2", "C3", "C4"), places, [0] * 4, strict=True)), [(0, 1), (1, 2), (2, 3)]
    )
    other = np.array(places)
    other[3] = Rotation.from_rotvec([0, 0, 2]).apply(other[3])
    return toy.model(), Rotation.from_rotvec([1, 2, 0]).apply(other) + np.array([0, 0.4, 0])


@pytest.mark.parametrize(
    "move",
    [
        nm.RotationMove(ligand=":LIG", turns=["half", "symmetry", "small"]),
        nm.CombinedMove([FLIP, CHI]),
        nm.CombinedMove(
            [nm.RotationMove(ligand=":LIG", turns="half"), FLIP, nm.TranslationMove(ligand=":LIG")]
        ),
        nm.RotamerMove(residues=":VAL", jitter="10 deg"),
        nm.RelaxMove(site=":LIG"),
        nm.DartMove(ligand=":LIG", poses=toys.pocket().positions[7:12] + [0, 0.5, 0] * unit.nanometer),
    ],
    ids=lambda move: move.type,
)
def test_a_move_is_undone_by_its_reverse_and_survives_plain_data(move):
    assert check_reversibility(move, toys.pocket("field")) >= 40
    assert parse_move(json.loads(json.dumps(move.to_dict()))).to_dict() == move.to_dict()


def test_a_symmetry_turn_keeps_a_ring_in_its_place_and_a_half_turn_its_axis():
    toy, angles = toys.Builder(), np.arange(6) * np.pi / 3
    ring = Rotation.from_rotvec([1, 2, 3]).apply(
        0.14 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    )
    toy.residue(
        "LIG", [(f"C{k}", place, 0) for k, place in enumerate(ring)], [(k, (k + 1) % 6) for k in range(6)]
    )
    structure, rng = structure_of(toy.model()), np.random.default_rng(0)
    (turn,), frame = nm.RotationMove(ligand=":LIG", turns="symmetry").proposals(structure), Frame(ring, None)
    ends = [turn.displace(frame, turn.choose(frame, rng))[0] for _ in range(40)]
    assert {next(k for k in range(6) if np.allclose(x, np.roll(ring, k, axis=0))) for x in ends} == {
        1,
        2,
        3,
        4,
        5,
    }

    brick = ring * [3, 2, 1]
    axes = np.linalg.svd(brick)[2][::-1]
    for axis, half in zip(
        axes, nm.RotationMove(ligand=":LIG", turns="half").proposals(structure), strict=True
    ):
        x = half.displace(Frame(brick, None), half.choose(None, rng))[0]
        np.testing.assert_allclose(x, 2 * np.outer(brick @ axis, axis) - brick, atol=1e-9)


def test_a_combination_fades_the_union_and_offers_each_pair():
    model = toys.pocket()
    both = nm.CombinedMove(
        [FLIP.replace(alchemical=7), nm.RotationMove(ligand=":LIG", turns="half"), CHI], alchemical=1
    )
    bound = nm.MoveProvider(model.topology, model.system, both, positions=model.positions).repertoire.bound
    assert [each.alchemical.tolist() for each in bound] == [[1, 4, 5, 6, 7, 8, 9, 10, 11]] * 3
    assert len(bound[0].proposal.coordinates) == 3


def test_a_rotamer_move_reaches_every_other_combination_of_wells():
    structure, rng = structure_of(toys.two_torsions(np.add)), np.random.default_rng(0)
    (jump,) = nm.RotamerMove(residues=":LEU").proposals(structure)
    choices = [jump.choose(Frame(structure.positions, None), rng).choices for _ in range(200)]
    ends = {(first.end, second.end) for first, second in choices}
    assert len(ends) == 8 and (choices[0][0].start, choices[0][1].start) not in ends


def test_the_pocket_is_chosen_once(data):
    model = nm.load(*(data / "t4l_toluene" / name for name in ("system.prmtop.gz", "system.rst7.gz")))
    structure, move = structure_of(model), nm.RotamerMove(ligand=":LIG", within="4.5 angstrom")
    labels = [each.label for each in move.proposals(structure)]
    assert {"rotamer VAL111", "rotamer LEU84", "rotamer LEU118"} < set(labels) and len(labels) < 15
    pinned, structure.positions = move.pinned(structure), structure.positions[::-1]
    assert [each.label for each in pinned.proposals(structure)] == labels
    reasons = [each.move for each in suggest_moves(model, [nm.SidechainMove(residues=":84", chis=[1, 2])])]
    assert [each.type for each in reasons if each.type != "translation"] == ["rotamer", "rotation", "relax"]
    assert reasons[1].turns == ("symmetry", "half")


@pytest.mark.parametrize("form", ["positions", "whole system", "pdb", "sdf"])
def test_a_dart_lands_on_its_pose_wherever_the_receptor_has_gone(form, tmp_path):
    model, other = bound_butane()
    x, turn = np.array(model.positions._value), Rotation.from_rotvec([0.3, -1, 0.5])
    poses = other * unit.nanometer
    if form == "whole system":
        poses = (turn.inv().apply(np.vstack([x[:4], other])) + 7) * unit.nanometer
    if form == "pdb":
        ligand, poses = app.Modeller(model.topology, model.positions), tmp_path / "pose.pdb"
        ligand.delete(list(model.topology.residues())[:1])
        app.PDBFile.writeFile(ligand.topology, other * unit.nanometer, str(poses))
    if form == "sdf":
        molecule, poses = (
            skeleton_of({3: 6, 2: 6, 1: 6, 0: 8}, [(0, 1), (1, 2), (2, 3)]),
            tmp_path / "pose.sdf",
        )
        molecule.AddConformer(Chem.Conformer(4))
        molecule.GetConformer().SetPositions(10 * other[::-1])
        poses.write_text(Chem.MolToMolBlock(molecule))
    structure, move = structure_of(model), nm.DartMove(ligand=":LIG", poses=poses)
    with pytest.MonkeyPatch.context() as patch:  # a ligand without hydrogens has no bond orders to perceive
        patch.setattr(
            "ncmcmove.moves.dart.find_rotors", lambda *_: nm.TorsionMove(bond=(5, 6)).rotors(structure)
        )
        (dart,) = move.proposals(structure)
        assert check_reversibility(move, model) == 50
    image = np.repeat([[0, 0, 0], [3, 0, -3]], 4, axis=0)
    frame = Frame((turn.apply(x) + 1 + image)[dart.atoms], structure.box)
    assert dart.choose(frame, np.random.default_rng(0)) == Throw(1, 0)
    np.testing.assert_allclose(
        dart.displace(frame, Throw(1, 0))[0][:4], turn.apply(other) + 1 + image[4:], atol=2e-4
    )
    frame.positions[:4] += 0.4
    assert dart.pose(frame) is None
    np.testing.assert_allclose(dart.placed(frame, 0)[:4], turn.apply(other) + 1 + image[4:], atol=2e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nm.CombinedMove([FLIP]), "at least two"),
        (lambda: nm.CombinedMove([FLIP, FLIP]), "are the same"),
        (lambda: nm.CombinedMove([FLIP, CHI.replace(protocol=SHORT)]), "share one switch"),
        (lambda: nm.CombinedMove([FLIP, nm.RelaxMove(site=1)]), "beside the combined"),
        (lambda: nm.CombinedMove([FLIP, {"type": "flip", "bond": 3}]), r"moves\[1\].bond"),
        (lambda: nm.RotationMove(ligand=":LIG", turns="halve"), "half"),
        (lambda: nm.RotamerMove(), "or a `ligand`"),
        (lambda: nm.RotamerMove(ligand=":LIG", within="1 angstrom"), "No residue within"),
        (lambda: nm.RelaxMove(steps=0), "steps"),
        (lambda: nm.RelaxMove(), "Several molecules"),
        (lambda: nm.WaterHopMove(), "Give a `site`"),
        (lambda: nm.WaterHopMove(site=":VAL"), "no water"),
        (lambda: nm.DartMove(ligand=":LIG", poses=[[[0, 0, 0]]]), "with a unit"),
        (lambda: nm.DartMove(ligand=":LIG", poses=[]), "at least one"),
        (lambda: nm.DartMove(ligand=":LIG", poses="gone.sdf"), "does not exist"),
        (lambda: nm.DartMove(ligand=":LIG", poses=np.ones((2, 3)) * unit.nanometer), "has 2 atoms"),
        (
            lambda: nm.DartMove(ligand=":LIG", poses=np.ones((2, 5, 3)) * unit.nanometer),
            "1 and 2 are the same",
        ),
        (lambda: nm.DartMove(ligand=":LIG", poses=toys.pocket().positions), "only pose"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(nm.NCMCError, match=message):
        nm.Sampler(toys.pocket(), make(), **QUICK)


def test_a_water_that_lands_on_another_does_not_collapse_onto_it():
    model = toys.water_box()
    hop = nm.WaterHopMove(
        shift=["0 nm"] * 3, other_shift=["0.7 nm", "0 nm", "0 nm"], radius="0.35 nm", cavities=False
    )

    def failures():
        protocol = nm.Protocol(lambda_steps=200, soft_charges=False)
        provider = nm.MoveProvider(
            model.topology, model.system, hop, protocol=protocol, engine="local", seed=1, threads=1
        )
        x = model.positions.value_in_unit(unit.nanometer)
        return sum(not np.isfinite(provider.propose(x, model.box).work) for _ in range(100))

    assert failures() < 3
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nm.WaterHopMove, "lands_on_atoms", False)
        assert failures() > 10


def test_relaxations_come_between_the_other_attempts_and_free_their_residues():
    options = QUICK | {"freeze": nm.Freeze(radius="0 nm"), "moves_per_iteration": 60}
    sampler = nm.Sampler(toys.pocket(), [nm.RelaxMove(steps=30, weight=0.2), FLIP], **options)
    sampler.run(1)
    relaxed = [a for a in sampler.attempts if a.move == "relax"]
    assert {(a.work, a.force_evaluations) for a in relaxed} == {(0.0, 30)}
    assert np.count_nonzero(np.diff([a.move == "relax" for a in sampler.attempts])) > len(relaxed) > 4
    assert sampler.provider.repertoire.switches[0].alchemy.chooser.fixed.atoms.tolist() == list(toys.LIGAND)


def test_a_hop_moves_the_water_that_it_picked_on_any_number_of_threads():
    model, ends = wet(), []
    move = nm.WaterHopMove(shift=CAVITY, bulk_radius="0.6 nm", protocol=SHORT.replace(lambda_steps=400))
    for threads in 1, 3:
        context = toys.reference_context(model)
        provider = nm.MoveProvider(
            model.topology, model.system, move, engine="local", seed=1, threads=threads
        )
        assert sum(a.outcome == "accepted" for a in provider.attempt_many(context, 60)) > 2
        ends.append(toys.positions_of(context))
    np.testing.assert_array_equal(*ends)

    x, box, hopped = np.array(model.positions._value), np.array(model.box._value), set()
    instant = move.replace(protocol=nm.Protocol(lambda_steps=0))
    provider = nm.MoveProvider(model.topology, model.system, instant, engine="local", seed=1)
    for found in (provider.propose(x, box) for _ in range(60)):
        if np.isfinite(found.log_acceptance):
            changed = np.flatnonzero(np.abs(found.positions - x).max(axis=1) > 1e-6)
            assert len(changed) == 3 and set(changed) <= set(found.atoms)
            np.testing.assert_allclose(pdist(found.positions[changed]), pdist(x[changed]))
            hopped.add(changed[0])
    assert len(hopped) > 5


def test_the_report_shows_occupancies(tmp_path):
    moves = [nm.WaterHopMove(shift=CAVITY, bulk_radius="0.6 nm"), nm.RelaxMove(steps=10, site=0, weight=0.1)]
    sampler = nm.Sampler(wet(), moves, output=tmp_path, moves_per_iteration=8, switch_frames=3, **QUICK)
    sampler.run(60)
    analysis = nm.analyze(tmp_path)
    assert "mean occupancy is" in analysis.write().read_text() and sum(sampler.transitions.values()) > 5
    (site,) = json.loads((tmp_path / "summary.json").read_text())["coordinates"].values()
    table = analysis.populations
    assert site["occupancy"] == pytest.approx(table.state.astype(int) @ table.population, abs=1e-6)


def test_a_water_marks_a_site_and_a_hop_joins_a_flip():
    toy = toys.Builder(np.eye(3) * 2.4)
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2)
    toy.residue("LIG", [(f"C{k}", place, 0) for k, place in enumerate(places)], [(0, 1), (1, 2), (2, 3)])
    for place in np.array([(0, 0.4, 0), (1.2, 1.2, 1.2), (1.2, 0, 1.2), (0, 1.2, 1.2)]):
        atoms = [("O", place, 0), ("H1", place + np.eye(3)[0] / 10, 0), ("H2", place + np.eye(3)[1] / 10, 0)]
        toy.residue("HOH", atoms, [(0, 1), (0, 2)])
    hop = nm.WaterHopMove(site=":2", bulk_radius="0.8 nm")
    model = toy.model()
    pinned = hop.pinned(structure_of(model))
    assert pinned.site == [0, 1, 2, 3] and pinned.shift[1]._value == pytest.approx(0.4)
    both = nm.CombinedMove([nm.FlipMove(bond=(1, 2), spread="0 deg"), hop])
    # With any dynamics, the free rotor would drift.
    sampler = nm.Sampler(
        model, both, moves_per_iteration=40, **QUICK | {"protocol": SHORT.replace(lambda_steps=0)}
    )
    sampler.run(1)
    first = next(a for a in sampler.attempts if a.outcome == "accepted")
    assert abs((first.end[0] - first.start[0]) % 360 - 180) < 0.1 and abs(first.end[1] - first.start[1]) == 1


def warming(folder):
    moves = [nm.TorsionMove(bond=(8, 9)), CHI, nm.RelaxMove(steps=10, weight=0.2)]
    return nm.Sampler(toys.pocket(), moves, output=folder, warmup=12, checkpoint_interval="0 s", **QUICK)


def test_a_warm_up_is_kept_out_of_the_results_and_resumes_bit_for_bit(tmp_path, monkeypatch):
    whole = warming(tmp_path / "whole")
    whole.run(4)
    lessons = whole.provider.lessons
    assert len(whole.attempts) == 4 * whole.settings.moves_per_iteration == whole.provider.attempt_count
    assert Checkpoint.read(tmp_path / "whole" / "checkpoint.npz").learning == {
        "iterations": 12,
        "lessons": lessons,
    }
    wells = np.abs(lessons["torsion :LIG@C2-:LIG@C3"]["wells"])
    assert np.sort(wells) == pytest.approx([0, 180], abs=15) and "relax" not in lessons
    assert nm.analyze(tmp_path / "whole").costs["iterations"] == 4

    broken, calls = warming(tmp_path / "broken"), iter(range(7))
    step = broken.dynamics.step
    monkeypatch.setattr(broken.dynamics, "step", lambda *given: (1 / (6 - next(calls)), step(*given))[1])
    with pytest.raises(ZeroDivisionError):
        broken.run(4)
    warming(tmp_path / "broken").run(2)
    resumed = warming(tmp_path / "broken")
    assert isinstance(resumed.provider.repertoire.switches[0].proposal, LearnedTurn)
    resumed.run(2)
    assert resumed.provider.lessons == lessons
    np.testing.assert_array_equal(resumed.positions._value, whole.positions._value)


def test_weights_go_to_the_efficient_rival_and_to_the_hard_coordinate():
    model = toys.pocket()
    moves = [FLIP, nm.TorsionMove(bond=(8, 9)), CHI, nm.RotationMove(ligand=":LIG")]
    provider = nm.MoveProvider(model.topology, model.system, moves, freeze=None, positions=model.positions)
    flip, torsion, chi, rotation = (each.label for each in provider.proposals)
    seen = {flip: [[0.4, 0, 180]], torsion: [[0.1, 0, 180]], chi: [[0.1, 60, 180]], rotation: [[0.0] * 13]}
    factors = [
        lesson["factor"] for lesson in provider.learn_from({k: 20 * v for k, v in seen.items()}).values()
    ]
    assert factors == pytest.approx(
        [1.6 / math.sqrt(2), 0.4 / math.sqrt(2), math.sqrt(2), 1 / LARGEST_FACTOR], 1e-3
    )
    assert provider.repertoire.shares == pytest.approx(np.divide(factors, sum(factors)))


@pytest.mark.parametrize(
    ("round_seconds", "expected"),
    [(0.1, (ROUNDS, 100)), (3.0, (ROUNDS, 300)), (25.0, (4, 1000)), (900.0, (1, 1000))],
)
def test_local_and_whole_box_md_get_equal_times_within_bounds(round_seconds, expected):
    assert balanced(round_seconds, 0.1, 1000) == expected


def test_a_run_file_with_further_moves_is_tuned_and_runs(tmp_path):

    first, second = ({"type": "torsion", "bond": bond} for bond in ([":2@CA", ":2@C"], [":2@N", ":2@CA"]))
    moves = [{"type": "relax", "steps": 20, "site": ":2"}, {"type": "combined", "moves": [first, second]}]
    assert run(tmp_path, moves=moves, iterations=1, warmup=2, md_steps=50).exit_code == 0
    result = invoke("tune", tmp_path / "job.yaml", "--budget", "2 s")
    assert "steps of whole-box MD" in result.output, result.output
    tuned = read_run_file(tmp_path / "job-tuned.yaml")
    assert 5 <= tuned.md_steps <= 50 and tuned.moves_per_iteration == sum(move.weight for move in tuned.moves)
    assert yaml.safe_load((tmp_path / "job-tuned.yaml").read_text())["moves"][1]["type"] == "combined"
    assert invoke("run", tmp_path / "job-tuned.yaml", "--check").exit_code == 0


def test_smc_takes_a_combined_move_as_its_members():
    options = {
        "walkers": 4,
        "conformers": 2,
        "equilibration_steps": 4,
        "md_steps": 2,
        "lambdas": [1],
        "seed": 1,
    }
    options |= {"engine": "local", "platform": "Reference", "progress": False, "minimize": False}
    results = [
        nm.SMC(toys.pocket(), moves, **options).run() for moves in (nm.CombinedMove([FLIP, CHI]), [FLIP, CHI])
    ]
    assert results[0].log_z == pytest.approx(results[1].log_z)
    with pytest.raises(nm.NCMCError, match="SMC cannot use"):
        nm.SMC(toys.pocket(), [FLIP, nm.RelaxMove()], **options)
