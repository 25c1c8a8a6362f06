"""Populations from chains held in their states, by Bennett's ratio. docs/sample.md gives the rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, log_expit, logit, logsumexp, softmax

from ncmcmove.analysis.surroundings import UNRENEWED_FREEDOM
from ncmcmove.analysis.verdict import DISAGREEMENT, MATTERS
from ncmcmove.core.arrays import Floats, Ints

BLOCKS = 10
LEAST_OVERLAP = 20  # effective samples, in each direction
_LEAST_TO_COMPARE = 3  # the same, for one length of switch
_QUANTILE = 0.25  # of the works, from which a bound is taken
_LARGEST_WORK = 500.0  # kT


class Works(NamedTuple):
    """One row a switch, from a snapshot of the chain held in `start`."""

    block: Ints  # which tenth of its chain; different ones count as independent
    start: Ints
    end: Ints  # the state that it aimed at
    steps: Ints
    work: Floats  # in kT, with the correction; infinite if it failed or ended elsewhere

    def where(self, chosen: np.ndarray) -> "Works":
        return Works(*(column[chosen] for column in self))

    def ways(self, i: int, j: int) -> tuple["Works", "Works"]:
        return self.where((self.start == i) & (self.end == j)), self.where(
            (self.start == j) & (self.end == i)
        )


class Link(NamedTuple):
    """What the switches between two states say."""

    difference: float  # the second's free energy less the first's; NaN if either way never arrived
    flux: float  # the sum of Fermi functions, which is the same both ways and about 1 / variance
    overlap: float  # effective samples, in the direction that has fewer


@dataclass(frozen=True)
class HeldEstimate:
    """Errors are NaN, and intervals run from 0 to 1, unless it has converged."""

    population: Floats
    error: Floats
    low: Floats  # of the 95% interval
    high: Floats
    free_energy: Floats  # in kT above the main state
    free_energy_error: Floats
    bounded: np.ndarray  # the states of which only `high` is known
    overlap: float  # of the weakest link that the answer needs
    failures: tuple[tuple[str, str], ...]  # each test with its reason

    @property
    def converged(self) -> bool:
        return not self.failures


def estimate_held(works: Works, names: Sequence[str], renewed: bool = True) -> HeldEstimate:
    count = len(names)
    links = {pair: link(*works.ways(*pair)) for pair in combinations(range(count), 2)}
    strong = [pair for pair, each in links.items() if each.overlap >= LEAST_OVERLAP]
    ceilings = np.full((count, count), np.inf)  # on a row's population over a column's
    for i, j in permutations(range(count), 2):
        ceilings[i, j] = _ceiling(*works.ways(i, j))
    rough = _solve({pair: each for pair, each in links.items() if each.flux > 0}, count, 0)
    groups = connected_components(_graph(dict.fromkeys(strong, 1.0), count))[1]

    def unexplained(state: int) -> tuple[float, float]:
        inside = groups == groups[state]
        return float(ceilings[~inside][:, inside].min(axis=1).clip(max=1).sum()), np.nan_to_num(
            rough[state], nan=1e9
        )

    main = min(range(count), key=unexplained)
    inside = groups == groups[main]
    strong = [pair for pair in strong if inside[pair[0]]]
    values = np.array(
        [
            _solve(
                {pair: link(*works.where(works.block != block).ways(*pair)) for pair in strong}, count, main
            )
            for block in range(-1, BLOCKS)
        ]
    )
    shares = softmax(np.where(inside, -values, -np.inf), axis=1)
    bounds = np.where(inside, 0.0, (ceilings[:, inside] * shares[0, inside]).min(axis=1))
    failures = [*_unlinked(links, inside, bounds, names)]
    for pair in strong:
        failures += _disagreements(*works.ways(*pair), f"from {names[pair[0]]} to {names[pair[1]]}")
    needed = [links[pair].overlap for pair in strong]
    needed += [_best_overlap(links, inside, k) for k in np.flatnonzero(bounds >= MATTERS).tolist()]
    overlap, blank = min(needed, default=math.nan), np.full(count, np.nan)
    if failures:
        tentative = softmax(-rough) if np.isfinite(rough).all() else blank
        unknown = np.zeros(count), np.ones(count), rough - rough[main], blank, np.zeros(count, bool)
        return HeldEstimate(tentative, blank, *unknown, overlap, tuple(failures))

    covariance = _covariance(values, {pair: links[pair] for pair in strong}, inside, main, works)
    share, rest = shares[0], bounds.sum()
    slopes = np.diag(share) - np.outer(share, share)
    error = np.sqrt(np.diag(slopes @ covariance @ slopes).clip(0))
    # Intervals are symmetric in the log of the odds, as the free energies' errors are.
    odds = logit(share.clip(1e-15, 1 - 1e-15))
    freedom = BLOCKS - 1 if renewed else UNRENEWED_FREEDOM
    half = stats.t.ppf(0.975, freedom) * error / np.maximum(share * (1 - share), 1e-15)
    low, high = expit(odds - half) * (1 - rest), expit(odds + half)
    return HeldEstimate(
        np.where(inside, share, 0.0),
        np.where(inside, np.hypot(error, share * rest / 2), np.nan),
        np.where(inside, low, 0.0),
        np.where(inside, high, bounds),
        values[0],
        np.where(inside, np.sqrt(np.diag(covariance)), np.nan),
        ~inside,
        overlap,
        (),
    )


def link(forward: Works, reverse: Works) -> Link:
    """Each length of switch has its own pair of distributions, and all share the one difference."""
    lengths = np.intersect1d(forward.steps, reverse.steps)
    forward, reverse = (each.where(np.isin(each.steps, lengths)) for each in (forward, reverse))
    if not ((forward.work < _LARGEST_WORK).any() and (reverse.work < _LARGEST_WORK).any()):
        return Link(math.nan, 0.0, 0.0)
    # Switches of infinite work count here, though they add nothing to the sums.
    offsets = np.log([np.sum(forward.steps == each) / np.sum(reverse.steps == each) for each in lengths])
    out = forward.work + offsets[np.searchsorted(lengths, forward.steps)]
    back = reverse.work - offsets[np.searchsorted(lengths, reverse.steps)]
    reach = 50 + max(np.abs(each[each < 2 * _LARGEST_WORK]).max() for each in (out, back))
    difference = brentq(
        lambda d: logsumexp(log_expit(d - out)) - logsumexp(log_expit(-d - back)), -reach, reach, xtol=1e-6
    )
    fermis = expit(difference - out), expit(-difference - back)
    # This equals either sum if the works obey Crooks' relation, and is small if they lie apart.
    shared = float(sum(each @ (1 - each) for each in fermis))
    overlap = min(
        _effective(each, ways, shared) for each, ways in zip(fermis, (forward, reverse), strict=True)
    )
    return Link(float(difference), float(fermis[0].sum()), overlap)


def _effective(fermis: Floats, works: Works, shared: float) -> float:
    """Kish's size, unless little is shared: works that lie far apart can be alike, and still not overlap."""
    kish = float(fermis.sum()) ** 2 / max(float(fermis @ fermis), 1e-300)
    return min(kish, 2 * float(fermis.sum()), 2 * shared) / _inefficiency(fermis, works)


