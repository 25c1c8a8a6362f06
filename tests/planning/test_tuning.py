"""The tuner. Its search is judged on a made-up landscape, since real scores depend on the clock."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.cli.config import read_run_file
from ncmcmove.planning.tuning.search import _most_telling, search, successes
from ncmcmove.planning.tuning.search_space import AXES, move_at
from ncmcmove.planning.tuning.trials import Trial, TrialRunner
from ncmcmove.planning.tuning.tuner import Performance, _winner

from helpers import toys
from helpers.commands import invoke, run

FLIP = nm.FlipMove(bond=(8, 9))


def trial_of(chances, seconds=1.0):
    return Trial(list(chances), [np.array(chances)], seconds, [0])


@pytest.mark.parametrize("noise", [1, 30], ids=["often accepted", "seldom"])
def test_the_search_climbs_a_noisy_hill(noise):
    rng, top = np.random.default_rng(0), np.linspace(0.1, 0.9, len(AXES))

    def trial(point, snapshots, seconds, shares):
        return trial_of(np.exp(-4 * np.sum((point - top) ** 2) - rng.exponential(noise, 30)))

    centre = search(SimpleNamespace(rng=rng, trial=trial), lambda point: point, [None] * 3, math.inf, list)
    assert np.sum((centre - top) ** 2) < 0.3 * np.sum((0.5 - top) ** 2)


def test_one_lucky_attempt_does_not_beat_a_steady_rate_but_nine_do():
    lucky, steady = trial_of([0.5] + [1e-9] * 99), trial_of([1e-3] * 100)
    assert np.argmax(successes([lucky, steady])) == 1
    assert np.argmax(successes([lucky] * 9 + [steady])) == 0


def test_most_of_the_time_goes_to_the_snapshots_on_which_a_move_can_pass():
    rng = np.random.default_rng(0)
    shares = np.mean([_most_telling(np.array([0, 0.1, 1e-5, 0, 0.03]), rng) for _ in range(200)], axis=0)
    assert shares[1] > shares[4] > 0.25 and shares.min() > 0


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=len(AXES), max_size=len(AXES)))
def test_every_point_is_a_valid_move_that_a_run_file_can_hold(point):
    model = toys.pocket()
    structure = Structure(model.topology, model.system, np.array(model.positions._value))
    move = move_at(np.array(point), FLIP, nm.Protocol(), nm.Freeze(), structure)
    assert nm.moves.parse_move(move.to_dict()).to_dict() == move.to_dict()
    bare = move_at(np.array(point), FLIP, nm.Protocol.paper(), nm.Freeze(), structure)
    assert bare.protocol.soft_charges


def test_settings_that_often_fail_lose_to_slower_ones():
    model = toys.pocket()
    sampler = nm.Sampler(model, FLIP, engine="local", seed=1, platform="Reference", progress=False)
    runner, frames = TrialRunner(sampler, 2), [(toys.positions_of(sampler.context), None)]
    sound, exploding = (
        runner.trial(FLIP.replace(protocol=nm.Protocol(lambda_steps=200, timestep=step)), frames, 0.05)
        for step in ("1 fs", "90 fs")
    )
    assert (sound.failed_share, exploding.failed_share) == (0, 1)
    slow, quick = Performance(FLIP, 0.1, 0.01, 1, 10, 5), Performance(FLIP, 0.5, 0.01, 1, 10, 50)
    assert _winner([slow, quick]) is quick
    assert _winner([slow, quick._replace(failed_share=0.2)]) is slow


def test_a_trial_measures_the_acceptance_of_real_attempts():
    model, options = toys.pocket(), {"protocol": nm.Protocol(lambda_steps=20), "engine": "local", "seed": 1}
    move = nm.TorsionMove(bond=(8, 9))
    sampler = nm.Sampler(model, move, platform="Reference", progress=False, **options)
    start = sampler.context.getState(getPositions=True)
    x, flips = toys.positions_of(sampler.context), []
    for _ in range(1500):
        sampler.context.setState(start)
        flips.append(math.isfinite(sampler.provider.attempt(sampler.context).correction))
    passing = np.array(TrialRunner(sampler, 2).trial(move, [(x, None)], 1.0).passing)
    error = math.sqrt(np.var(flips) / len(flips) + passing.var() / len(passing))
    assert 0.05 < np.mean(flips) < 0.95
    assert abs(passing.mean() - np.mean(flips)) < 4 * error


def test_the_command_writes_a_run_file_that_runs(tmp_path):
    moves = [{"type": "torsion", "bond": [":2@CA", ":2@C"]}, {"type": "torsion", "bond": [":2@N", ":2@CA"]}]
    run(tmp_path, moves=moves, iterations=1)
    result = invoke("tune", tmp_path / "job.yaml", "--budget", "3 s")
    assert result.exit_code == 0, result.output
    assert result.output.count("transitions an hour") == 4
    tuned = read_run_file(tmp_path / "job-tuned.yaml")
    assert all(move.protocol is not None and move.freeze is not None for move in tuned.moves)
    assert invoke("run", tmp_path / "job-tuned.yaml").exit_code == 0

    written = (tmp_path / "job-tuned.yaml").read_bytes()
    again = invoke("tune", tmp_path / "job.yaml", "--budget", "3 s")
    assert (again.exit_code, "exists already" in again.output) == (2, True)
    assert (tmp_path / "job-tuned.yaml").read_bytes() == written


@pytest.mark.parametrize(
    ("options", "message"),
    [({"budget": "2 ns"}, "time on the clock"), ({"snapshots": []}, "three snapshots")],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(nm.NCMCError, match=message):
        nm.tune(toys.pocket(), FLIP, platform="Reference", progress=False, **options)
