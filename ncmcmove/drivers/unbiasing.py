"""From an umbrella's samples to a profile's shares, and whether they close the circle."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, logsumexp

from ncmcmove.core.arrays import Floats
from ncmcmove.core.blas import one_blas_thread
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import wrap_angle
from ncmcmove.drivers.umbrella_profile import BINS, BLOCKS, PLAIN, Closure, Tours

_FINE = 60  # cells in a bin, across each of which the bias counts as constant
_DEALS = 5  # of the windows' blocks into sets, since ten sets alone can halve an error by chance
_NOTHING = 300  # kT of bias; beyond it, products would be subnormal numbers, which are slow
_SECTORS, _MATTERS = 12, 0.02  # of the circle, and the share of the weight from which a tour must visit one


class Joined(NamedTuple):
    """What windows give of a Profile's fields."""

    shares: Floats
    closure: Closure
    widening: float


def unbias(angles: Floats, centres: Floats, spring: float) -> Joined:
    """`angles` has a row for each window, and `spring` is in kT."""
    offsets = _offsets(angles, centres)
    gaps = np.roll(offsets.min(axis=1), -1) + 2 * np.pi / len(centres) - offsets.max(axis=1)
    if gaps.max() > 0:
        raise NCMCError(
            f"The windows do not overlap near {math.degrees(wrap_angle(centres[gaps.argmax()])):.0f} "
            "degrees. Use more windows; if the barrier there is steep, raise the stiffness too."
        )
    # Counts in narrow cells stand for the samples, so that memory does not grow with the windows' length.
    cells = BINS * _FINE
    distances = _offsets((np.arange(cells) + 0.5) * 2 * np.pi / cells - np.pi, centres) ** 2
    factors = np.exp(-np.minimum(spring / 2 * distances, _NOTHING))
    total = np.histogram(angles, cells, (-np.pi, np.pi))[0]

    def shares(counts: Floats, free: Floats) -> Floats:
        weights = counts / _mixture(free, factors)
        return weights.reshape(BINS, _FINE).sum(axis=1) / weights.sum()

    with one_blas_thread():
        free = _window_free_energies(total / total.sum(), factors, np.zeros(len(centres)))
        rows = [shares(total, free)]
        for left_out in _sets_of_blocks(angles):
            counts = total - np.histogram(left_out, cells, (-np.pi, np.pi))[0]
            rows.append(shares(counts, _window_free_energies(counts / counts.sum(), factors, free)))
    links, error = _links(offsets, spring, free)
    gap, walked, order = float(links.sum()), np.cumsum(links) - links, np.arange(len(centres))
    cuts = [shares(total, walked - gap * (order > cut)) for cut in order]
    return Joined(np.array(rows), Closure(gap, error, np.array(cuts)), _widening(offsets))


