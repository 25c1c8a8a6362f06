"""Walkers that are drawn from the true System, and go down the schedule before they go up."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from scipy.special import logsumexp

import ncmcmove as nm
from ncmcmove.smc import sampler
from ncmcmove.smc.descent import Descent
from ncmcmove.smc.pocket_walkers import PocketOperations

from helpers import far_charge, toys
from helpers.harness import LIMIT, TEN_POINTS, Estimate, lone_rotor_by_quadrature
from helpers.stored_smc import with_another_repeat
from validation import smc_checks

OPTIONS = smc_checks.OPTIONS | {
    "pocket": nm.Pocket(radius="0.5 nm", time="0.1 ps"),
    "renewal": "350 ps",
    "renewal_for": "round_trips",
    "equilibration_steps": 0,  # which would move the far atom too
    "walkers": 40,
    "conformers": 8,
    "lambdas": [0.4, 0.8, 0.85, 0.9, 0.95, 1],
}
LATE, ITS_CHARGES = {"first_lambda": 0.94, "lambdas": [0.97, 1]}, 0.7
UNIFIED = {"protocol": "unified", "lambdas": [0.2, 0.4, 0.6, 0.8, 1], "walkers": 120, "renewal": "1 ns"}
BRIEF = {"walkers": 4, "repeats": 3, "renewal": "40 ps", "lambdas": [0.5, 1]}
BOTTLENECK = pytest.mark.xfail(
    reason="Before its charges come on, trans holds under one walker of 40. The control is not caught.",
    raises=AssertionError,
)


def run(**options):
    return nm.SMC(far_charge.model(), smc_checks.TORSION, **OPTIONS | options).run()


def cis(result):
    return Estimate(*result.record.pooled((np.abs(result.record.values[..., 0]) < 90).mean(axis=1)))


def log_z(result):
    return Estimate(result.log_z, result.log_z_error)


@contextmanager
def locked_at_lambda_one():
    """As a real site is. Otherwise the chain would find the answer alone."""
    picked = PocketOperations._with_conformer

    def only_below(operations, x, box, value, rng):
        return picked(operations, x, box, value, rng) if value < 1 else x

    with mock.patch.object(PocketOperations, "_with_conformer", only_below):
        yield


def free_descents():
    """The weights then count the surroundings twice."""
    return mock.patch.object(Descent, "retraced", return_value=0.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "catches"),
    [(UNIFIED, 0.15), pytest.param({}, 0.2, marks=BOTTLENECK)],
    ids=["unified", "split"],
)
def test_the_share_agrees_with_importance_sampling(options, catches):
    known = far_charge.cis_share()
    with locked_at_lambda_one():
        found = cis(run(repeats=20, **options))
        with free_descents():
            control = cis(run(repeats=20, **options))
    assert found.deviation(known) < LIMIT < control.deviation(known)
    assert LIMIT * found.error < catches


@pytest.mark.slow
@pytest.mark.parametrize("fault", smc_checks.FAULTS)
def test_the_share_and_log_z_agree_with_quadrature_in_a_mobile_solvent(fault):
    rows = smc_checks.round_trips(fault)
    assert [row for row in rows if not row.passed] == []


@pytest.mark.distribution
def test_a_locked_rotor_gets_the_share_that_quadrature_gives():
    options = OPTIONS | {"ramp": True, "renewal": "200 ps", "lambdas": [0.1, 0.5, 1], "repeats": 8}
    known = lone_rotor_by_quadrature()["cis"]
    with locked_at_lambda_one():
        found = cis(nm.SMC(toys.lone_rotor(), smc_checks.TORSION, **options).run())
        with smc_checks.FAULTS["no correction"]():
            control = cis(nm.SMC(toys.lone_rotor(), smc_checks.TORSION, **options).run())
    assert found.deviation(known) < LIMIT < control.deviation(known)
    assert found.error < 1.5 * TEN_POINTS


@pytest.mark.slow
def test_log_z_agrees_with_importance_sampling():
    known, found = far_charge.log_z_from(ITS_CHARGES), log_z(run(**LATE, repeats=16))
    with free_descents():
        assert found.deviation(known) < LIMIT < log_z(run(**LATE, repeats=16)).deviation(known)
    assert LIMIT * found.error < 0.6


def test_what_the_surroundings_add_to_both_ways_never_reaches_a_resampling():
    """Made-up works, of a potential that is set by the far atom. Noise in the first stage forces copies."""

    def ramp(operations, walker, key, now, value):
        own = 100 * operations.whole(walker).x[-1, 0] * (value**2 - now**2)
        return walker, own + 5.0 * (key[1] % 4) * (now == 0)

    with mock.patch.multiple(PocketOperations, raised=ramp, lowered=ramp):
        result = run(walkers=12, renewal="200 ps")
    assert result.effective_sizes[0] < 6 and result.ancestors[0] == 3
    assert result.effective_sizes[1:-1] == pytest.approx([12] * 5)


def test_a_descent_keeps_the_walkers_odds_and_loses_its_free_energy():
    works = np.random.default_rng(0).normal(5, 2, (6, 3))
    works[0, 1], works[1, 2] = np.inf, np.nan
    ended = Descent(works, np.ones((6, 1), bool)).ended()
    totals = sum(ended.retraced(stage) for stage in (1, 2, 3))
    assert logsumexp(-totals) == pytest.approx(np.log(6))
    assert np.ptp(ended.retraced(1)[2:] - works[2:, -1]) == pytest.approx(0, abs=1e-12)
    assert np.isposinf(ended.retraced(1)[:2]).all()


def test_a_descent_that_no_walker_survives_is_an_error():
    with (
        mock.patch.object(PocketOperations, "lowered", lambda _, walker, *rest: (walker, np.inf)),
        pytest.raises(nm.NCMCError, match="No walker has a finite energy"),
    ):
        run(**BRIEF)


def spy(name):
    return mock.patch.object(
        PocketOperations, name, autospec=True, side_effect=getattr(PocketOperations, name)
    )


def test_walkers_come_from_lambda_one_and_retrace_the_schedule():
    options = BRIEF | {"repeats": 1, "first_lambda": 0.1, "lambdas": [0.05, 0.5, 1], "equilibration_steps": 4}
    with spy("propagate") as box, spy("stirred") as rounds, spy("_ramped") as ramps:
        run(**options)
    assert {call.args[3] for call in box.call_args_list} == {1}
    values = [call.args[3] for call in rounds.call_args_list]
    assert values[:8] == [1] * 8 and set(values[8:]) == {0.1}
    assert [call.args[3] for call in ramps.call_args_list[::4]] == [
        (1, 0.5),
        (0.5, 0.1),
        (0.1, 0.5),
        (0.5, 1),
    ]


def test_no_two_stretches_share_their_random_numbers():
    with spy("_path") as paths:
        run(**BRIEF | {"repeats": 2})
    seeds = [tuple(call.args[4].bit_generator.seed_seq.generate_state(2)) for call in paths.call_args_list]
    assert len(set(seeds)) == len(seeds) >= 2 * (8 + 4 * 4)


def test_each_repeat_sets_out_from_a_walker_of_the_last_and_counts_equally():
    finals, advance = [], sampler.advance_in_pockets

    def watched(population, operations, each):
        advance(population, operations, each)
        if population.finished:
            finals.append([operations.whole(walker).x for walker in population.walkers])

    with mock.patch.object(sampler, "advance_in_pockets", watched), spy("propagate") as box:
        result = run(**BRIEF)
    starts = [call.args[1].x for call in box.call_args_list]
    for before, start in zip(finals[:2], starts[1:], strict=True):
        assert any(np.array_equal(start, x) for x in before)
    assert not result.record.log_weights.any()
    assert result.log_z == pytest.approx(result.record.log_zs.mean())


def test_rounds_at_the_first_lambda_end_once_most_walkers_have_changed_state():
    changes = [False] * 10 + [k % 5 == number for number in range(5) for k in range(5)]
    with mock.patch.object(PocketOperations, "changes", side_effect=[[each] for each in changes]) as asked:
        result = run(**BRIEF | {"walkers": 5, "repeats": 1})
    assert (asked.call_count, result.record.turned) == (10 + 4 * 5, [0.8])
    assert "changes of state" not in result.analyze().verdict


def test_a_state_that_sticks_at_the_first_lambda_fails_the_verdict():
    result = run(**BRIEF | LATE | {"conformers": 1, "repeats": 1})
    assert result.record.turned == [0]
    assert any("Only 0% of a repeat's walkers changed" in each for each in result.analyze().advice)


@pytest.mark.parametrize(("step", "stop"), [("lowered", 2), ("lowered", 6), ("stirred", 11), ("raised", 7)])
def test_a_run_that_was_stopped_on_its_way_goes_on_from_there(step, stop, tmp_path):
    options, real = BRIEF | {"repeats": 2}, getattr(PocketOperations, step)
    with spy(step) as needed:
        whole = run(**options)

    def stopping(*given):
        if made.call_count == stop:
            raise KeyboardInterrupt
        return real(*given)

    with mock.patch.object(PocketOperations, step, autospec=True, side_effect=stopping) as made:
        with pytest.raises(KeyboardInterrupt):
            run(**options, output=tmp_path)
        resumed = run(**options, output=tmp_path)
    assert made.call_count <= needed.call_count + options["walkers"]
    assert np.array_equal(resumed.positions._value, whole.positions._value)
    assert np.array_equal(resumed.record.log_zs, whole.record.log_zs)


def test_dask_gives_the_serial_result(dask_client):
    options = BRIEF | {"repeats": 2}
    assert run(**options, scheduler=dask_client).log_z == pytest.approx(run(**options).log_z, abs=1e-3)


def test_the_report_says_so_and_the_folder_takes_no_other_renewal(tmp_path):
    run(**BRIEF, output=tmp_path)
    nm.analyze(tmp_path).write()
    assert "Each walker made a round trip" in (tmp_path / "report.html").read_text()
    with pytest.raises(nm.NCMCError, match=r"different run.*renewal_for"):
        run(**BRIEF, output=tmp_path, renewal_for="walkers")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"renewal": None}, "Give a `renewal`"),
        ({"lambdas": None}, "Give `lambdas`"),
        ({"ramp": False}, "Set `ramp: true`"),
    ],
)
def test_what_cannot_serve_is_refused(options, message):
    with pytest.raises(nm.NCMCError, match=message):
        run(**options)


def test_the_stored_sample_opens_and_takes_another_repeat(tmp_path):
    before, after = with_another_repeat("round_trips", tmp_path)
    assert (len(after.turned), after.count_equally, after.log_zs[0]) == (2, True, *before.log_zs)
