"""Umbrella sampling's errors, its estimator, and its folders."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import ncmcmove as nm
from ncmcmove.core.quiet import quietly
from ncmcmove.drivers import umbrella
from ncmcmove.storage.checkpoint import read_archive
from ncmcmove.testing.systems import KT

from helpers import torsion_only
from helpers.harness import LIMIT

OPTIONS = {"friction": "50/ps", "platform": "Reference", "progress": False, "seed": 1}


def three_wells(**options):
    return nm.umbrella_sampling(
        torsion_only.model([(3, 0, 8)]), nm.TorsionMove(bond=(1, 2)), **OPTIONS | options
    )


def thirds(profile):
    return np.transpose([profile.population(profile.angles % 360 // 120 == k) for k in range(3)])


@pytest.mark.slow
def test_errors_fall_as_the_square_root_of_the_steps(monkeypatch):
    """Twenty times the steps should give 4.5 times less."""
    options = {"stiffness": "1000 kJ/mol", "windows": 48}
    (_, short), (shares, long) = (thirds(three_wells(steps=steps, **options)) for steps in (2000, 40_000))
    assert short.mean() / long.mean() > 2.5
    assert (abs(shares - 1 / 3) < LIMIT * long).all()

    monkeypatch.setattr(umbrella, "_INTERVAL", 10**6)  # the control: 200 samples, whatever the length
    assert short.mean() / thirds(three_wells(steps=40_000, **options))[1].mean() < 2.5


def test_the_profile_is_pymbars_and_longer_windows_keep_more_samples(tmp_path):
    profile = three_wells(steps=3000, windows=18, stiffness="100 kJ/mol", output=tmp_path)
    angles, centres = read_archive(tmp_path / "windows.npz")["angles"], np.pi + np.arange(18) * np.pi / 9
    assert angles.shape == (18, 240)
    biases = 50 / KT * np.angle(np.exp(1j * (angles.ravel() - centres[:, None]))) ** 2
    free = quietly("pymbar").MBAR(biases, np.full(18, 240)).f_k
    weights = softmax(-logsumexp(free[:, None] - biases, axis=0))
    expected = np.histogram(angles.ravel(), umbrella.BINS, (-np.pi, np.pi), weights=weights)[0]
    assert profile.shares[0] == pytest.approx(expected, rel=0.01)


def test_a_folder_begun_with_200_samples_a_window_resumes(tmp_path, monkeypatch, caplog):
    options, write = {"steps": 2600, "windows": 12, "stiffness": "80 kJ/mol"}, umbrella.write_archive

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(umbrella, "_INTERVAL", 10**6)
        patch.setattr(umbrella, "write_archive", write_and_stop)
        three_wells(output=tmp_path, **options)
    first = read_archive(tmp_path / "windows.npz")["angles"]
    assert three_wells(output=tmp_path, **options).shares[0].sum() == pytest.approx(1)
    angles = read_archive(tmp_path / "windows.npz")["angles"]
    assert angles.shape == (12, 200) and np.array_equal(angles[:1], first)
    assert "begun with 200 samples" in caplog.text
