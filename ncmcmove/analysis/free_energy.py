"""Free energies of states from every attempt, by Bennett's acceptance ratio. docs/analysis.md derives it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.special import log_expit, logsumexp, softmax

from ncmcmove.core.arrays import Bools, Floats, Ints

BLOCKS = 20
_LARGEST_COST = 500.0  # kT
_MOST_UNLINKED = 0.01  # the share of attempts from other states, up to which the linked ones get populations


class Jumps(NamedTuple):
    """One row an attempt. `end` is -1 where it got nowhere."""

    block: Ints  # attempts in different blocks count as independent
    start: Ints
    end: Ints
    cost: Floats  # the work less the log of the proposal ratio
    correction: Floats  # NaN unless stage 1 passed

    def where(self, chosen: np.ndarray) -> "Jumps":
        return Jumps(*(column[chosen] for column in self))


class FreeEnergies(NamedTuple):
    """In kT above the reference state. NaN for states that attempts do not link to it both ways.

    Work says nothing of how much those hold, so unless that is next to nothing, all populations are NaN.
    """

    value: Floats
    error: Floats
    population: Floats
    population_error: Floats


def estimate_free_energies(jumps: Jumps, count: int, reference: int) -> FreeEnergies:
    """Errors are by jackknife over the blocks."""
    blocks = np.unique(jumps.block)
    values = leave_blocks_out(jumps, blocks, count, reference)
    linked = np.asarray(np.isfinite(values).all(axis=0)) & (len(blocks) > 1)
    if linked.sum() < 2:
        return FreeEnergies(*np.full((4, count), np.nan))
    values[:, ~linked] = np.nan
    shares = shares_of(values, linked)
    scale = np.sqrt(len(blocks) - 1)
    unlinked = float(np.mean(~linked[jumps.start]))
    shares *= 1 - unlinked if unlinked <= _MOST_UNLINKED else np.nan
    errors = np.hypot(scale * shares[1:].std(axis=0), unlinked * shares[0])
    return FreeEnergies(values[0], scale * values[1:].std(axis=0), shares[0], errors)


def leave_blocks_out(jumps: Jumps, blocks: Ints, count: int, reference: int) -> Floats:
    """Free energies from all attempts, and then a row without each block."""
    shifts: dict[tuple[int, int], float] = {}
    return np.array([_solve(jumps.where(jumps.block != k), count, reference, shifts) for k in [-1, *blocks]])


def shares_of(values: Floats, linked: Bools) -> Floats:
    """Among the linked states, for each row of free energies."""
    return np.where(linked, softmax(np.where(linked, -values, -np.inf), axis=1), np.nan)


def _solve(jumps: Jumps, count: int, reference: int, shifts: dict[tuple[int, int], float]) -> Floats:
    """Weighted least squares over the pairs of states. Each pair's shift is found once, and then kept."""
    started, weights, differences = np.bincount(jumps.start, minlength=count), *np.zeros((2, count, count))
    jumps = jumps.where((jumps.start != jumps.end) & (jumps.cost < _LARGEST_COST))
    for i, j in combinations(range(count), 2):
        forward, reverse = (jumps.where((jumps.start == a) & (jumps.end == b)) for a, b in ((i, j), (j, i)))
        if np.isfinite(forward.correction).any() and np.isfinite(reverse.correction).any():
            if (i, j) not in shifts:
                shifts[i, j] = _balance(forward.cost, reverse.cost)
            shift = shifts[i, j]
            out, back = _log_flux(forward, shift), _log_flux(reverse, -shift)
            differences[i, j] = shift + np.log(started[i] / started[j]) - out + back
            differences[j, i] = -differences[i, j]
            weights[i, j] = weights[j, i] = np.exp(-np.logaddexp(-out, -back)) + 1e-9
    groups = connected_components(weights > 0)[1]
    free = np.flatnonzero((groups == groups[reference]) & (np.arange(count) != reference))
    laplacian, values = np.diag(weights.sum(axis=1)) - weights, np.full(count, np.nan)
    values[reference] = 0.0
    values[free] = np.linalg.solve(laplacian[np.ix_(free, free)], (weights * differences).sum(axis=0)[free])
    return values


def _balance(forward: Floats, reverse: Floats) -> float:
    """Bennett's best shift, which makes the two sums equal. Any other would be as exact."""
    bound = float(max(np.abs(forward).max(), np.abs(reverse).max())) + 50
    return float(
        brentq(
            lambda c: logsumexp(log_expit(c - forward)) - logsumexp(log_expit(-c - reverse)),
            -bound,
            bound,
            xtol=1e-3,
        )
    )


def _log_flux(jumps: Jumps, shift: float) -> float:
    """The sum of Fermi functions on V over all attempts, times what the correction does to it where known."""
    known = jumps.where(~np.isnan(jumps.correction))
    unlikeliness = np.maximum(
        known.cost, 0
    )  # of passing stage 1, which is how the correction came to be known
    true, local = (logsumexp(log_expit(shift - known.cost - c) + unlikeliness) for c in (known.correction, 0))
    return float(logsumexp(log_expit(shift - jumps.cost)) + true - local)
