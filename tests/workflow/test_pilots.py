"""How a pilot shares its time among snapshots, and how many attempts the plan makes of it."""

from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.planning.tuning.trials import Trial
from ncmcmove.workflow import plan


@pytest.mark.parametrize(("cost", "fewest", "most"), [(0.01, 16, 16), (0.2, 5, 10), (5, 4, 4)])
def test_quick_switches_see_every_snapshot_and_slow_ones_at_least_four(monkeypatch, cost, fewest, most):
    now, seen = [0.0], []

    def trial(move, snapshots, seconds, thorough):
        count = max(round(seconds / cost), 2)
        now[0] += count * cost
        seen.extend(snapshots)
        return Trial([0.0] * count, [np.zeros(count)], count * cost)

    monkeypatch.setattr(plan, "time", lambda: now[0])
    monkeypatch.setattr(plan, "TrialRunner", lambda *_: Mock(trial=trial))
    shop = Mock(bench=lambda *_: nullcontext(Mock(rng=np.random.default_rng(1))))
    found = plan._pilot(shop, 1000, {}, None, list(range(16)), True, 15, True)
    assert fewest <= len(seen) == len(set(seen)) == len(found.leaving) <= most


@pytest.mark.parametrize(
    ("acceptance", "wanted", "as_long", "attempts"),
    [(0.004, 15, 130, 65), (0.004, 80, 20, 60), (0.25, 3, 130, 3), (0.25, 40, 10, 10), (0, 1, 900, 100)],
)
def test_attempts_that_are_seldom_accepted_get_more_of_the_time(acceptance, wanted, as_long, attempts):
    assert plan.attempts_for(acceptance, wanted, as_long) == attempts


@pytest.mark.parametrize(("time", "stretch", "share"), [(6, 1, 0.5), (2, 1, 1), (6, 5, 1)])
def test_a_switch_far_longer_than_a_stretch_must_promise_twice_as_much(time, stretch, share):
    move = nm.SidechainMove(residues=1, protocol=nm.Protocol(lambda_steps=500 * time))
    pilot = plan.Pilot(move, Trial([0.1] * 10, [np.full(10, 0.1)], 1.0))
    assert pilot.rate(1.0, stretch) == share * pilot.rate(1.0) > 0
