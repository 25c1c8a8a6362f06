"""Where `sample` moves what is around the pocket too."""

import json

import pytest
import yaml

import ncmcmove as nm
from ncmcmove.workflow import dynamics, judge
from ncmcmove.workflow.held import HeldChain

from helpers import remainder
from helpers.inputs import structure_of


@pytest.mark.parametrize(
    ("small_solute", "radius", "md_steps", "dearer"),
    [(150, 1.9, 0, None), (2, 1.9, 0, 3), (150, 0.5, 0, 4.5), (2, 0.5, 100, 4.5), (2, 0.5, 500, None)],
)
def test_a_solute_that_is_large_or_outgrows_the_pocket_gets_wide_stretches_unless_md_does_as_much(
    monkeypatch, small_solute, radius, md_steps, dearer
):
    """A wide stretch moves all three atoms for 3 ps, and the smaller pocket two of them."""
    monkeypatch.setattr(dynamics, "_SMALL_SOLUTE", small_solute)
    pocket = nm.Pocket(radius=f"{radius} nm", time="1 ps")
    given = 1.0, structure_of(remainder.model()), [remainder.FLIP]
    chosen, seconds = dynamics.with_wide_stretches({"pocket": pocket, "md_steps": md_steps}, *given)
    assert bool(chosen["pocket"].wide) == bool(dearer) and chosen["md_steps"] == md_steps
    every = {None: 1, 3: 6, 4.5: 8}[dearer]  # the most often that leaves them two fifths of the time, or less
    assert not dearer or chosen["pocket"].wide.every == every
    assert seconds == pytest.approx((every - 1 + (dearer or 1)) / every)
    assert dynamics.with_wide_stretches({"pocket": None, "md_steps": 50}, *given)[0]["pocket"] is None


@pytest.mark.parametrize("is_held", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_sample_finds_the_share_that_a_frozen_remainder_would_hide(tmp_path, monkeypatch, is_held):
    """The toy passes for a protein. Without wide stretches its share is about 0.3 less."""
    monkeypatch.setattr(dynamics, "_SMALL_SOLUTE", 2)
    monkeypatch.setattr(dynamics, "IN_A_PROTEIN", remainder.NARROW)
    monkeypatch.setattr(dynamics, "by_timing", lambda tried, seconds, *_: (tried, seconds))
    monkeypatch.setattr(judge, "is_hard", lambda *_: is_held)
    if not is_held:  # the toy's wide stretches count as dear, and so few would make this slow
        monkeypatch.setattr(dynamics, "_WIDE_SHARE", 1)
    options = {"budget": "30 min", "error": 0.05, "threads": 1, "progress": False}
    result = nm.sample(remainder.model(), remainder.FLIP, output=tmp_path, **options)
    cis = min(result.answers, key=lambda answer: abs(int(answer.state.split()[0])))
    assert result.surroundings_renewed and (cis.method == "held chains") == is_held
    assert abs(cis.population - remainder.cis_share()) < 4 * cis.error <= 0.2
    wide = yaml.safe_load((tmp_path / "plan.yaml").read_text())["pocket"]["wide"]
    assert wide["every"] > 3 if is_held else wide == {}
    assert json.loads((tmp_path / "sample.json").read_text())["look"]["dynamics"]["pocket"]["wide"]
    for chain in map(HeldChain.read, tmp_path.glob("held/*.npz")):
        assert 0 < chain.confined_time < chain.time
