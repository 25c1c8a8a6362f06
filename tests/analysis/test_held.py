"""Bennett's ratio between held chains, on works that obey Crooks' relation."""

import numpy as np
import pytest
from scipy.special import softmax

from ncmcmove.analysis.held import estimate_held

from helpers.markov import gaussian_works

LENGTHS = {1000: 4.0, 4000: 1.5}


def estimate(works):
    return estimate_held(works, "ABC"[: works.start.max() + 1])


def failed(found):
    return {test for test, _ in found.failures}


def test_three_states_get_their_populations():
    energies = np.array([0.5, 0.0, 1.5])
    found = estimate(gaussian_works(energies, LENGTHS, 300, 1))
    assert found.converged and found.error.max() < 0.03
    assert np.all(np.abs(found.population - softmax(-energies)) < 4 * found.error)


def test_switches_that_end_elsewhere_count_and_dropping_them_is_wrong():
    works, truth = gaussian_works([0, 1], LENGTHS, 1500, 2, lost=0.6), softmax([0, -1])[1]
    found, control = estimate(works), estimate(works.where(np.isfinite(works.work)))
    assert abs(found.population[1] - truth) < 4 * found.error[1]
    assert abs(control.population[1] - truth) > 8 * control.error[1]


def test_correlated_switches_get_wider_errors():
    free, tied = (estimate(gaussian_works([0, 0], LENGTHS, 3000, 3, memory)) for memory in (0.0, 0.9))
    assert tied.error[0] > 2 * free.error[0] and tied.overlap < free.overlap / 4


def test_unrenewed_surroundings_widen_the_interval():
    works = gaussian_works([0, 0.5], LENGTHS, 600, 3)
    renewed, drifting = (estimate_held(works, "AB", each) for each in (True, False))
    assert drifting.high - drifting.low == pytest.approx(1.9 * (renewed.high - renewed.low), rel=0.03)


def test_works_that_do_not_overlap_get_no_error():
    found = estimate(gaussian_works([0, 1], {1000: 25.0, 4000: 15.0}, 200, 4))
    assert failed(found) == {"overlap"} and np.isnan(found.error).all() and (found.high == 1).all()


def test_works_that_are_alike_but_far_apart_do_not_overlap():
    works = gaussian_works([0, 0], {1000: 0.01, 4000: 0.01}, 200, 5)
    assert failed(estimate(works._replace(work=works.work + 8))) == {"overlap"}


@pytest.mark.parametrize("test", ["lengths", "halves"])
def test_parts_that_disagree_are_caught(test):
    works = gaussian_works([0, 0], LENGTHS, 600, 6)
    part = works.steps == 1000 if test == "lengths" else works.block < 5
    assert estimate(works).converged
    assert failed(estimate(works._replace(work=works.work + 1.5 * part * (works.end - works.start)))) == {
        test
    }


def test_one_length_is_not_enough():
    assert failed(estimate(gaussian_works([0, 0], {1000: 1.0}, 300, 7))) == {"lengths"}


def test_a_state_far_above_gets_a_bound_without_any_overlap():
    found = estimate(gaussian_works([0, 25], {1000: 20.0, 4000: 15.0}, 100, 8))
    assert found.converged and found.bounded.tolist() == [False, True]
    assert np.exp(-25) < found.high[1] < 0.01 and found.low[0] > 0.99


def test_two_ways_that_both_run_downhill_bound_nothing():
    works = gaussian_works([0, 0], {1000: 0.5, 4000: 0.5}, 100, 9)
    assert not estimate(
        works._replace(work=np.where(works.start, works.work - 30, works.work - 10))
    ).converged


def test_no_switches_at_all():
    works = gaussian_works([0, 0], LENGTHS, 20, 10)
    assert failed(estimate_held(works.where(works.start < 0), "AB")) == {"overlap"}
