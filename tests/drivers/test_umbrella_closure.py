"""Umbrella windows' errors, and whether they close the circle, on samples drawn from known densities."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.drivers.umbrella_profile import PROFILE, Profile
from ncmcmove.drivers.unbiasing import Joined, unbias

from helpers import torsion_only
from helpers.harness import LIMIT

CENTRES, SPRING = np.arange(24) * np.pi / 12, 60


def three_wells(seed, slip=0.0, samples=400, shifts=0.0):
    """Crossing the barrier at 0 costs `slip` kT that never comes back, as in a pocket that lags."""
    rng, angles = np.random.default_rng(seed), []
    offsets = np.linspace(-1, 1, 4001)
    for centre in CENTRES:
        at = (centre + np.pi) % (2 * np.pi) - np.pi + offsets
        energies = 2 * np.cos(3 * at) + SPRING / 2 * offsets**2 + slip * np.clip(at + 0.5, 0, 1)
        angles.append(rng.choice(at, samples, p=softmax(-energies)))
    angles = (np.array(angles) + shifts + np.pi) % (2 * np.pi) - np.pi
    return Profile("three wells", (0, 1, 2, 3), **unbias(angles, CENTRES, SPRING)._asdict())


def slowly_pushed(seed, samples=2000):
    """A hidden torque of 1 kT a radian forgets itself in a tenth of a window. It favours no well."""
    memory = np.exp(-10 / samples)
    noise = np.random.default_rng([1, seed]).normal(size=(len(CENTRES) + 1) * samples)
    torques = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[samples:]
    return three_wells(seed, samples=samples, shifts=torques.reshape(-1, samples) / SPRING)


def first_well(profile):
    return profile.population(abs(profile.angles - 60) < 60)


def test_windows_at_equilibrium_close_within_an_error_of_the_right_size():
    profiles = [three_wells(seed) for seed in range(12)]
    scores = np.array([each.closure.gap / each.closure.error for each in profiles])
    assert abs(scores.mean()) < LIMIT / 12**0.5 and 0.5 < scores.std(ddof=1) < 1.6
    assert not any(each.doubt for each in profiles)


def test_errors_of_populations_have_the_right_size_and_scatter_little():
    """The control takes one deal of the blocks, whose nine degrees of freedom scatter by 24%."""
    profiles = [three_wells(seed) for seed in range(30)]
    shares, errors = np.transpose([first_well(each) for each in profiles])
    assert abs(shares.std(ddof=1) / errors.mean() - 1) < LIMIT / 58**0.5
    single = np.array([first_well(Profile("", (), each.shares[:11]))[1] for each in profiles])
    # Errors grow with the share, so that part of their scatter is taken out.
    scatter, control = (np.log(each / shares / (1 - shares)).std() for each in (errors, single))
    assert scatter < 0.17 < control


def test_errors_cover_a_motion_as_slow_as_a_block():
    """The control has the tenths alone. Three shares that sum to 1 give two degrees of freedom."""
    profiles = [replace(slowly_pushed(seed), closure=None) for seed in range(60)]

    def scatter_over_error(profiles):
        found = [each.population(each.angles % 360 // 120 == k) for each in profiles for k in range(3)]
        shares, errors = np.transpose(found)
        return np.sqrt(np.mean((shares - 1 / 3) ** 2) / np.mean(errors**2))

    ratio, control = map(scatter_over_error, (profiles, [replace(each, widening=1) for each in profiles]))
    assert abs(ratio - 1) < LIMIT / (2 * 2 * len(profiles)) ** 0.5 < control - 1
    assert sum("outlasts" in (each.doubt or "") for each in profiles) > len(profiles) / 2


def test_a_slip_is_measured_and_the_errors_grow_to_cover_it():
    profile = three_wells(1, slip=4)
    assert abs(profile.closure.gap - 4) < LIMIT * profile.closure.error < profile.closure.gap
    assert "not at equilibrium" in profile.doubt
    (share, error), (_, plain) = map(first_well, (profile, Profile("", (), profile.shares)))
    assert LIMIT * plain < abs(share - 1 / 3) < 3 * error


def test_the_closure_is_stored_and_a_file_without_one_opens(tmp_path):
    (profile := three_wells(1, slip=4)).save(tmp_path)
    assert first_well(Profile.read(tmp_path)) == pytest.approx(first_well(profile))
    stored = json.loads((tmp_path / PROFILE).read_text())
    del stored["closure"]
    stored.pop("widening", None)
    (tmp_path / PROFILE).write_text(json.dumps(stored))
    older = Profile.read(tmp_path)
    assert older.doubt is None and older.shares == pytest.approx(profile.shares)
    assert first_well(older) == pytest.approx(first_well(Profile("", (), profile.shares)))


def test_stored_windows_keep_their_widening_and_need_no_more_samples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "stored/umbrella_windows", folder := tmp_path / "umbrella")
    stored = Profile.read(folder)
    monkeypatch.setattr("ncmcmove.drivers.umbrella._Walk._angles", None)
    options = {"windows": 12, "steps": 2000, "stiffness": "20 kJ/mol", "platform": "Reference"}
    model, move = torsion_only.model([(3, 0, 2)]), nm.TorsionMove(bond=(1, 2))
    again = nm.umbrella_sampling(model, move, friction="50/ps", output=folder, progress=False, **options)
    assert stored.widening > 1 and again.widening == pytest.approx(stored.widening)
    assert first_well(again) == pytest.approx(first_well(stored), rel=1e-4)


def test_the_run_and_the_report_tell_of_it(tmp_path, monkeypatch, caplog):
    slipped, model, move = (
        three_wells(1, slip=4),
        torsion_only.model([(3, 0, 8)]),
        nm.TorsionMove(bond=(1, 2)),
    )
    options = {"platform": "Reference", "progress": False, "seed": 1}
    joined = Joined(slipped.shares, slipped.closure, slipped.widening)
    monkeypatch.setattr("ncmcmove.drivers.umbrella.unbias", lambda *_: joined)
    nm.umbrella_sampling(model, move, windows=6, steps=200, output=tmp_path / "umbrella", **options)
    assert slipped.doubt in caplog.text
    nm.Sampler(model, move, md_steps=5, output=tmp_path / "run", **options).run(10)
    assert slipped.doubt in nm.analyze(tmp_path / "run", reference=tmp_path / "umbrella").advice
