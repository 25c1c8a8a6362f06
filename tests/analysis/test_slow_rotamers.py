"""Side chains that seldom change rotamer: their record, and what the verdict makes of it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from openmm import unit

import ncmcmove as nm
from ncmcmove.analysis.records import Run
from ncmcmove.analysis.slow_neighbour import swaying_rotamer
from ncmcmove.analysis.surroundings import Surroundings, slow_rotamers
from ncmcmove.workflow.hard import HardFindings
from ncmcmove.workflow.held import HeldChain
from ncmcmove.workflow.targets import Target

from helpers import lined_rotor
from helpers.folders import rows
from helpers.rotor_runs import ROTOR, run

STORED = Path(__file__).parents[1] / "stored" / "with_rotamers"
CHI = f"{ROTOR} to VAL2 chi1"


def chains(*patterns):
    return [np.resize(np.array(each, float), 100) for each in patterns]


@pytest.mark.parametrize(
    ("patterns", "slow"),
    [
        (([60], [180] * 50 + [60] * 50), (180, 0.25, 1)),
        (([60], [180]), (60, 0.5, 0)),
        (([60, 180], [60, 180] * 30 + [-60] * 40), (-60, 0.2, 1)),
        (([60], ([60] * 10 + [180] * 10) * 5), (180, 0.25, 9)),
        (([60], [60] * 10 + ([180] * 9 + [60] * 9) * 5), None),
        (([60], [60] * 92 + [180] * 8), None),
        (([60, np.nan], [60]), None),
        (([np.nan], [np.nan]), None),
    ],
)
def test_a_common_well_must_be_crossed_ten_times(patterns, slow):
    assert [each[1:] for each in slow_rotamers({"chi": chains(*patterns)})] == ([slow] if slow else [])


def test_the_doubt_names_the_nearest_and_counts_the_rest():
    fast, slow = chains([60, 180], [180, 60]), chains([60], [180] * 50 + [60] * 50)
    rotamers = {"SER1 chi1": fast, "LEU2 chi2": slow, "MET3 chi1": slow}
    assert Surroundings([100], {}, rotamers={"SER1 chi1": fast}).doubt() is None
    assert Surroundings([100], {}, rotamers=rotamers).doubt() == (
        "LEU2 chi2 spent 25% of the time near 180 degrees, with 1 of the 10 changes needed, "
        "and 1 more of the 3 chis around are as slow"
    )


def beside_a_valine(folder, turned=False, shift=0.0, iterations=130, move=lined_rotor.FLIP, coupled=False):
    model = lined_rotor.model(coupled)
    x = np.array(model.positions.value_in_unit(unit.nanometer))
    if turned:
        x[7] = lined_rotor.TURNED
    x[4:, 1] += shift
    model = nm.Model(model.topology, model.system, x * unit.nanometer)
    return run(model, move, folder, iterations, md_steps=400, moves_per_iteration=1, seed=1 + turned)


@pytest.mark.parametrize(("shift", "recorded"), [(0.4, True), (0.9, False)])
def test_side_chains_within_ten_angstroms_are_recorded(tmp_path, shift, recorded):
    beside_a_valine(tmp_path, shift=shift, iterations=3)
    assert (tmp_path / "rotamers.csv").exists() == recorded
    if recorded:
        assert rows(tmp_path / "rotamers.csv") == [{"iteration": str(k), CHI: "176.0"} for k in range(3)]


def test_a_chi_is_no_neighbour_of_itself(tmp_path):
    beside_a_valine(tmp_path, iterations=1, move=[lined_rotor.FLIP, nm.SidechainMove(residues=":2")])
    assert list(rows(tmp_path / "rotamers.csv")[0]) == ["iteration", CHI]


def test_a_stored_run_with_them_is_converged_only_in_its_surroundings(tmp_path):
    """Never rewrite it. Its valine is beyond the neighbours whose distances are recorded."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    result = nm.analyze(tmp_path)
    assert result.converged and not result.surroundings_renewed
    assert "VAL2 chi1 spent 50% of the time near -62 degrees, with 0 of the 10" in result.verdict
    assert nm.analyze(tmp_path / "replica-001").surroundings_renewed

    beside_a_valine(tmp_path / "replica-001", shift=0.55, iterations=2)
    assert Run(tmp_path / "replica-001").rotamers(ROTOR)["VAL2 chi1"].tolist() == [176] * 132


@pytest.mark.slow
def test_the_advice_names_the_side_chain_that_the_populations_follow(tmp_path):
    for turned in False, True:
        beside_a_valine(tmp_path / f"replica-00{turned + 1}", turned, 0.55, 300, coupled=True)
    result = nm.analyze(tmp_path)
    (advice,) = (each for each in result.advice if "follows a slow side chain" in each)
    assert (
        not result.converged and "with VAL2 chi1 near -62 degrees" in advice and "has 0 of the 10" in advice
    )
    (length,) = (each for each in result.advice if "times the length" in each)
    assert "10 times the length for its slow neighbour" in length and "for 3000 iterations" in length


@pytest.mark.parametrize(("shares", "fewest", "most"), [((0.75, 0.4), 40, 40), ((0.6, 0.6), 0, 2)])
def test_a_slow_rotamer_is_blamed_if_it_sways_the_share_and_seldom_otherwise(shares, fewest, most):
    turned, blamed = np.array([np.zeros(800, int), np.arange(800) > 300]), 0
    rotamers = [{"still": np.full(800, 60.0), "mover": 180.0 - 120 * each} for each in turned]
    for seed in range(40):
        inside = np.random.default_rng(seed).random(turned.shape) < np.take(shares, turned)
        blamed += (found := swaying_rotamer(inside, rotamers)) is not None
        if fewest:
            assert found[0][:2] == ("mover", 60) and found[1] == pytest.approx(shares, abs=0.08)
    assert fewest <= blamed <= most and swaying_rotamer(inside, [rotamers[1], {}]) is None


@pytest.mark.parametrize("edit", [(b"176.0", b"trans"), (b"dihedral", b"DIHEDRAL")], ids=["value", "header"])
def test_a_damaged_record_is_named(tmp_path, edit):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    file = tmp_path / "replica-001" / "rotamers.csv"
    file.write_bytes(file.read_bytes().replace(*edit))
    with pytest.raises(nm.NCMCError, match=r"rotamers\.csv is damaged"):
        nm.analyze(tmp_path)


@pytest.mark.parametrize(("turn", "recorded", "slow"), [(60, 100, True), (10, 100, False), (20, 40, True)])
def test_held_chains_go_by_their_rotamers_after_the_refitting(turn, recorded, slow):
    wells = [[60.0 if k < turn else 180.0] for k in range(recorded)]
    held = [HeldChain(k, np.zeros((4, 3)), None, [], 500, [[]] * 100, [], 0, [CHI], wells) for k in range(2)]
    found = HardFindings(Target(lined_rotor.FLIP, (ROTOR,), "named", (0, 180)), held, ["cis", "trans"], {})
    assert (found.doubt or "").startswith("in cis, VAL2 chi1 spent") == slow
    assert (found.doubt is None) != slow
