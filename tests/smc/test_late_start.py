"""Walkers that are drawn above lambda 0."""

from unittest import mock

import pytest

import ncmcmove as nm
from ncmcmove.smc.pocket_walkers import PocketOperations

from helpers import toys
from helpers.stored_smc import with_another_repeat
from validation import smc_checks

OPTIONS = smc_checks.OPTIONS | {"equilibration_steps": 6, "ramp": True, "first_lambda": 0.1, "conformers": 4}


def rotor_run(**options):
    return nm.SMC(toys.lone_rotor(False), smc_checks.TORSION, **OPTIONS | options).run()


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [True, False], ids=["ramps", "steps"])
@pytest.mark.parametrize("control", [False, True], ids=["exact", "control"])
def test_the_share_and_log_z_agree_with_quadrature_in_a_mobile_solvent(control, ramp):
    rows = smc_checks.late_start(48, 6, ramp, control, largest_errors=(0.08, 0.15))
    assert [row for row in rows if not row.passed] == []


def test_the_stages_begin_there_and_the_report_says_so(tmp_path):
    result = rotor_run(walkers=6, lambdas=[0.05, 0.1, 0.5, 1], output=tmp_path)
    assert result.lambdas.tolist() == [0.1, 0.5, 1]
    assert f"ln Z(1)/Z(0.1) = {result.log_z:.2f}" in nm.analyze(tmp_path).verdict
    assert min(rotor_run(walkers=6).lambdas[1:]) > 0.1
    with pytest.raises(nm.NCMCError, match=r"different run.*first_lambda"):
        rotor_run(walkers=6, lambdas=[0.05, 0.1, 0.5, 1], output=tmp_path, first_lambda=0)


def test_a_conformer_that_sticks_gives_no_new_ancestors_and_no_error_bar():
    options = {"walkers": 60, "repeats": 3, "lambdas": [0.8, 1]}
    assert rotor_run(**options).ancestors[0] >= 10
    with mock.patch.object(PocketOperations, "changes", return_value=[False]):
        stuck = rotor_run(**options | {"snapshots": 12, "equilibration_steps": 24})
    assert stuck.ancestors[0] == 1
    assert not stuck.analyze().converged
    assert "Lower `first_lambda`" in stuck.analyze().advice[0]


def test_a_barrier_that_nothing_crosses_is_seen():
    options = {"walkers": 30, "conformers": 1, "lambdas": [1], "first_lambda": 0.7}
    assert rotor_run(**options).ancestors[0] < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pocket": None, "ramp": False}, "Only walkers with pockets can start above lambda 0"),
        ({"faded_terms": "paper"}, "The paper's log_z is from lambda 0"),
        ({"first_lambda": 1}, "first_lambda"),
        ({"first_lambda": -0.1}, "first_lambda"),
    ],
)
def test_a_start_that_cannot_serve_is_refused(options, message):
    with pytest.raises(nm.NCMCError, match=message):
        rotor_run(**options)


def test_the_stored_sample_opens_and_takes_another_repeat(tmp_path):
    before, after = with_another_repeat("late_smc", tmp_path)
    assert (after.first_lambda, len(after.stages), after.log_zs[0]) == (0.1, 2, before.log_zs[0])
