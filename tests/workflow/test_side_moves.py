"""Slow side chains around a target: which are found, and that their moves mend the answer."""

import json
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from ncmcmove.workflow import judge, lining
from ncmcmove.workflow.crew import OutOfTime
from ncmcmove.workflow.plan import SCREENING
from ncmcmove.workflow.side_moves import SideMoves

from helpers import lined_rotor
from helpers.harness import LIMIT

ERROR = 0.03


def found(*columns, earlier=()):
    """A column is a residue, a chi's number, and its angles in each of two chains."""
    wells = np.radians([60, 180, -60])
    chis = [
        SimpleNamespace(label=f"LEU{residue} chi{number}", residue=residue, number=number, wells=wells)
        for residue, number, *_ in columns
    ]
    chains = [np.radians([np.resize(column[2 + k], 100) for column in columns]).T for k in range(2)]
    return lining.find_laggards(chis, chains, earlier)


def test_chis_that_differ_between_the_chains_go_together():
    (laggard,) = found((7, 1, -60, 180), (7, 2, 180, 60), (8, 1, 180, 180))
    assert laggard == lining.Laggard("LEU7", 7, [1, 2], [[1, 0], [2, 1]], 0)


def test_a_chi_is_left_alone_if_it_is_fast_or_only_wobbles_or_strays_briefly():
    fast, wobbling, straying = [60, 180], [180, 115], [60] * 8 + [180] * 92
    assert not found((1, 1, fast, fast), (2, 1, wobbling, wobbling), (3, 1, straying, 180))


def test_one_that_its_moves_have_made_fast_keeps_them():
    earlier = found((7, 1, -60, 180))
    (laggard,) = found((7, 1, [-60, 180], [-60, 180]), (7, 2, [60, 180], [60, 180]), earlier=earlier)
    assert laggard.chis == [1] and laggard.crossings == 198


def test_one_that_its_moves_do_not_turn_is_stuck_until_it_turns_or_shows_a_new_rotamer():
    first = found((7, 1, -60, 180))
    (once,), (twice,), (new,) = (
        found((7, 1, -60, np.repeat(wells, 34)), earlier=first)
        for wells in ([180, 180, -60], [180, -60, 180], [180, 180, 60])
    )
    assert [each.stuck for each in (*first, once, twice, new)] == [False, True, False, False]
    assert not found((7, 1, -60, [180, -60]), earlier=[once])[0].stuck


@pytest.mark.parametrize(("stuck", "attempts"), [([False], 15), ([True], 2), ([True, False], 17)])
def test_a_stuck_one_gets_a_tenth_of_the_time(stuck, attempts):
    tried = SimpleNamespace(seconds=0.0099, force_evaluations=SCREENING.settings(None)["protocol"].steps)
    runs = [SimpleNamespace(attempts={"flip": [tried]}, md_seconds=60, iterations=60)]
    laggards = [lining.Laggard("LEU7", k, [1], [[1], [2]], 0, each) for k, each in enumerate(stuck)]
    assert SideMoves.planned(laggards, runs, None).attempts == attempts


def test_the_slowest_three_are_taken():
    columns = [(k, 1, np.repeat([60, 180] * 5, 100 // k), 180) for k in (10, 5, 4, 2)]
    assert [each.residue for each in found(*columns)] == [2, 4, 5]


@pytest.mark.slow
def test_the_answer_is_an_average_over_a_slow_neighbours_rotamers(tmp_path):
    result, cis = lined_rotor.sampled(tmp_path, ERROR)
    assert result.converged and len(result.answers) == 2 and cis.error <= ERROR
    assert abs(cis.population - lined_rotor.cis_share()) < LIMIT * cis.error
    assert "VAL2 is beside a target, and had shown 2 rotamers by iteration 60" in str(result)
    assert json.loads((tmp_path / "sample.json").read_text())["free"]["side_moves"]["attempts"] > 0


@pytest.mark.slow
def test_control_without_its_moves(tmp_path, monkeypatch):
    monkeypatch.setattr(lining, "_MOST_SIDE_CHAINS", 0)
    monkeypatch.setattr(judge, "next_length", Mock(side_effect=[250, OutOfTime]))
    result, cis = lined_rotor.sampled(tmp_path, ERROR)
    assert not result.converged and abs(cis.population - lined_rotor.cis_share()) > LIMIT * ERROR
