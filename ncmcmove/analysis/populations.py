"""Populations from chains of states, with errors that allow for how seldom the chains cross."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ncmcmove.analysis.verdict import LEAST_CROSSINGS, LEAST_SLOW_SAMPLES, Verdict, judge
from ncmcmove.core.arrays import Floats, Ints

_LEAST_FREEDOM = 4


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
    return populations_of(judge(chains, count))


def populations_of(verdict: Verdict) -> Populations:
    """With the errors that the verdict supports. A rare state that was seldom visited gets none."""
    mixing = verdict.mixing
    mean, samples, crossings = mixing.mean, mixing.samples / (1 + mixing.bias**2), mixing.crossings
    known = verdict.converged & (crossings >= LEAST_CROSSINGS)
    low, high = interval(mean, samples, degrees_of_freedom(verdict))
    return Populations(
        mean,
        np.where(known, np.sqrt(mean * (1 - mean) / samples), np.nan),
        np.where(known, low, 0.0),
        np.where(known, high, 1.0),
        mixing.by_run,
        mixing.discarded,
        int(crossings.sum()) // 2,
        verdict.converged,
        "agreement" in verdict.failed,
        verdict.length_needed,
    )


def degrees_of_freedom(verdict: Verdict) -> Floats:
    """Of each state's error. Only what lies beyond the verdict's least counts.

    A run that just passes has more often passed by luck than not, and then its error is too small.
    """
    mixing = verdict.mixing
    # A sum of correlations spans several correlation times, so it has fewer degrees of freedom than samples.
    slow = (mixing.slow_samples - LEAST_SLOW_SAMPLES) / 5
    own = np.minimum(mixing.crossings - 2 * LEAST_CROSSINGS, slow).clip(_LEAST_FREEDOM)
    return np.minimum(own, verdict.most_freedom)


def interval(mean: Floats, samples: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Wilson's, at 95%."""
    z = stats.t.ppf(0.975, freedom)
    pull = z**2 / samples
    half = np.sqrt(pull * mean * (1 - mean) + pull**2 / 4)
    return (mean + pull / 2 - half) / (1 + pull), (mean + pull / 2 + half) / (1 + pull)
