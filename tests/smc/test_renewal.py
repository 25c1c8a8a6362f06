"""Repeats that each get surroundings of their own."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.smc import sampler
from ncmcmove.smc.renewal import renewing_pocket

from helpers import far_charge, toys
from helpers.harness import LIMIT, Estimate
from helpers.stored_smc import with_another_repeat
from validation import smc_checks

OPTIONS = smc_checks.OPTIONS | {
    "pocket": nm.Pocket(radius="0.5 nm", time="0.1 ps"),
    "renewal": "70 ps",
    "equilibration_steps": 0,  # which would move the far charge too
    "snapshots": 1,
    "walkers": 20,
    "conformers": 8,
    "protocol": "unified",
    "lambdas": [0.2, 0.5, 1],
}
BRIEF = {"walkers": 4, "repeats": 3, "renewal": "35 ps"}


def run(**options):
    return nm.SMC(far_charge.model(), smc_checks.TORSION, **OPTIONS | options).run()


def cis(record):
    return Estimate(*record.pooled((np.abs(record.values[..., 0]) < 90).mean(axis=1)))


def test_only_renewed_repeats_find_the_true_share():
    """Catches an error of 0.15 in the population."""
    known, renewed = far_charge.cis_share(), cis(run(repeats=24).record)
    assert renewed.deviation(known) < LIMIT and LIMIT * renewed.error < 0.15
    assert cis(run(repeats=24, renewal=None).record).deviation(known) > LIMIT


@pytest.mark.slow
def test_they_count_equally_and_their_error_holds():
    """Catches an error of 0.05. The control weights them by Z, as repeats without a renewal are."""
    known, record = far_charge.cis_share(), run(repeats=300, seed=2).record
    assert cis(record).deviation(known) < LIMIT and LIMIT * cis(record).error < 0.05
    assert cis(replace(record, renewals=None)).deviation(known) > LIMIT
    # Each starts from the last, so they could be correlated. Three at a time, 90% of the intervals must hold.
    threes = (np.abs(record.values[..., 0]) < 90).mean(axis=1).reshape(-1, 3)
    reach = 4.303 * threes.std(axis=1, ddof=1) / np.sqrt(3)
    assert np.mean(np.abs(threes.mean(axis=1) - known.mean) <= reach) >= 0.9


def test_each_starts_from_a_walker_of_the_last():
    starts, renew = [], sampler.renew

    def watched(population, operations, start):
        starts.append(start.x)
        return renew(population, operations, start)

    with mock.patch.object(sampler, "renew", watched):
        result = run(**BRIEF)
    assert np.array_equal(starts[0], far_charge.model().positions._value)
    for x, earlier in zip(starts[1:], result.record.values, strict=False):
        assert np.abs(earlier - np.degrees(toys.torsion_angle(x, range(4)))).min() < 0.01
    assert len({x[-1, 0] for x in starts}) == 3


def test_the_rule_for_its_pocket_owes_nothing_to_that_walker():
    with mock.patch("ncmcmove.smc.renewal.MoveProvider", wraps=MoveProvider) as made:
        run(**BRIEF)
    start = far_charge.model().positions._value
    assert [np.array_equal(call.kwargs["positions"]._value, start) for call in made.call_args_list] == [
        True
    ] * 3


def test_the_structures_and_log_z_take_the_repeats_equally():
    result = run(**BRIEF | {"walkers": 6})
    log_zs = result.record.log_zs
    assert softmax(log_zs).max() > 0.5
    assert np.unique(result.positions._value[:, -1, 0], return_counts=True)[1].tolist() == [2, 2, 2]
    assert result.log_z == pytest.approx(log_zs.mean())
    assert result.log_z_error == pytest.approx(log_zs.std(ddof=1) / np.sqrt(3))


def test_a_run_that_was_stopped_while_it_renewed_goes_on_from_there(tmp_path, monkeypatch):
    whole, stretch, made = run(**BRIEF), MoveProvider.stretch, []

    def stop_in_the_second(provider, context):
        made.append(provider.stretch_count)
        if len(made) == 11:
            raise KeyboardInterrupt
        return stretch(provider, context)

    monkeypatch.setattr(sampler, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(MoveProvider, "stretch", stop_in_the_second)
    with pytest.raises(KeyboardInterrupt):
        run(**BRIEF, output=tmp_path)
    resumed = run(**BRIEF, output=tmp_path)
    assert made[10:12] == [3, 3] and len(made) == 22
    assert np.array_equal(resumed.positions._value, whole.positions._value)
    with pytest.raises(nm.NCMCError, match=r"different run.*renewal"):
        run(**BRIEF | {"renewal": None}, output=tmp_path)


def test_a_renewal_that_keeps_nothing_gives_no_error_bar():
    options = BRIEF | {"walkers": 30}
    assert run(**options).analyze().converged
    with mock.patch.object(MoveProvider, "_decide", return_value=("rejected", 5.0)):
        analysis = run(**options).analyze()
    assert not analysis.converged
    assert any("A renewal kept only 0%" in each for each in analysis.advice)


@pytest.mark.parametrize(
    ("renewal", "note"), [("none", "All repeats start from the input"), ("5 ps", "so all count equally")]
)
def test_the_report_says_whether_the_repeats_share_their_surroundings(renewal, note, tmp_path):
    run(**BRIEF | {"renewal": renewal}, output=tmp_path)
    nm.analyze(tmp_path).write()
    assert note in (tmp_path / "report.html").read_text()


def test_the_input_is_minimised_with_the_group_in_place():
    smc = nm.SMC(far_charge.model(), smc_checks.TORSION, **OPTIONS | {"minimize": True})
    assert smc._start().x[-1, 0] > far_charge.FAR[0] + 0.1


def test_its_pocket_holds_the_walkers_own():
    pocket = renewing_pocket(nm.Pocket(radius="25 angstrom", around=":LIG"))
    assert pocket.wide.radius > pocket.radius and pocket.around == ":LIG"
    assert pocket.radius._value == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pocket": None}, "Give a `pocket`"),
        ({"renewal": "0 ps"}, "above zero"),
        ({"renewal": "2 min"}, "simulated time"),
        ({"renewal": 500}, "renewal"),
        ({"renewal": "2 nm"}, "renewal"),
    ],
)
def test_a_renewal_that_cannot_serve_is_refused(options, message):
    with pytest.raises(nm.NCMCError, match=message):
        run(**options)


def test_the_stored_sample_opens_and_takes_another_repeat(tmp_path):
    before, after = with_another_repeat("renewed_smc", tmp_path)
    assert (len(after.renewals), after.renewals[0], after.log_zs[0]) == (2, *before.renewals, *before.log_zs)
