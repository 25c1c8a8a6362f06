"""Populations from chains of states, with errors that allow for how seldom the chains cross."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..arrays import Floats, Ints
from ..quiet import quietly

LEAST_TRANSITIONS = 20  # in all
LEAST_CROSSINGS = 10  # into and out of each state that matters
LEAST_SAMPLES = 10  # effective ones
MATTERS = 0.05  # a population
DISAGREEMENT = 0.003  # the chance, for each state, of so large a spread between sound runs


@dataclass(frozen=True)
class Populations:
    """Errors are NaN, and intervals run from 0 to 1, where the chains cannot support any."""

    mean: Floats
    error: Floats
    low: Floats  # of the 95% interval
    high: Floats
    by_run: Floats
    discarded: list[int]  # each run's equilibration
    transitions: int
    converged: bool
    runs_disagree: bool
    length_needed: int  # in all runs together; a lower bound if no chain crossed


def estimate_populations(chains: Sequence[Ints], count: int) -> Populations:
    """Each chain holds state numbers below `count`."""
    series = [np.asarray(chain)[:, None] == np.arange(count) for chain in chains]
    discarded = [_equilibration(indicators) for indicators in series]
    kept = [indicators[first:] for indicators, first in zip(series, discarded, strict=True)]
    lengths, by_run = np.array([len(part) for part in kept]), np.array([part.mean(axis=0) for part in kept])
    mean, total = lengths @ by_run / lengths.sum(), sum(map(len, series))
    crossings = sum((part[1:] != part[:-1]).sum(axis=0) for part in kept)
    transitions = int(np.sum(crossings)) // 2

    # Picking a cut flatters the part that is kept, and may hide a slow crossing, so the whole counts too.
    inefficiency = np.array(
        [
            np.maximum(_inefficiency(whole), _inefficiency(part))
            for whole, part in zip(series, kept, strict=True)
        ]
    )
    markov = 4 * lengths.sum() * mean * (1 - mean) / np.maximum(crossings, 1) - 1
    inefficiency = np.maximum(inefficiency, markov)
    samples = lengths.sum() ** 2 / (lengths @ inefficiency)
    variance = np.maximum(mean * (1 - mean), 1e-12)
    spread = (lengths[:, None] / inefficiency * (by_run - mean) ** 2).sum(axis=0) / variance
    stuck_apart = len(chains) > 1 and not transitions and mean.max() < 1
    disagree = stuck_apart or (
        len(chains) > 1 and stats.chi2.sf(spread.max(), len(chains) - 1) < DISAGREEMENT
    )

    matters = np.max([mean, sum(whole.sum(axis=0) for whole in series) / total], axis=0) >= min(
        MATTERS, mean.max()
    )
    shortfall = max(
        LEAST_TRANSITIONS / max(transitions, 1),
        LEAST_CROSSINGS / max(int(np.asarray(crossings)[matters].min()), 1),
        LEAST_SAMPLES / samples[matters].min(),
    )
    converged = bool(shortfall <= 1 and not disagree)
    known = converged & (mean > 0)
    low, high = _wilson(mean, samples, stats.t.ppf(0.975, np.maximum(crossings, LEAST_CROSSINGS)))
    return Populations(
        mean,
        np.where(known, np.sqrt(variance / samples), np.nan),
        np.where(known, low, 0.0),
        np.where(known, high, 1.0),
        by_run,
        discarded,
        transitions,
        converged,
        bool(disagree),
        math.ceil(total * max(shortfall, 2 if disagree else 1)),
    )


def _equilibration(indicators: np.ndarray) -> int:
    """Frames to drop, by the state that the chain starts in. A cut beyond the middle means no equilibrium."""
    series = indicators[:, indicators[0].argmax()].astype(float)
    if len(series) < 2 * LEAST_TRANSITIONS:
        return 0
    first = quietly("pymbar.timeseries").detect_equilibration(series, nskip=-(-len(series) // 20))[0]
    return int(first) if first <= len(series) // 2 else 0


def _inefficiency(indicators: np.ndarray) -> Floats:
    """Also from block means: fast flipping ends pymbar's sum early, and would hide a slow process."""
    measure, found = quietly("pymbar.timeseries").statistical_inefficiency, np.ones(indicators.shape[1])
    for size in 1, 2 * (len(indicators) // 400 + 1):
        count = len(indicators) // size
        for state, series in enumerate(indicators.T):
            means = series[: count * size].reshape(count, size).mean(axis=1)
            if count > 2 and np.ptp(means) > 0:
                blocked = measure(means, fast=count > 5000) * size * means.var() / series.var()
                found[state] = max(found[state], blocked)
    return found


def _wilson(mean: Floats, samples: Floats, z: Floats) -> tuple[Floats, Floats]:
    pull = z**2 / samples
    half = np.sqrt(pull * mean * (1 - mean) + pull**2 / 4)
    return (mean + pull / 2 - half) / (1 + pull), (mean + pull / 2 + half) / (1 + pull)