def _inefficiency(values: Floats, works: Works) -> float:
    """About each length's own mean, since longer switches come later and would look like a drift."""
    _, kinds, counts = np.unique(works.steps, return_inverse=True, return_counts=True)
    deviations = values - (np.bincount(kinds, values) / counts)[kinds]
    sums = np.bincount(works.block, deviations)
    return max(float(sums @ sums) * BLOCKS / (BLOCKS - 1) / max(float(deviations @ deviations), 1e-300), 1.0)


def _ceiling(away: Works, back: Works) -> float:
    """The most that the first state can hold, relative to the second, with 97.5% confidence.

    By Crooks' relation, a share P of the switches away can take less work than w only if that ratio is below
    exp(w) / P. So it needs no overlap. The switches back must not contradict it.
    """
    ceiling, opposite = (_one_way(each) for each in (away, back))
    return ceiling if len(back.work) >= LEAST_OVERLAP and ceiling * opposite >= 1 else math.inf


def _one_way(works: Works) -> float:
    halves = [works.work[(works.block < BLOCKS // 2) == first] for first in (True, False)]
    if not all(map(len, halves)):
        return math.inf
    # The higher of the two, since a pocket that is still refitting makes its state ever harder to leave.
    work = max(np.quantile(each, _QUANTILE, method="higher") for each in halves)
    below = (works.work <= work).astype(float)
    size = len(below) / _inefficiency(below, works)
    if size < LEAST_OVERLAP or work > _LARGEST_WORK:
        return math.inf
    return math.exp(max(work, -50)) / stats.beta.ppf(
        0.025, size * below.mean(), size * (1 - below.mean()) + 1
    )


def _graph(weights: dict[tuple[int, int], float], count: int) -> Floats:
    graph = np.zeros((count, count))
    for (i, j), weight in weights.items():
        graph[i, j] = graph[j, i] = weight
    return graph


def _solve(links: dict[tuple[int, int], Link], count: int, main: int) -> Floats:
    """Free energies by weighted least squares. NaN for the states that no link leads to."""
    links = {pair: each for pair, each in links.items() if each.flux > 0}
    weights = _graph({pair: max(each.flux, 1e-6) for pair, each in links.items()}, count)
    pulls = np.zeros(count)
    for (i, j), each in links.items():
        pulls[[i, j]] += weights[i, j] * each.difference * np.array([-1, 1])
    groups = connected_components(weights > 0)[1]
    free, values = (groups == groups[main]) & (np.arange(count) != main), np.full(count, np.nan)
    values[main] = 0.0
    values[free] = np.linalg.solve((np.diag(weights.sum(axis=1)) - weights)[np.ix_(free, free)], pulls[free])
    return values


def _variance(each: Link, forward: Works, reverse: Works) -> float:
    """Bennett's own, for independent switches."""
    return max(1 / each.flux - 1 / len(forward.work) - 1 / len(reverse.work), 1e-12)


def _covariance(
    values: Floats, links: dict[tuple[int, int], Link], inside: np.ndarray, main: int, works: Works
) -> Floats:
    """By jackknife. Ten blocks can agree by luck, so it is raised to what independent switches would give."""
    count, free = len(inside), inside & (np.arange(len(inside)) != main)
    covariance = np.zeros((count, count))
    if free.any():
        measured = (BLOCKS - 1) * np.atleast_2d(np.cov(values[1:, free].T, bias=True))
        weights = _graph(
            {pair: 1 / _variance(each, *works.ways(*pair)) for pair, each in links.items()}, count
        )
        least = np.linalg.inv((np.diag(weights.sum(axis=1)) - weights)[np.ix_(free, free)])
        covariance[np.ix_(free, free)] = measured + np.diag(np.diag(least - measured).clip(0))
    return covariance


def _best_overlap(links: dict[tuple[int, int], Link], inside: np.ndarray, state: int) -> float:
    return max(each.overlap for pair, each in links.items() if state in pair and inside[list(pair)].any())


def _unlinked(
    links: dict[tuple[int, int], Link], inside: np.ndarray, bounds: Floats, names: Sequence[str]
) -> Iterator[tuple[str, str]]:
    for state in np.flatnonzero(~(bounds < MATTERS)).tolist():
        overlap = math.floor(_best_overlap(links, inside, state))
        reason = f"the works to and from {names[state]} share {overlap} effective samples"
        yield "overlap", f"{reason}, of {LEAST_OVERLAP} needed"


def _disagreements(forward: Works, reverse: Works, way: str) -> Iterator[tuple[str, str]]:
    lengths = np.intersect1d(forward.steps, reverse.steps).tolist()
    by_length = {
        steps: (forward.where(forward.steps == steps), reverse.where(reverse.steps == steps))
        for steps in lengths
    }
    usable = [steps for steps, ways in by_length.items() if 2 * link(*ways).flux >= _LEAST_TO_COMPARE]
    if len(usable) < 2:
        yield "lengths", f"only {len(usable)} of the lengths of switch {way} overlap enough to be compared"
    elif found := _differ(*(by_length[steps] for steps in usable[-2:])):
        yield (
            "lengths",
            f"it is {found[0]:.1f} kT {way} by {usable[-2]} steps, and {found[1]:.1f} by {usable[-1]}",
        )
    halves = [
        tuple(each.where((each.block < BLOCKS // 2) == first) for each in (forward, reverse))
        for first in (True, False)
    ]
    if found := _differ(*halves):
        yield "halves", f"it is {found[0]:.1f} kT {way} in the first half, and {found[1]:.1f} in the second"


def _differ(*parts: tuple[Works, ...]) -> tuple[float, float] | None:
    """The two parts' differences, if chance does not explain their gap."""
    values, variance, freedom = [], 0.0, 0
    for forward, reverse in parts:
        whole, blocks = link(forward, reverse), np.union1d(forward.block, reverse.block)
        left = [
            link(forward.where(forward.block != k), reverse.where(reverse.block != k)).difference
            for k in blocks
        ]
        values.append(whole.difference)
        if whole.flux:
            variance += max(
                np.nan_to_num((len(blocks) - 1) * np.var(left)), _variance(whole, forward, reverse)
            )
        freedom += len(blocks) - 1
    chance = 2 * stats.t.sf(abs(values[0] - values[1]) / math.sqrt(variance or 1e-12), max(freedom, 1))
    return None if chance >= DISAGREEMENT else (values[0], values[1])
