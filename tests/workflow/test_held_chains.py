"""Held chains that begin with the counted chains' own switch."""

import json
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.special import logit

import ncmcmove as nm
from ncmcmove.analysis.held import BLOCKS, link
from ncmcmove.workflow import dynamics, held, judge
from ncmcmove.workflow.crew import OutOfTime
from ncmcmove.workflow.hard import HardFindings
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Bench

from helpers import gate, torsion_only
from helpers.harness import LIMIT
from helpers.toys import KT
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "moves"), [("6 angstrom", True), ("0.1 angstrom", False)], ids=["", "control"]
)
def test_their_planned_switch_may_freeze_what_their_pocket_moves(tmp_path, monkeypatch, radius, moves):
    """A tethered atom gives way to cis, which gains 1 kT by that. The control's pocket does not reach it."""
    tether, toy = 200.0, torsion_only.builder(KNOWN)
    (atom,) = toy.residue("ENV", [("C1", (0, 0.7, 0.2), 0.0)])
    toy.nonbonded.setParticleParameters(atom, 0, 0.26, 0)
    toy.restrain([atom], tether)
    pull = np.sqrt(4 * tether * KT)
    toy.unknown_force(f"{pull}*step(cos(dihedral(p1,p2,p3,p4)))*x5", range(5))
    chosen = {"pocket": dynamics.IN_SOLVENT.replace(radius=radius, time="1 ps"), "md_steps": 0}
    monkeypatch.setattr(dynamics, "with_wide_stretches", lambda _, seconds, *rest: (chosen, seconds))
    monkeypatch.setattr(judge, "is_hard", lambda *_: True)
    monkeypatch.setattr(judge, "next_length", Mock(side_effect=[2000, OutOfTime]))
    monkeypatch.setattr(judge, "is_precise", lambda *_: False)
    flip = FLIP.replace(freeze=nm.Freeze(radius="0 nm"))
    nm.sample(toy.model(), flip, output=tmp_path, threads=1, progress=False)

    (target,) = map(Target.parse, json.loads((tmp_path / "sample.json").read_text())["plan"]["targets"])
    chains, names = list(map(held.HeldChain.read, tmp_path.glob("held/*.npz"))), ["first", "second"]
    works = HardFindings(target, chains, names, {}).works
    planned, cis = works.where(works.steps == 4), int(np.abs(target.wells).argmin())
    whole, *parts = (
        link(*planned.where(planned.block != k).ways(cis, 1 - cis)).difference for k in range(-1, BLOCKS)
    )
    truth, error = logit(torsion_only.share(KNOWN, -90, 90)) + 1, np.sqrt(BLOCKS - 1) * np.std(parts)
    assert error < 0.1 and (abs(whole - truth) < LIMIT * error) == moves
