"""The algorithm for walkers with pockets: short steps in lambda, and resampling only when it is due."""

import math
from time import perf_counter

import numpy as np
from scipy.special import logsumexp

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.smc.population import Population, Stage
from ncmcmove.smc.stages import SMALLEST_STEP, Each, systematic_resampling
from ncmcmove.smc.walkers import RESAMPLING, Walker, WalkerOperations

RESAMPLE_BELOW = 0.5  # of the walkers, in effective size; every resampling loses ancestors
_FIRST_STEP = 0.02
_LADDER = 2 ** (np.arange(-8, 7) / 4)  # the steps that are tried, as multiples of the last


def advance_in_pockets(population: Population, operations: WalkerOperations, each: Each) -> None:
    """One stage. The population changes only at its end."""
    began, settings, number = perf_counter(), operations.settings, len(population.stages) + 1
    walkers, ancestors, log_weights = population.walkers, population.ancestors, population.log_weights
    descent = population.descent
    if not len(ancestors):
        walkers, ancestors = _first_walkers(list(population.snapshots), settings.walkers, each)
        log_weights = np.full(settings.walkers, -math.log(settings.walkers))

    now, last = max(population.value, settings.first_lambda), population.value == 1
    if last:
        value, rises = 1.0, np.array(each("mismatch", [(walker,) for walker in walkers]))
    else:
        value, rises = _next_step(population, walkers, log_weights, operations, each)
    works, kept = rises, list[bool]()
    if settings.ramp and not last:
        found = each("raised", [(walker, (number, k), now, value) for k, walker in enumerate(walkers)])
        walkers, works = [walker for walker, _ in found], np.array([work for _, work in found])
        kept = np.isfinite(works).tolist()
        works = works + (descent.retraced(number) if descent else 0)
    log_weights = log_weights + np.nan_to_num(-works, nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(gain := float(logsumexp(log_weights))):
        raise NCMCError(
            f"No walker has a finite energy at lambda {value:.3g}. Minimise first, or use the split protocol."
        )
    log_weights = log_weights - gain
    size = float(np.exp(-logsumexp(2 * log_weights)))
    if last or size < RESAMPLE_BELOW * settings.walkers:
        rng = operations.rng(RESAMPLING, number)
        parents = systematic_resampling(np.exp(log_weights), settings.walkers, rng)
        walkers, ancestors, rises = [walkers[k] for k in parents], ancestors[parents], rises[parents]
        descent = descent and descent.resampled(parents)
        log_weights = np.full(settings.walkers, -math.log(settings.walkers))

    while not last and len(kept) < settings.most_rounds * settings.walkers:
        if kept:
            later = _rises(walkers, now, np.array([value]), each)[:, 0]
            if _correlation(rises, later) <= settings.correlation:
                break
        calls = [(walker, (number, len(kept) + k), value) for k, walker in enumerate(walkers)]
        found = each("stirred", calls)
        walkers, kept = [walker for walker, _ in found], kept + [was_kept for _, was_kept in found]
    if last and settings.final_steps:
        operations.begin(number)
        wholes = enumerate(map(operations.whole, walkers))
        walkers = each("propagate", [(w, (number, 0, k), None, settings.final_steps) for k, w in wholes])

    population.walkers, population.ancestors, population.log_weights = walkers, ancestors, log_weights
    population.descent = descent
    population.snapshots = {
        origin: population.snapshots[origin] for origin in sorted({w.origin for w in walkers} - {-1})
    }
    counts = len(np.unique(ancestors)), len(kept) // settings.walkers
    share = float(np.mean(kept)) if kept else None
    population.stages.append(
        Stage(value, population.log_z + gain, size, *counts, perf_counter() - began, share)
    )
    population.finished = last


def _first_walkers(origins: list[int], count: int, each: Each) -> tuple[list[Walker], Ints]:
    """With the number of each one's ancestor."""
    counts = np.diff(np.arange(len(origins) + 1) * count // len(origins)).tolist()
    chains = each("offspring", list(zip(origins, counts, strict=True)))
    walkers, new = zip(*(each for chain in chains for each in chain), strict=True)
    return list(walkers), np.cumsum(new)


def _rises(walkers: list[Walker], now: float, values: Floats, each: Each) -> Floats:
    energies = np.array(each("coupled", [(walker, np.append(now, values)) for walker in walkers]))
    return energies[:, 1:] - energies[:, :1]


def _next_step(
    population: Population,
    walkers: list[Walker],
    log_weights: Floats,
    operations: WalkerOperations,
    each: Each,
) -> tuple[float, Floats]:
    """The furthest lambda at which the mean factor on the weights is still `overlap` of the largest."""
    settings = operations.settings
    *earlier, now = settings.first_lambda, *(stage.value for stage in population.stages)
    if fixed := [value for value in settings.lambdas or () if value > now]:
        return fixed[0], _rises(walkers, now, np.array(fixed[:1]), each)[:, 0]
    step = now - earlier[-1] if earlier else _FIRST_STEP
    while True:
        values = np.unique(np.minimum(now + step * _LADDER, 1.0))
        rises = _rises(walkers, now, values, each)
        factors = np.nan_to_num(-rises, nan=-np.inf)
        overlaps = logsumexp(log_weights[:, None] + factors, axis=0) - factors.max(axis=0)
        count = int(np.cumprod(overlaps >= math.log(settings.overlap)).sum())
        if count or step < SMALLEST_STEP:
            return float(values[max(count - 1, 0)]), rises[:, max(count - 1, 0)]
        step = (values[0] - now) / _LADDER[-1]


def _correlation(first: Floats, second: Floats) -> float:
    """Of ranks, since one clash would outweigh all other walkers."""
    if not (np.ptp(first) and np.ptp(second)):
        return 0.0
    return abs(float(np.corrcoef(first.argsort().argsort(), second.argsort().argsort())[0, 1]))
