from types import SimpleNamespace

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.workflow.chains import Shares
from ncmcmove.workflow.lessons import lessons_for
from ncmcmove.workflow.targets import Target


def seen(chances, shares=(0.5, 0.5), transitions=50):
    states = SimpleNamespace(assign=lambda wells: np.arange(len(wells)))
    populations = SimpleNamespace(mean=np.array(shares), transitions=transitions)
    return SimpleNamespace(populations=populations, states=states, chances_of_changing=lambda: chances)


def test_turns_that_change_the_state_get_the_attempts_and_none_is_starved():
    target = Target(nm.RotationMove(ligand=":LIG"), ("pose",), "named")
    chances = {"half": 0.08, "symmetry": 0.02, "uniform": 0.0}
    factors = {label: each["factor"] for label, each in lessons_for(target, seen(chances)).items()}
    assert factors["half"] == pytest.approx(4 * factors["symmetry"], 0.01)
    assert factors["half"] == pytest.approx(16 * factors["uniform"], 0.01)
    assert sum(factors.values()) == pytest.approx(3, 0.01)  # so the target's effort stays
    assert lessons_for(target, seen(chances, transitions=5)) == {}


def test_a_chi_aims_at_its_full_wells_and_still_tries_an_empty_one():
    target = Target(nm.SidechainMove(residues=":1"), ("chi",), "named", (-60, 60, 180))
    lessons = lessons_for(target, seen({"jump": 0.1}, (0.64, 0, 0.36)))
    assert lessons["jump"]["weights"] == pytest.approx([0.8, 0.1414, 0.6])
    proposal = SimpleNamespace(label="jump", coordinates=[SimpleNamespace(label="chi")])
    assert Shares({"chi": 0.5}, lessons).lesson_for(proposal) == lessons["jump"] | {"factor": 0.5}
