"""Step 6: when to look at the result, whether it is enough, and where the effort goes next."""

import math
from collections.abc import Mapping

import numpy as np

from ncmcmove.analysis.held import HeldEstimate
from ncmcmove.analysis.populations import Populations
from ncmcmove.analysis.verdict import LEAST_CROSSINGS, LEAST_TRANSITIONS, MATTERS, Verdict

FIRST_LENGTH, GROWTH = 60, 1.6  # iterations of each chain
LEAST_EFFORT = 0.25  # of the neediest target's
# Times as long as the chains are, for enough crossings: few so far, and next to none.
_FEW, _NEXT_TO_NONE = 3, 10
_PATIENCE = 240  # iterations of each chain, in which next to none is enough to go by
_FAIR_TRIAL = 0.1  # of the time, before a few crossings are taken to foretell the rest
_WORTH_HOLDING = 200  # iterations' worth of time


def next_length(length: int) -> int:
    """Fixed beforehand, each well beyond the last: stopping at a lucky moment understates the error."""
    return round(GROWTH * length)


def largest_error(found: Populations) -> float:
    """Infinite unless it has converged. A rare state that has no error does not count."""
    return float(np.nanmax(found.error)) if found.converged and np.isfinite(found.error).any() else math.inf


def is_enough(verdict: Verdict, found: Populations, error: float) -> bool:
    return largest_error(found) <= error and verdict.surroundings_renewed


def is_precise(held: HeldEstimate, error: float) -> bool:
    """A bound is the end of a 95% interval, and so counts as two errors."""
    return held.converged and bool(
        np.nanmax(held.error) <= error and held.high[held.bounded].sum() <= 2 * error
    )


def is_hard(verdict: Verdict, length: int, spent: float, left: float, offered: float) -> bool:
    """Whether held chains should take over, with `offered` of the seconds `left`. These took `spent`."""
    shortfall, whole = _lasting_shortfall(verdict), spent + left
    # By all transitions, since the count of one state among several is too small to foretell by.
    expected = verdict.mixing.crossings.sum() / 2 * whole / spent
    hopeless = shortfall >= _FEW and expected < 2 * LEAST_TRANSITIONS and spent >= _FAIR_TRIAL * whole
    affordable = offered > _WORTH_HOLDING * spent / length
    return affordable and (hopeless or (shortfall >= _NEXT_TO_NONE and length >= _PATIENCE))


def _lasting_shortfall(verdict: Verdict) -> float:
    """Of crossings. A rare state that the chains only started in will soon cease to matter."""
    later = np.vstack([part[len(part) // 2 :] for part in verdict.mixing.kept]).mean(axis=0) >= MATTERS
    if later.sum() < 2:  # only held chains can put a bound on the others
        return max((each.shortfall for each in verdict.failures if each.test == "crossings"), default=0)
    fewest = np.sum(verdict.mixing.passages(), axis=1).max(axis=0)[later].min()  # the easier way
    return LEAST_CROSSINGS / max(float(fewest), 0.5)


def effort(results: Mapping[str, tuple[Verdict, Populations]], error: float) -> dict[str, float]:
    """Factors on the planned weights, by how many times as long each coordinate's chains must be."""
    needs = {
        label: max((largest_error(found) / error) ** 2, 1e-6)
        if math.isfinite(largest_error(found))
        else max([2, *(failure.shortfall for failure in verdict.failures)])
        for label, (verdict, found) in results.items()
    }
    return {label: max(math.sqrt(need / max(needs.values())), LEAST_EFFORT) for label, need in needs.items()}
