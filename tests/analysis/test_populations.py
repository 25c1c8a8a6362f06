"""Populations and their errors, on Markov chains whose answers are known."""

import numpy as np
import pytest

from ncmcmove.analysis.populations import estimate_populations

from helpers.markov import markov_chains


@pytest.mark.parametrize(
    ("populations", "rate", "length"),
    [((0.5, 0.5), 0.1, 1000), ((0.1, 0.6, 0.3), 0.2, 1500), ((0.8, 0.2), 1.0, 200)],
)
def test_intervals_cover_the_truth_as_often_as_they_claim(populations, rate, length):
    chains = markov_chains(populations, rate, length, 500, seed=1)
    found = [estimate_populations([chain], len(populations)) for chain in chains]
    assert np.mean([each.converged for each in found]) > 0.9
    coverage = np.mean(
        [(each.low < populations) & (populations < each.high) for each in found if each.converged], axis=0
    )
    assert all((coverage >= 0.90) & (coverage <= 0.98)), coverage

    shares = (chains == 0).mean(axis=1)
    naive = np.abs(shares - populations[0]) < 1.96 * np.sqrt(shares * (1 - shares) / length)
    assert (naive.mean() < 0.9) == (rate < 1), "the control, which ignores correlation"


@pytest.mark.parametrize(
    "chain",
    [[0] * 400 + [1] * 600, [0] * 3 + [1] * 997, [1] * 1000, [0], [0, 1] * 200 + [2, 3] * 300],
    ids=["one transition", "an early one", "none", "one frame", "one slow among many fast"],
)
def test_too_few_transitions_give_no_error_bar(chain):
    found = estimate_populations([np.array(chain)], 4)
    assert not found.converged
    assert np.isnan(found.error).all() and (found.high - found.low == 1).all()
    assert found.length_needed > len(chain) * (1 if found.transitions > 1 else 10)


def test_a_biased_start_is_left_out():
    chain = np.concatenate([np.zeros(300, int), markov_chains((0.1, 0.9), 1.0, 5700, 1, seed=2)[0]])
    found = estimate_populations([chain], 2)
    assert 300 <= found.discarded[0] <= 1500
    assert abs(found.mean[0] - 0.1) < 4 * np.sqrt(0.09 / 4500) < abs(np.mean(chain == 0) - 0.1)


def test_runs_pool_and_disagreement_is_flagged():
    chains = markov_chains((0.3, 0.7), 0.3, 2000, 4, seed=3)
    pooled, single = estimate_populations(chains, 2), estimate_populations(chains[:1], 2)
    assert pooled.converged and not pooled.runs_disagree
    assert pooled.error[0] == pytest.approx(single.error[0] / 2, rel=0.3)
    for runs in [chains[0], 1 - chains[1]], [np.zeros(50, int), np.ones(50, int)]:
        found = estimate_populations(runs, 2)
        assert found.runs_disagree and not found.converged
