"""Populations from the work of every attempt, with errors that allow for slow surroundings.

Frames say only which attempts were accepted. The works say how nearly each was, which is worth two to four
times as long a chain.
"""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats

from ncmcmove.analysis.free_energy import Jumps, leave_blocks_out, shares_of
from ncmcmove.analysis.populations import Populations, degrees_of_freedom, interval, populations_of
from ncmcmove.analysis.verdict import MATTERS, Verdict

_BLOCKS, _FEWEST_OF_A_CHAIN = 96, 12
_LARGEST_GAP = 3  # between the two estimates, in errors of the frames'


def blocks_of_a_chain(chains: int) -> int:
    return max(_BLOCKS // chains, _FEWEST_OF_A_CHAIN)


def populations_by_work(verdict: Verdict, jumps: Jumps) -> Populations | None:
    """None unless the frames have converged, the works link all their states, and the two agree.

    The blocks are numbered chain after chain, with `blocks_of_a_chain` in each. Which estimate has the
    smaller error plays no part, since that choice would favour errors that are too small.
    """
    if not verdict.converged:
        return None
    counted, chains = populations_of(verdict), len(verdict.mixing.kept)
    blocks, known = np.arange(chains * blocks_of_a_chain(chains)), np.isfinite(counted.error)
    values = leave_blocks_out(jumps, blocks, len(counted.mean), int(counted.mean.argmax()))
    linked = np.asarray(np.isfinite(values).all(axis=0))
    unlinked = counted.mean[~linked].sum()
    if (known & ~linked).any() or unlinked >= MATTERS:
        return None
    shares = np.where(linked, (1 - unlinked) * shares_of(values, linked), counted.mean)
    mean = shares[0]
    if (np.abs(mean - counted.mean) > _LARGEST_GAP * counted.error).any():
        return None

    # Each block's own estimate. In order, these show a slow process as the frames would, and more plainly.
    own = (len(blocks) - 1) * (mean - shares[1:])
    error, low, high = counted.error.copy(), counted.low.copy(), counted.high.copy()
    for state in np.flatnonzero(known):
        if not np.ptp(series := own[:, state]) > 1e-9:  # as where no attempt does any work
            return None
        size = min(float(array_stats.ess(series.reshape(chains, -1), method="mean")), len(blocks))
        error[state] = np.sqrt((series.var(ddof=1) + unlinked**2 * size) / size)
        samples = mean[state] * (1 - mean[state]) / error[state] ** 2
        freedom = np.minimum(degrees_of_freedom(verdict)[state], max(size / 5, 2))
        low[state], high[state] = interval(mean[state], samples, freedom)
    return replace(counted, mean=mean, error=error, low=low, high=high)
