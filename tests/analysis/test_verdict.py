"""Each test of the verdict, on chains that are made to fail it."""

import numpy as np
import pytest

from ncmcmove.analysis.populations import populations_of
from ncmcmove.analysis.surroundings import Surroundings
from ncmcmove.analysis.verdict import judge

from helpers.markov import gated_chains, markov_chains


def test_many_replicas_that_still_relax_fail_on_balance():
    verdict = judge(markov_chains((0.1, 0.9), 0.15, 25, 200, seed=1), 2)
    assert "balance" in verdict.failed and "crossings" not in verdict.failed
    assert np.isnan(populations_of(verdict).error).all()


def test_without_many_round_trips_chains_must_start_apart_and_agree():
    chains = np.array([np.arange(shift, shift + 200) // 10 % 2 for shift in (0, 3, 10, 13)])
    apart, alike = (judge(chains, 2, starts=starts) for starts in ([0, 0, 1, 1], [0] * 4))
    assert apart.converged and apart.round_trips < 15 and apart.r_hat < 1.05
    assert alike.failed == ["round trips"] and "all started in one state" in alike.failures[0].reason

    slow = judge(markov_chains((0.5, 0.5), 0.02, 400, 16, seed=1, starts=np.arange(16) % 2), 2)
    assert "agreement" in slow.failed and slow.r_hat > 1.05 and "crossings" not in slow.failed


def test_fast_flips_within_two_groups_do_not_count_as_crossings_between_them():
    chain = markov_chains((0.5, 0.5), 1.0, 4000, 1, seed=1)[0] + 2 * (np.arange(4000) // 500 % 2)
    assert "crossings" in judge([chain], 4).failed


def test_a_chain_whose_halves_differ_fails():
    parts = [markov_chains((p, 1 - p), 0.5, length, 1, seed=1)[0] for p, length in ((0.3, 1500), (0.6, 1000))]
    assert "halves" in judge([np.concatenate(parts)], 2).failed


def test_pooling_does_not_add_up_a_bias_from_the_equilibration_cut():
    """Catches a tenth of the rare state's population."""
    found = populations_of(judge(markov_chains((0.97, 0.03), 1.0, 1000, 120, seed=1), 2))
    assert abs(found.mean[1] - 0.03) < 4 * found.error[1] < 0.003


def test_a_rare_state_that_was_seen_once_gets_no_error_bar():
    chain = markov_chains((0.5, 0.5), 0.5, 1000, 1, seed=1)[0]
    chain[700] = 2
    found = populations_of(judge([chain], 3))
    assert found.converged and np.isnan(found.error).tolist() == [False, False, True]


@pytest.mark.parametrize("seen_in", ["neighbours", "works"])
@pytest.mark.parametrize(("gate_rate", "renewed"), [(0.002, False), (0.1, True)])
def test_a_slow_gate_shows_through_noise(seen_in, gate_rate, renewed):
    chains, gates = gated_chains((0.5, 0.5), 0.5, gate_rate, 4000, 2, seed=1)
    series = {"the gate": gates + np.random.default_rng(1).normal(0, 2, gates.shape)}
    verdict = judge(chains, 2, Surroundings([1000, 1000], **{"neighbours": {}, seen_in: series}))
    assert verdict.converged and verdict.surroundings_renewed == renewed
    assert renewed or verdict.doubt.startswith("the gate has")


def test_unrenewed_surroundings_widen_the_interval_and_leave_the_error():
    chains = markov_chains((0.3, 0.7), 0.5, 2000, 2, seed=1)
    noise = np.random.default_rng(1).normal(size=chains.shape)
    renewed, drifting = (
        populations_of(judge(chains, 2, Surroundings([1000, 1000], {"atom": series})))
        for series in (noise, noise.cumsum(axis=1))
    )
    assert drifting.error == pytest.approx(renewed.error)
    assert drifting.high - drifting.low == pytest.approx(2.2 * (renewed.high - renewed.low), rel=0.03)


def test_surroundings_need_a_record_time_and_motion():
    noise = np.random.default_rng(1).normal(size=(2, 500))
    assert Surroundings([100, 100], {"atom": noise}).doubt() is None
    assert Surroundings([0], {}).doubt() is None, "nothing around can move"
    assert "not recorded" in Surroundings([100]).doubt()
    assert "100 ps" in Surroundings([60, 60], {"atom": noise}).doubt()
    assert "has 0 effective" in Surroundings([100, 100], {"atom": 0 * noise}).doubt()
    assert "atom has" in Surroundings([100, 100], {"atom": noise + np.array([[0], [1]])}).doubt()
