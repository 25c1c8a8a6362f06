"""The choice between whole-box and pocket dynamics, on a clock that the test sets."""

import math
from dataclasses import replace

import pytest

import ncmcmove as nm
from ncmcmove.md.dynamics import Dynamics
from ncmcmove.planning import dynamics_choice

from helpers import toys

POCKET = nm.Pocket(radius="5 angstrom", time="0.02 ps")


def choose(monkeypatch, step, stretch, correction=0.0, solvent="vacuum", **options):
    """The costs are in seconds. The first call of each kind also pays for compiling."""
    now, seen = [0.0], set()
    run_md, run_stretch = Dynamics.step, nm.MoveProvider.stretch

    def charge(kind, cost):
        now[0] += cost + 60 * (kind not in seen)
        seen.add(kind)

    def stepped(dynamics, steps, *rest):
        charge("md", step * steps)
        return run_md(dynamics, steps, *rest)

    def stretched(provider, context):
        charge("pocket", stretch)
        return replace(run_stretch(provider, context), correction=correction)

    monkeypatch.setattr(dynamics_choice, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Dynamics, "step", stepped)
    monkeypatch.setattr(nm.MoveProvider, "stretch", stretched)
    options = {"cores": 4, "platform": "Reference", "seed": 1} | options
    return dynamics_choice.faster_dynamics(toys.pocket(solvent), nm.FlipMove(bond=(8, 9)), POCKET, **options)


@pytest.mark.parametrize(
    ("stretch", "correction", "rate", "pocket"),
    [(0.5, -1, 0.16, POCKET), (2, 0, 0.04, None), (0.5, math.log(4), 0.04, None), (0.5, math.nan, 0, None)],
    ids=["quick", "slow", "seldom kept", "failing"],
)
def test_the_one_with_more_kept_time_a_second_is_taken(monkeypatch, stretch, correction, rate, pocket):
    choice = choose(monkeypatch, 0.1, stretch, correction)
    assert (choice.whole_box_rate, choice.pocket_rate) == pytest.approx((0.08, rate))
    assert choice.pocket == pocket
    assert ("the pocket is taken" in choice.describe()) == bool(pocket)


def test_a_gpu_serves_one_chain_at_a_time_but_each_core_a_pocket(monkeypatch):
    monkeypatch.setattr(dynamics_choice, "GPU_PLATFORMS", ("Reference",))
    choice = choose(monkeypatch, 0.1, 2)
    assert (choice.whole_box_rate, choice.pocket) == (pytest.approx(0.02), POCKET)


def test_where_no_pocket_can_serve_the_whole_box_is_taken_and_the_cause_named(monkeypatch):
    choice = choose(monkeypatch, 1, 0.5, solvent="implicit")
    assert choice.pocket is None and "GBSAOBCForce" in choice.describe()
