"""The cross-entropy method, which averages over the best of a generation and so forgives noisy scores."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats
from ..moves import Move
from .space import AXES
from .trials import Bench, Snapshot, Trial

GENERATIONS, POPULATION, PARENTS = 8, 14, 4
SNAPSHOTS_A_GENERATION = 3
ENOUGH_SUCCESSES = 6.0  # effective ones


def rates(trials: Sequence[Trial]) -> Floats:
    """Changes of state a second of switching. True energies are left out: each change needs one anyway.

    Where acceptance is so low that one lucky attempt would decide, a power mean takes the place of the mean,
    with the highest power at which the better trials rest on several attempts.
    """
    for power in 1.0, 0.7, 0.5, 0.35, 0.25:
        tempered = [trial.chances**power for trial in trials]
        successes = [chances.sum() ** 2 / max(float(chances @ chances), 1e-300) for chances in tempered]
        if np.quantile(successes, 0.75) >= ENOUGH_SUCCESSES:
            break
    means = np.array([chances.mean() ** (1 / power) for chances in tempered])
    return means / [trial.cost for trial in trials]


def _most_telling(promise: Floats, rng: np.random.Generator) -> Floats:
    """Shares of a trial's time. A hard move passes on few snapshots, and only those tell settings apart."""
    weights = np.sqrt(promise) + 0.02 * np.sqrt(promise.max()) + 1e-30
    count = min(SNAPSHOTS_A_GENERATION, len(weights))
    chosen = rng.choice(len(weights), count, replace=False, p=weights / weights.sum())
    return weights * np.isin(np.arange(len(weights)), chosen) / weights[chosen].sum()


def search(
    bench: Bench,
    move_at: Callable[[Floats], Move],
    snapshots: Sequence[Snapshot],
    deadline: float,
    on_trial: Callable[[], None],
) -> list[Move]:
    """The last generation's centre and its best member."""
    centre, spread, finalists = np.full(len(AXES), 0.5), np.full(len(AXES), 0.28), list[Floats]()
    passed, tried = np.zeros((2, len(snapshots)))
    for generations_left in range(GENERATIONS, 0, -1):
        # Pairs of opposite steps cancel much of the noise along the axes that matter little.
        steps = bench.rng.normal(0, spread, (POPULATION // 2, len(AXES)))
        points = np.clip(centre + np.stack([steps, -steps], axis=1).reshape(POPULATION, -1), 0, 1)
        shares = _most_telling(passed / tried, bench.rng) if tried.all() else np.ones(len(snapshots))
        used = np.flatnonzero(shares)
        shared = [snapshots[k] for k in used]
        seconds, trials = (
            0.8 * (deadline - time.perf_counter()) / generations_left / POPULATION,
            list[Trial](),
        )
        for point in points:
            if trials and time.perf_counter() > deadline:
                break
            trials.append(bench.trial(move_at(point), shared, seconds, shares=shares[used]))
            np.add.at(passed, used[trials[-1].snapshots], [each.mean() for each in trials[-1].leaving])
            np.add.at(tried, used[trials[-1].snapshots], 1)
            on_trial()
        if finalists and len(trials) < POPULATION:
            break
        best = points[np.argsort(-rates(trials))[:PARENTS]]
        weights = np.log(PARENTS + 0.5) - np.log(np.arange(1, len(best) + 1))
        spread = np.sqrt(0.7 * spread**2 + 0.2 * np.average((best - centre) ** 2, axis=0, weights=weights))
        centre = np.average(best, axis=0, weights=weights)
        finalists = [centre, best[0]]
    return [move_at(point) for point in finalists]
