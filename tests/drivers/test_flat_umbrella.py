"""One umbrella that flattens the whole circle."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.drivers import flat_walk, umbrella
from ncmcmove.drivers.flooding import GRID
from ncmcmove.drivers.umbrella_profile import Profile
from ncmcmove.drivers.unbiasing import reweigh
from ncmcmove.storage.checkpoint import read_archive
from ncmcmove.testing.systems import KT, Builder

from helpers import torsion_only
from helpers.harness import LIMIT

MOVE, POCKET = nm.TorsionMove(bond=(1, 2)), nm.Pocket(radius="0.5 nm", time="1 ps")
BARRIERS, TILT = (3, 0, 15), (1, np.pi / 2, 2)  # the first of 12 kT


def free_chain():
    """Nothing else couples to its dihedral. Only the true energy has the tilt."""
    toy, places = Builder(), ((0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2))
    toy.residue("LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places, 1)], [(0, 1), (1, 2), (2, 3)])
    for atom in range(4):
        toy.nonbonded.setParticleParameters(atom, 0, 0.26, 0)
    toy.torsions.addTorsion(0, 1, 2, 3, *BARRIERS)
    toy.unknown_force(f"{TILT[2]}*sin(dihedral(p1,p2,p3,p4))", range(4))
    return toy.model()


def walk(flat, **options):
    options = {"pocket": POCKET, "platform": "Reference", "progress": False, "seed": 1} | options
    return nm.umbrella_sampling(free_chain(), MOVE, flat=flat, **options)


def thirds(profile):
    return np.transpose([profile.population(profile.angles % 360 // 120 == k) for k in range(3)])


def test_it_gives_the_wells_of_quadrature_and_the_barriers_between_them(tmp_path):
    """The controls are the cheap energy's even wells, and samples without their weights."""
    profile, terms = walk("2400 ps", output=tmp_path), [BARRIERS, TILT]
    shares, errors = thirds(profile)
    known = [torsion_only.share(terms, 120 * k, 120 * k + 120) for k in range(3)]
    assert (abs(shares - known) < LIMIT * errors).all() and errors.max() < 0.04 and profile.doubt is None
    assert (abs(shares - 1 / 3) > LIMIT * errors).any()

    stored, top = read_archive(tmp_path / "windows.npz"), abs(profile.angles) < 30
    assert np.ptp(stored["learned"] - BARRIERS[2] * np.cos(3 * GRID) / KT) < 4
    unweighted = Profile("", (), reweigh(stored["angles"].ravel(), np.zeros(stored["angles"].size))[0])
    (share, error), (control, its_error) = (each.population(top) for each in (profile, unweighted))
    assert abs(share - torsion_only.share(terms, -30, 30)) < LIMIT * error < share
    assert abs(control - torsion_only.share(terms, -30, 30)) > LIMIT * its_error


def test_it_resumes_under_the_same_umbrella_and_is_kept_apart_from_windows(tmp_path, monkeypatch):
    whole, write = walk("230 ps"), umbrella.write_archive

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(umbrella, "write_archive", write_and_stop)
        walk("230 ps", output=tmp_path)
    monkeypatch.setattr(flat_walk, "Flooding", None)
    assert walk("230 ps", output=tmp_path).shares == pytest.approx(whole.shares)
    assert Profile.read(tmp_path).tours == whole.tours
    for other in None, "1 ns":
        with pytest.raises(nm.NCMCError, match=r"other umbrella windows.*flat \(was 230"):
            walk(other, output=tmp_path)


def test_a_stored_walk_opens_and_needs_no_more_samples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "stored/flat_umbrella", folder := tmp_path / "umbrella")
    stored = Profile.read(folder)
    monkeypatch.setattr(flat_walk.FlatWalk, "angles", None)
    again = walk("230 ps", output=folder)
    assert again.shares == pytest.approx(stored.shares) and again.tours == stored.tours


def test_stored_windows_that_predate_it_resume_as_windows_only(tmp_path):
    options = {"pocket": None, "windows": 30, "steps": 1000, "stiffness": "150 kJ/mol", "output": tmp_path}
    options |= {"friction": "50/ps"}
    first, stored = walk(None, **options), read_archive(tmp_path / "windows.npz")
    del stored["settings"]["flat"]
    umbrella.write_archive(tmp_path / "windows.npz", stored)
    assert np.array_equal(walk(None, **options).shares, first.shares)
    with pytest.raises(nm.NCMCError, match=r"flat \(was None"):
        walk("1 ns", **options | {"pocket": POCKET})


@pytest.mark.parametrize(
    ("flat", "options", "cause"),
    [
        ("1 ns", {"pocket": None}, "needs a pocket"),
        ("100 ps", {}, "too short.*222 ps"),
        ("-1 ns", {}, "too short"),
        ("2 nm", {}, "time"),
        (True, {}, "time"),
    ],
)
def test_bad_input(flat, options, cause):
    with pytest.raises(nm.NCMCError, match=cause):
        walk(flat, **options)


def test_atoms_without_a_mass_are_refused():
    with pytest.raises(nm.NCMCError, match="four atoms that have a mass"):
        nm.umbrella_sampling(torsion_only.model([BARRIERS]), MOVE, pocket=POCKET, flat="1 ns", progress=False)


def wander(seed, steps, stride=0.5, within=None):
    """A walk under an umbrella that flattens three equal wells exactly."""
    angles = np.cumsum(np.random.default_rng(seed).normal(0, stride, steps)) + seed
    angles = within * np.sin(angles) if within else (angles + np.pi) % (2 * np.pi) - np.pi
    shares, tours = reweigh(angles, -4 * np.cos(3 * angles))
    return Profile("", (), shares, tours=tours)


def test_its_errors_have_the_size_of_the_scatter():
    """The control counts each sample as independent."""
    shares, errors = np.transpose([thirds(wander(seed, 5000))[:, 0] for seed in range(100)])
    assert abs(shares.mean() - 1 / 3) < LIMIT * shares.std() / 10
    assert abs(shares.std(ddof=1) / np.sqrt(np.mean(errors**2)) - 1) < LIMIT / 198**0.5
    weights = softmax(-4 * np.cos(3 * np.linspace(-np.pi, np.pi, 5000)))
    assert shares.std(ddof=1) / np.sqrt(2 / 9 * weights @ weights) - 1 > LIMIT / 198**0.5


def test_a_walk_that_does_not_get_around_is_doubted():
    assert wander(1, 5000).doubt is None
    assert "went round its wells" in wander(1, 1500, stride=0.2).doubt
    assert "never reached 120 degrees" in wander(1, 5000, within=2.0).doubt
