"""A neighbour is blamed if it is slow and the populations follow it, and not for either alone."""

from unittest.mock import Mock

import numpy as np
import pytest
import yaml

from ncmcmove.analysis.report import advice
from ncmcmove.analysis.slow_neighbour import slow_neighbour
from ncmcmove.chemistry.rotamers import turns_with_a_chi

from helpers.commands import invoke, write


def records(seed, shares=(0.5, 0.85)):
    """The second chain's neighbour moves out for good, and nudges another. A third one only rattles."""
    rng = np.random.default_rng(seed)
    outs = np.zeros(800, int), (np.arange(800) > 150).astype(int)
    inside = [rng.random(800) < np.array(shares)[out] for out in outs]
    neighbours = [
        {"mover": 0.54 + 0.08 * out, "nudged": 0.38 + 0.02 * out, "rattler": 0.4 + 0.1 * here}
        for out, here in zip(outs, inside, strict=True)
    ]
    return inside, [{k: v + rng.normal(0, 0.03, 800) for k, v in each.items()} for each in neighbours]


def test_it_names_the_one_that_moved_with_the_shares_on_either_side():
    inside, neighbours = records(1)
    found = slow_neighbour(inside, neighbours)
    assert found.name == "mover" and found.samples < 20
    assert found.distances == pytest.approx((0.54, 0.62), abs=0.01)
    assert found.shares == pytest.approx((0.5, 0.85), abs=0.05)
    late = [{name: values[100:] for name, values in each.items()} for each in neighbours]
    assert slow_neighbour(inside, late).name == "mover"
    assert slow_neighbour(inside, [neighbours[0], {}]) is None


def test_a_slow_neighbour_that_changes_nothing_is_seldom_blamed():
    assert sum(slow_neighbour(*records(seed, (0.6, 0.6))) is not None for seed in range(40)) <= 2


@pytest.mark.parametrize(
    ("names", "turns"), [("VAL CG2", True), ("HIE NE2", True), ("VAL CB", False), ("PRO CG", False)]
)
def test_only_atoms_beyond_the_beta_carbon_turn_with_a_chi(names, turns):
    assert turns_with_a_chi(*names.split()) == turns


def test_set_adds_a_move(tmp_path):
    added = {"type": "torsion", "bond": [":2@N", ":2@CA"]}
    result = invoke("run", write(tmp_path, iterations=1), "--set", f"moves.1={added}")
    assert result.exit_code == 0, result.output
    moves = yaml.safe_load((tmp_path / "out" / "settings.yaml").read_text())["moves"]
    assert [each["bond"] for each in moves] == [[":2@CA", ":2@C"], added["bond"]]


@pytest.mark.parametrize(("name", "moved"), [("B/VAL6 (:111) CG2", True), ("ALA99 CB", False)])
def test_the_advice_gives_the_figures_and_a_move_if_there_is_one(name, moved):
    inside, neighbours = records(1)
    runs = [Mock(settings={"moves": [{"weight": 21}]}) for _ in inside]
    for run, each in zip(runs, neighbours, strict=True):
        run.neighbours.return_value = {"atom 7": each["mover"]}
    findings = Mock(runs=runs, label="pose", chains=[(~each).astype(int) for each in inside])
    findings.judgement = Mock(converged=False, failed=["agreement"])
    findings.populations.mean, findings.states.names = np.array([0.7, 0.3]), ["pose 1", "pose 2"]
    findings.description = {"names": {"7": name}}
    commands = Mock()
    advice._on_slow_neighbour(findings, commands)
    ((action, (cause, change), _),) = commands.method_calls
    assert f"with {name} at 5.4 angstrom" in cause and "at 6.2" in cause
    added = {"moves.1": {"type": "sidechain", "residues": [7], "weight": 21}}
    assert (action, change) == (("change", added) if moved else ("extend", 2))
