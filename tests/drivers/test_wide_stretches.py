"""Stretches that move what is around the pocket, and the verdict without them."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.analysis.surroundings import LEAST_TIME
from ncmcmove.drivers import pocket_windows
from ncmcmove.ncmc.attempt import Stretch
from ncmcmove.storage import OutputFolder
from ncmcmove.storage.checkpoint import read_archive, write_archive

from helpers import remainder, toys
from helpers.harness import LIMIT, Estimate, estimate
from helpers.rotor_runs import ROTOR, run
from validation import pocket_checks

HALVES = {ROTOR: {"cis": ["-90 deg", "90 deg"], "trans": ["90 deg", "-90 deg"]}}


def chain(pocket, folder, iterations):
    options = {"pocket": pocket, "md_steps": 0, "moves_per_iteration": 1}
    return run(remainder.model(), remainder.FLIP, folder, iterations, **options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp(name) for name in ("NARROW", "WIDE")}
    for name, folder in folders.items():
        chain(getattr(remainder, name), folder, 1500)
    return {name: nm.analyze(folder, states=HALVES) for name, folder in folders.items()}


def cis(result):
    return estimate(np.abs(result.runs[0].frames(ROTOR)[:, 0]) < 90)


def test_only_wide_stretches_find_the_true_share_and_the_verdict_tells_which(results):
    """Catches an error of 0.1 in the population. The control is the pocket alone."""
    known, wide, narrow = Estimate(remainder.cis_share(), 0.0), results["WIDE"], results["NARROW"]
    assert cis(wide).deviation(known) < LIMIT and LIMIT * cis(wide).error < 0.1
    assert cis(narrow).deviation(known) > LIMIT
    assert wide.findings[ROTOR].surroundings.free_time > LEAST_TIME
    assert narrow.converged and not narrow.surroundings_renewed
    assert "the solute around the pocket moved for 0 ps" in narrow.verdict
    assert any(text.endswith("pocket.wide=true") for text in narrow.advice)


@pytest.mark.slow
@pytest.mark.parametrize("hard_radius", [False, True])
def test_ideal_solvent_keeps_its_density_unless_their_edge_is_hard(hard_radius):
    (row,) = pocket_checks.ideal_solvent(3000, hard_radius, wide=True)
    assert row.passed, row


def test_a_run_with_too_few_wide_stretches_is_told_to_go_on(tmp_path):
    pocket = remainder.NARROW.replace(time="1 ps", wide={"radius": "1.8 nm", "time": "1 ps", "every": 10})
    chain(pocket, tmp_path, 200)
    result = nm.analyze(tmp_path, states=HALVES)
    assert result.converged and not result.surroundings_renewed
    (advice,) = (text for text in result.advice if "the solute around the pocket" in text)
    assert advice.command.startswith("sampler.run(")


def test_they_come_by_number_and_a_run_resumes_bit_for_bit(tmp_path):
    whole = chain(remainder.WIDE, None, 6)
    chain(remainder.WIDE, tmp_path, 3)
    resumed = chain(remainder.WIDE, tmp_path, 3)
    assert np.array_equal(resumed.positions._value, whole.positions._value)
    stretches = OutputFolder(tmp_path).stretches()
    assert [each.time for each in stretches] == [0.4, 1] * 3
    assert [each.radius > 1.5 for each in stretches] == [False, True] * 3
    with pytest.raises(nm.NCMCError, match=r"different run.*pocket\.wide"):
        chain(remainder.NARROW, tmp_path, 1)


def test_a_run_that_was_stored_without_the_key_goes_on_without_them(tmp_path):
    chain(remainder.NARROW, tmp_path, 2)
    folder = OutputFolder(tmp_path)
    del folder.checkpoint.settings["pocket"]["wide"]
    folder.save(replace(folder.checkpoint))
    with pytest.raises(nm.NCMCError, match=r"different run.*pocket\.wide"):
        chain(remainder.WIDE, tmp_path, 1)
    assert chain(remainder.NARROW, tmp_path, 1).iteration == 3


def test_so_do_stored_umbrella_windows(tmp_path, monkeypatch):
    def umbrella(pocket):
        options = {"windows": 8, "steps": 200, "stiffness": "15 kJ/mol", "platform": "Reference", "seed": 1}
        options |= {"pocket": pocket, "output": tmp_path, "progress": False}
        return nm.umbrella_sampling(toys.pocket(), nm.FlipMove(bond=(8, 9)), **options)

    monkeypatch.setattr(pocket_windows, "_FEWEST_STRETCHES", 4)
    first, stored = umbrella(remainder.NARROW), read_archive(tmp_path / "windows.npz")
    del stored["settings"]["pocket"]["wide"]
    write_archive(tmp_path / "windows.npz", stored)
    with pytest.raises(nm.NCMCError, match=r"other umbrella windows.*pocket\.wide"):
        umbrella(remainder.WIDE)
    assert np.array_equal(umbrella(remainder.NARROW).shares, first.shares)


@pytest.mark.parametrize(
    ("outcome", "atoms", "radius", "confined"),
    [
        ("accepted", 900, 1.2, 5),
        ("rejected", 900, 1.2, 0),
        ("accepted", 2600, 1.2, 0),
        ("accepted", 900, 2, 0),
    ],
)
def test_a_stretch_is_confined_unless_it_reaches_far_or_is_as_large_as_the_solute(
    outcome, atoms, radius, confined
):
    assert Stretch(0, outcome, 5.0, atoms, radius, 0.0, 1.0).confined_time(2600) == confined


@pytest.mark.parametrize(("text", "every"), [("true", 3), ("{Every: 5}", 5), ("false", None), ("none", None)])
def test_a_run_file_switches_them_on_or_off(text, every):
    pocket = nm.Pocket.parse(yaml.safe_load(f"wide: {text}"))
    assert (pocket.wide and pocket.wide.every) == every
    assert nm.Pocket.parse(pocket.to_dict()).wide == pocket.wide


@pytest.mark.parametrize(
    ("wide", "message"),
    [
        ({"radius": "1 nm"}, "10 angstrom, must be more than the pocket's 12"),
        ({"every": 0}, r"wide\.every"),
        ({"time": "0 ps"}, r"wide\.time: It must be greater than zero"),
        ({"radios": "3 nm"}, "Unknown key.*radius"),
    ],
)
def test_bad_settings_are_named(wide, message):
    with pytest.raises(nm.NCMCError, match=message):
        nm.Pocket(wide=wide)


def test_smc_refuses_them():
    with pytest.raises(nm.NCMCError, match="SMC has no wide stretches"):
        nm.SMC(remainder.model(), nm.TorsionMove(bond=(1, 2)), pocket=remainder.WIDE)
