import numpy as np
import pytest
from scipy.special import softmax

from ncmcmove.analysis.populations import populations_of

from helpers.markov import markov_chains, switching_chains
from validation.sample_checks import judged_by_work

ENERGIES = np.array([[0, 0.6, 1.5]])


def _chains(seed, length=600, dissipation=5, energies=ENERGIES, gate_rate=0.0):
    gates = markov_chains((0.5, 0.5), gate_rate, length, 4, seed)
    return switching_chains(energies, gates, dissipation, 4, 4, seed)


def test_works_give_the_known_populations_with_smaller_errors_than_frames():
    """It would catch 8 points."""
    frames, columns = _chains(1)
    verdict, found = judged_by_work(frames, columns, 600, 3)
    truth, counted = softmax(-ENERGIES[0]), populations_of(verdict)
    assert (np.abs(found.mean - truth) < 4 * found.error).all()
    assert (found.error < 0.85 * counted.error).all() and found.error.max() < 0.02
    assert ((found.low < found.mean - 1.96 * found.error * 0.9) & (found.mean < found.high)).all()


def test_works_that_contradict_the_frames_are_not_used():
    frames, columns = _chains(1)
    columns[2] += (columns[0] == 0) * 1.5 - (columns[1] == 0) * 1.5
    verdict, found = judged_by_work(frames, columns, 600, 3)
    assert verdict.converged
    assert found.mean == pytest.approx(populations_of(verdict).mean)


def test_works_get_no_error_while_the_frames_have_not_converged():
    verdict, found = judged_by_work(*_chains(1, 60, 14), 60, 3)
    assert not verdict.converged and np.isnan(found.error).all()


def test_a_slow_gate_widens_the_error():
    energies = np.array([[0, -0.4], [0, 0.4]])
    quick, slow = (judged_by_work(*_chains(2, 600, 1, energies, rate), 600, 2)[1] for rate in (1, 0.03))
    assert slow.error[0] > 2 * quick.error[0]
    assert abs(slow.mean[0] - 0.5) < 4 * slow.error[0]
