"""Held chains that begin with the counted chains' own switch."""

import json

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.workflow import held, judge
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Bench

from helpers import gate, torsion_only
from helpers.harness import LIMIT
from validation.sample_checks import uncorrected_work

FLIP = nm.FlipMove(bond=(1, 2), protocol=nm.Protocol(lambda_steps=4))
KNOWN, HIDDEN = ((2, np.pi, 25), (1, 0, -1)), (1, 0, 2.5)  # the local energy alone favours the other state


@pytest.mark.parametrize(
    ("crossings", "steps", "rung"),
    [
        ([[0, 2], [1, 0]], 300, held.PLANNED),
        ([[0, 1], [0, 0]], 300, 0),
        ([[0]], 300, 0),
        ([[0, 2], [1, 0]], 1000, 0),
    ],
)
def test_the_planned_switch_serves_only_if_it_is_shorter_and_has_gone_both_ways(crossings, steps, rung):
    target = Target(FLIP.replace(protocol=nm.Protocol(lambda_steps=steps)), ("flip",), "named", (0, 180))
    assert held.first_rung(target, np.array(crossings)) == rung


@pytest.mark.parametrize("corrected", [True, pytest.param(False, marks=pytest.mark.slow, id="control")])
def test_they_agree_with_quadrature(tmp_path, monkeypatch, corrected):
    monkeypatch.setattr(judge, "is_hard", lambda *_: True)
    if not corrected:
        monkeypatch.setattr(Bench, "work", uncorrected_work)
    toy = torsion_only.builder(KNOWN)
    toy.unknown_force(f"{HIDDEN[2]}*cos(dihedral(p1,p2,p3,p4))", range(4))
    result = nm.sample(toy.model(), FLIP, error=0.03, output=tmp_path, threads=1, progress=False)
    cis, truth = gate.blocked_answer(result), torsion_only.share([*KNOWN, HIDDEN], -90, 90)
    assert result.converged and cis.method == "held chains" and cis.error <= 0.03
    assert (abs(cis.population - truth) < LIMIT * cis.error) == corrected
    assert json.loads((tmp_path / "sample.json").read_text())["held"]["0"]["rung"] == held.PLANNED
    for chain in map(held.HeldChain.read, tmp_path.glob("held/*.npz")):
        assert {row[2] for row in chain.switches} == {4, 1000}