def reweigh(angles: Floats, biases: Floats) -> tuple[Floats, Tours]:
    """A profile's shares from one walk, whose samples had these `biases` in kT."""
    weights = np.exp(biases - biases.max())
    blocks = zip(np.array_split(angles, BLOCKS), np.array_split(weights, BLOCKS), strict=True)
    sums = np.array([np.histogram(at, BINS, (-np.pi, np.pi), weights=each)[0] for at, each in blocks])
    rows = (1 - np.eye(BLOCKS + 1, BLOCKS, -1)) @ sums
    shares = rows / rows.sum(axis=1, keepdims=True)
    sectors = ((angles + np.pi) // (2 * np.pi / _SECTORS)).astype(int) % _SECTORS
    wanted = set(np.flatnonzero(shares[0].reshape(_SECTORS, -1).sum(axis=1) >= _MATTERS).tolist())
    made, left = 0, set(wanted)
    for sector in sectors.tolist():
        left.discard(sector)
        if not left:
            made, left = made + 1, set(wanted)
    return shares, Tours(made, (_SECTORS - len(set(sectors))) * 360 // _SECTORS)


def _sets_of_blocks(angles: Floats) -> Iterator[Floats]:
    """Each has one block from every window. The windows are independent, so any may go with any other."""
    rng, blocks = np.random.default_rng(0), np.array_split(angles, BLOCKS, axis=1)
    for _ in range(_DEALS):
        for picks in rng.permuted(np.tile(np.arange(BLOCKS), (len(angles), 1)), axis=1).T:
            yield np.concatenate([blocks[pick][window] for window, pick in enumerate(picks)])


def _widening(offsets: Floats) -> float:
    """How much more the windows' halves differ than their blocks imply, if those are correlated."""
    halves, blocks = (
        np.array([part.mean(axis=1) for part in np.array_split(offsets, count, axis=1)])
        for count in (2, BLOCKS)
    )
    # Von Neumann's test. The halves alone are so few that chance would often widen sound errors.
    correlations = 1 - (np.diff(blocks, axis=0) ** 2).mean(axis=0) / (2 * blocks.var(axis=0, ddof=1))
    if not correlations.mean() > PLAIN * math.sqrt((BLOCKS - 2) / (BLOCKS**2 - 1) / len(offsets)):
        return 1.0
    by_halves, by_blocks = (each.var(axis=0, ddof=1).sum() / len(each) for each in (halves, blocks))
    # Blocks miss variance in proportion to their number, so what halves add is carried on to none.
    return math.sqrt(1 + max(by_halves / by_blocks - 1, 0) * BLOCKS / (BLOCKS - 2))


def _offsets(angles: Floats, centres: Floats) -> Floats:
    return (angles - centres[:, None] + np.pi) % (2 * np.pi) - np.pi


def _links(offsets: Floats, spring: float, free: Floats) -> tuple[Floats, float]:
    """The free energy from each window to the next by those two alone, and the error of their sum.

    Bennett's ratio holds for any constant, and MBAR's difference is near the best one.
    """
    step, means = 2 * np.pi / len(free), []
    for way in 1, -1:
        constants = (np.roll(free, -way) - free)[:, None]
        works = spring / 2 * (((offsets - way * step + np.pi) % (2 * np.pi) - np.pi) ** 2 - offsets**2)
        blocks = np.array_split(log_expit(constants - works), BLOCKS, axis=1)
        sums = np.transpose([logsumexp(block, axis=1) for block in blocks])
        # From all samples, then without each block. The counts cancel between the two ways.
        means.append(logsumexp(sums[:, None], axis=2, b=1 - np.eye(BLOCKS + 1, BLOCKS, -1)))
    onward, back = means
    links = np.roll(free, -1) - free + np.roll(back[:, 0], -1) - onward[:, 0]
    return links, math.sqrt((BLOCKS - 1) * (back - onward)[:, 1:].var(axis=1).sum())


def _mixture(free: Floats, factors: Floats) -> Floats:
    """For each cell, what all windows together multiply its density by."""
    return np.exp(free) @ factors


def _window_free_energies(shares: Floats, factors: Floats, start: Floats) -> Floats:
    """MBAR's convex problem for windows of equal length. pymbar takes no counts, only single samples."""

    def objective(free: Floats) -> tuple[float, Floats]:
        mixture = _mixture(free, factors)
        # The last term pins the constant that is otherwise free.
        value = shares @ np.log(mixture) - free.mean() + free[0] ** 2 / 2
        return value, np.exp(free) * (factors @ (shares / mixture)) - 1 / len(free) + first * free[0]

    def curvature(free: Floats) -> Floats:
        owners = np.exp(free)[:, None] * factors / _mixture(free, factors)
        return np.diag(owners @ shares + first) - (owners * shares) @ owners.T

    first = np.eye(len(start))[0]
    found = minimize(objective, start, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-9})
    if not np.abs(found.jac).max() < 1e-6:
        raise NCMCError("The windows overlap too little to be joined. Use more windows, or more steps.")
    return found.x
