"""How a pilot shares its time among snapshots, on a clock that only its attempts move."""

from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest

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
