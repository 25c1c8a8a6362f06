"""Fits one smooth hill to all the trials so far, and draws the next ones around its top.

A hard move gives a trial only a few successes, too few to rank it. The fit pools them all.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from ncmcmove.core.arrays import Floats
from ncmcmove.moves import Move
from ncmcmove.planning.tuning.search_space import AXES
from ncmcmove.planning.tuning.trials import Snapshot, Trial, TrialRunner

GENERATIONS, POPULATION = 8, 16
SNAPSHOTS_A_GENERATION = 3
ENOUGH_SUCCESSES = 8.0  # effective ones, in all
FIRST_SPREAD, LAST_SPREAD = 0.22, 0.12  # of the points around the top, in the unit cube
_CURVATURE = 5.0  # a first guess: a third of an axis away from the top, the log rate is 0.5 lower
_DRIFT = 0.25  # how far from the start the top is expected
_SHAPE = 3.0  # of the negative binomial, whose scatter beyond counting stands for all that a hill is not


def successes(trials: Sequence[Trial]) -> Floats:
    """The changes of state that each trial could expect.

    Where one lucky attempt would decide, small chances count for more, by the highest power at which several
    attempts have a say. That is a last resort, since it favours long switches, whose work varies less.
    """
    for power in 1.0, 0.7, 0.5, 0.35, 0.25:
        tempered = [trial.chances**power for trial in trials]
        pooled = np.concatenate(tempered)
        if pooled.sum() ** 2 >= ENOUGH_SUCCESSES * (pooled @ pooled):
            break
    # In units of a typical success, so that they scatter as counts do.
    unit = (pooled @ pooled) / pooled.sum() if pooled @ pooled > 0 else 1.0
    return np.array([chances.sum() for chances in tempered]) / unit


def hilltop(points: Floats, counts: Floats, seconds: Floats, generations: Floats, start: Floats) -> Floats:
    """The log rate is a parabola on each axis, at a height of its own for each generation's snapshots."""
    axes, member = len(start), generations[:, None] == np.unique(generations)

    def misfit(guess: Floats) -> tuple[float, Floats]:
        top, steepness, heights = np.split(guess, [axes, 2 * axes])
        offsets, curvatures = points - top, _CURVATURE * np.exp(steepness)
        log_means = np.log(seconds) + member @ heights - offsets**2 @ curvatures
        log_sums = np.logaddexp(log_means, np.log(_SHAPE))
        slopes = (counts + _SHAPE) * np.exp(log_means - log_sums) - counts
        value = (counts + _SHAPE) @ log_sums - counts @ log_means
        value += (np.sum((top - start) ** 2) / _DRIFT**2 + steepness @ steepness) / 2
        gradient = [
            2 * curvatures * (slopes @ offsets) + (top - start) / _DRIFT**2,
            steepness - curvatures * (slopes @ offsets**2),
            slopes @ member,
        ]
        return value, np.concatenate(gradient)

    heights = np.log((counts @ member + 1e-3) / (seconds @ member))
    bounds = [(0, 1)] * axes + [(None, None)] * axes + [(h - 5, h + 30) for h in heights]
    guess = np.concatenate([start, 0 * start, heights])
    return minimize(misfit, guess, jac=True, bounds=bounds).x[:axes]


def _most_telling(promise: Floats, rng: np.random.Generator) -> Floats:
    """Shares of a trial's time. A hard move passes on few snapshots, and only those tell settings apart."""
    weights = np.sqrt(promise) + 0.02 * np.sqrt(promise.max()) + 1e-30
    count = min(SNAPSHOTS_A_GENERATION, len(weights))
    chosen = rng.choice(len(weights), count, replace=False, p=weights / weights.sum())
    return weights * np.isin(np.arange(len(weights)), chosen) / weights[chosen].sum()


def search(
    bench: TrialRunner,
    move_at: Callable[[Floats], Move],
    snapshots: Sequence[Snapshot],
    deadline: float,
    on_trial: Callable[[], None],
) -> Move:
    """For the most changes of state a second of switching. Each change needs one true energy anyway."""
    top = start = np.full(len(AXES), 0.5)
    points, trials, generations = list[Floats](), list[Trial](), list[int]()
    passed, tried = np.zeros((2, len(snapshots)))
    for generation, spread in enumerate(np.linspace(FIRST_SPREAD, LAST_SPREAD, GENERATIONS)):
        shares = _most_telling(passed / tried, bench.rng) if tried.all() else np.ones(len(snapshots))
        used = np.flatnonzero(shares)
        shared = [snapshots[k] for k in used.tolist()]
        seconds = 0.8 * (deadline - time.perf_counter()) / (GENERATIONS - generation) / POPULATION
        # Pairs of opposite steps cancel much of the noise along the axes that matter little.
        steps = bench.rng.normal(0, spread, (POPULATION // 2, len(AXES)))
        for point in np.clip(top + np.stack([steps, -steps], axis=1).reshape(POPULATION, -1), 0, 1):
            if trials and time.perf_counter() > deadline:
                break
            trial = bench.trial(move_at(point), shared, seconds, shares=shares[used])
            np.add.at(passed, used[trial.snapshots], [each.mean() for each in trial.leaving])
            np.add.at(tried, used[trial.snapshots], 1)
            points, trials, generations = [*points, point], [*trials, trial], [*generations, generation]
            on_trial()
        times = np.array([trial.seconds for trial in trials])
        top = hilltop(np.array(points), successes(trials), times, np.array(generations), start)
    return move_at(top)
