"""What `sample` takes as its targets, and the mistakes that it names before any long work."""

import itertools

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.core.units import plain_array
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.workflow import judge
from ncmcmove.workflow.request import Request
from ncmcmove.workflow.settle import _minimise, settle
from ncmcmove.workflow.targets import candidates

from helpers import butane, toys
from helpers.commands import SYSTEM, invoke
from helpers.markov import markov_chains


def structure_of(model):
    return nm.Structure(model.topology, model.system, plain_array(model.positions), None)


def two_molecules():
    toy = toys.Builder()
    for k, name in enumerate(("AAA", "BBB")):
        toy.residue(name, [("C1", (k, 0, 0), 0.0), ("C2", (k, 0, 0.15), 0.0)], [(0, 1)])
    return toy.model()


def peptide():
    return nm.load(**SYSTEM)


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (peptide, {}, "No ligand was found.*--site"),
        (two_molecules, {}, "Several molecules could be the ligand: :AAA.*:BBB"),
        (two_molecules, {"ligand": ":AAA"}, "no rotatable bond and sits in no pocket"),
        (butane.chain, {"ligand": ":XYZ"}, "XYZ"),
        (butane.chain, {"site": ":7"}, ":7"),
        (peptide, {"site": ":2"}, "ALA2 has only a methyl group"),
        (butane.chain, {"moves": nm.RelaxMove(site=":1")}, "None of the moves acts on a coordinate"),
        (butane.chain, {"budget": "2 s"}, "too short to plan in"),
        (butane.chain, {"budget": "10 ns"}, "time on the clock"),
        (butane.chain, {"budget": 30}, "budget: "),
        (butane.chain, {"error": 3}, "error: It is the standard error"),
        (butane.chain, {"threads": 0}, "threads: "),
        (butane.chain, {"pressure": "1 atm"}, "needs a periodic system"),
        (butane.chain, {"platform": "Cuba"}, "no platform 'Cuba'"),
        (lambda: "complex.prmtop", {}, "Expected a Model"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, model, given, message):
    with pytest.raises(nm.NCMCError, match=message):
        nm.sample(model(), output=tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


def test_the_command_exits_with_the_cause(tmp_path):
    result = invoke(
        "sample", *SYSTEM.values(), "--site", ":2", "--restraint", "{atom: 1}", "--output", tmp_path
    )
    assert result.exit_code == 2 and "Did you mean 'atoms'" in result.output


@pytest.mark.parametrize(
    ("name", "message"), [("plan.yaml", "holds plan.yaml"), ("sample.json", "is damaged")]
)
def test_files_that_are_in_the_way_stay(tmp_path, name, message):
    (tmp_path / name).write_text("mine")
    with pytest.raises(nm.NCMCError, match=message):
        nm.sample(butane.chain(), output=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_site_is_always_sampled_and_a_ligands_bonds_only_may_be():
    found = candidates(structure_of(toys.pocket()), Request(site=":1", ligand=":LIG"))
    assert [(each.move.type, each.origin) for each in found] == [
        ("sidechain", "named"),
        ("torsion", "ligand"),
    ]


def test_a_move_is_split_by_bond_and_keeps_its_own_settings():
    move = nm.SidechainMove(residues=":1", protocol=nm.Protocol(lambda_steps=8))
    found = candidates(structure_of(toys.two_torsions(toys.locked)), Request(moves=move))
    assert [each.labels for each in found] == [("LEU1 chi1",), ("LEU1 chi2",)]
    assert all(each.move.protocol == move.protocol for each in found)


@pytest.mark.parametrize("clash", [False, True])
def test_only_a_strained_input_is_minimised(clash):
    model = toys.pocket()
    if clash:
        model.positions._value[12:14] += model.positions._value[14] - model.positions._value[12] + 0.03
    found = settle(model, structure_of(model), MDSettings(platform="Reference", seed=1), 0.4)
    assert ("was minimised" in found.note) == clash
    assert np.linalg.norm(found.snapshot[0][12] - found.snapshot[0][14]) > 0.2


def test_a_minimiser_that_runs_out_of_time_keeps_what_it_gained(monkeypatch):
    model = toys.water_box()
    x = model.positions._value
    x[3:6] += x[0] - x[3] + 0.08
    context = toys.reference_context(model)
    before = toys.energy_of(context, x)
    monkeypatch.setattr("ncmcmove.workflow.settle.monotonic", itertools.count().__next__)
    _minimise(context, 20)
    assert toys.energy_of(context, toys.positions_of(context)) < 0.01 * before
    assert np.linalg.norm(np.diff(toys.positions_of(context)[3:5], axis=0)) == pytest.approx(
        0.09572, abs=1e-4
    )


def test_effort_goes_to_the_larger_error_and_only_stuck_chains_are_held():
    from ncmcmove.analysis.populations import populations_of
    from ncmcmove.analysis.verdict import judge as verdict_on

    quick, slow, stuck = (
        verdict_on(markov_chains((0.5, 0.5), rate, 1000, 2, 1, [0, 1]), 2) for rate in (0.9, 0.1, 1e-9)
    )
    results = {name: (each, populations_of(each)) for name, each in [("quick", quick), ("slow", slow)]}
    effort = judge.effort(results, 0.03)
    assert effort["slow"] == 1 and effort["quick"] < 0.5
    assert [judge.is_hard(each, 1000, 10, 1000, 1000) for each in (quick, slow, stuck)] == [
        False,
        False,
        True,
    ]
    assert not judge.is_hard(stuck, 1000, 10, 1, 1)  # no time is left for it


def test_chains_are_not_held_for_a_rare_state_that_they_have_left_or_on_a_first_glance():
    from ncmcmove.analysis.verdict import judge as verdict_on

    chains = markov_chains((0.5, 0.5), 0.2, 300, 4, 1, [0, 1, 0, 1])
    chains[:2, :40] = 2
    drained = verdict_on(chains, 3)
    assert "crossings" in drained.failed and not judge.is_hard(drained, 300, 200, 800, 800)
    chains[0] = 2
    assert judge.is_hard(verdict_on(chains, 3), 300, 200, 800, 800)
    stuck = verdict_on(np.repeat([[0], [1]], 60, axis=1), 2)
    assert [judge.is_hard(stuck, 60, spent, 1000 - spent, 800) for spent in (50, 150)] == [False, True]


def test_chains_that_cross_often_enough_in_all_are_not_held_for_one_state_with_few_crossings():
    from ncmcmove.analysis.verdict import judge as verdict_on

    chains = np.tile(np.repeat([0, 1, 0, 1], 24), (4, 1))
    chains[0, 72:] = 2
    assert not judge.is_hard(verdict_on(chains, 3), 96, 110, 890, 800)
