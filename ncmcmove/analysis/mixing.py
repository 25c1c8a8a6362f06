"""How chains of states mix: equilibration, crossings, effective sizes and R-hat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.quiet import quietly

_SHORTEST_CUT = 40  # frames of a chain in which to look for equilibration
_SHORTEST_SPLIT = 8  # frames of a chain that is split in two
_MOST_BLOCKS = 100
_SLOW = 3  # times the inefficiency that the count of crossings implies; noise alone often doubles it
_STUCK = 0.25  # of the later rate of crossing
_PLAIN = 4  # standard errors


@dataclass(frozen=True)
class Mixing:
    """Arrays have a row for each chain and a column for each state. Equilibration is left out."""

    kept: list[Bools]  # whether each frame is in each state
    discarded: list[int]
    inefficiency: Floats  # frames for each independent one
    own_inefficiency: Floats  # without what the spread between chains and between halves adds
    # For each state, the effective size of its block means where a process slower than the crossings shows.
    slow_samples: Floats
    overall: Floats  # each state's share of all frames, equilibration too

    @classmethod
    def of(cls, chains: Sequence[Ints], count: int) -> "Mixing":
        series = [np.asarray(chain)[:, None] == np.arange(count) for chain in chains]
        discarded = [_equilibration(indicators) for indicators in series]
        kept = [indicators[first:] for indicators, first in zip(series, discarded, strict=True)]
        # Picking a cut flatters the part that is kept, and may hide a slow crossing, so the whole counts too.
        own = [
            np.maximum(inefficiency(whole), inefficiency(part)) if first else inefficiency(whole)
            for whole, part, first in zip(series, kept, discarded, strict=True)
        ]
        markov, (pooled, blocks) = markov_inefficiency(kept).clip(1), _pooled_inefficiency(kept)
        least = np.maximum(own, markov)
        most = np.maximum(least, pooled)
        slow = np.where(most.mean(axis=0) > _SLOW * markov, blocks, np.inf)
        return cls(kept, discarded, most, least, slow, np.vstack(series).mean(axis=0))

    @property
    def lengths(self) -> Ints:
        return np.array([len(part) for part in self.kept])

    @property
    def by_run(self) -> Floats:
        return np.array([part.mean(axis=0) for part in self.kept])

    @property
    def mean(self) -> Floats:
        return self.lengths @ self.by_run / self.lengths.sum()

    @property
    def samples(self) -> Floats:
        """Effective ones, for each state."""
        return self.lengths.sum() ** 2 / (self.lengths @ self.inefficiency)

    @property
    def crossings(self) -> Ints:
        """Into and out of each state."""
        return count_crossings(self.kept)

    @property
    def bias(self) -> Floats:
        """What is left of the starts in each population, in standard errors: net flow over root crossings."""
        flow = np.sum([part[-1].astype(int) - part[0] for part in self.kept], axis=0)
        return np.abs(flow) / np.sqrt(np.maximum(self.crossings, 1))

    def passages(self) -> tuple[Ints, Ints]:
        """From the main state to each other one, by any way, and back. Its own are its entries and exits.

        Fast flipping among some states must not stand for crossings between those and the rest.
        """
        main = int(self.mean.argmax())
        there, back = np.zeros((2, *self.inefficiency.shape), int)
        for run, part in enumerate(self.kept):
            for state, inside in enumerate(part.T):
                steps = np.diff((inside if state == main else inside[inside | part[:, main]]).astype(int))
                there[run, state], back[run, state] = np.sum(steps > 0), np.sum(steps < 0)
        return there, back

    def r_hat(self) -> Floats:
        """Rank-normalised and split, for each state. Longer chains are thinned to the shortest."""
        found, length = np.full(len(self.mean), np.nan), self.lengths.min()
        if len(self.kept) > 1 and length >= _SHORTEST_SPLIT:
            thinned = np.array([part[np.arange(length) * len(part) // length] for part in self.kept], float)
            for state in np.flatnonzero(np.ptp(thinned, axis=(0, 1))):
                # Folding, which compares spreads, adds nothing for a series of two values.
                with np.errstate(divide="ignore", invalid="ignore"):
                    found[state] = array_stats.rhat(thinned[..., state], method="z_scale")
        return found


def count_crossings(parts: Sequence[Bools]) -> Ints:
    return np.sum([(part[1:] != part[:-1]).sum(axis=0) for part in parts], axis=0)


def markov_inefficiency(parts: Sequence[Bools]) -> Floats:
    """What the count of crossings implies."""
    frames = np.vstack(parts)
    return 4 * len(frames) * frames.var(axis=0) / np.maximum(count_crossings(parts), 1) - 1


def inefficiency(indicators: Bools) -> Floats:
    """Also from block means: fast flipping ends pymbar's sum early, and would hide a slow process."""
    if indicators.shape[1] == 2:  # each is the other's complement
        return np.repeat(inefficiency(indicators[:, :1]), 2)
    measure, found = quietly("pymbar.timeseries").statistical_inefficiency, np.ones(indicators.shape[1])
    for size in 1, 2 * (len(indicators) // 400 + 1):
        count = len(indicators) // size
        for state, series in enumerate(indicators.T):
            means = series[: count * size].reshape(count, size).mean(axis=1)
            if count > 2 and np.ptp(means) > 0:
                blocked = measure(means, fast=count > 5000) * size * means.var() / series.var()
                found[state] = max(found[state], blocked)
    return found


def block_means(series: Sequence[np.ndarray], most: int) -> Floats:
    """As many for each series, whatever its length."""
    count, found = min(most, *map(len, series)), []
    for each in series:
        edges = np.arange(count + 1) * len(each) // count
        found.append((np.add.reduceat(each.astype(float), edges[:-1]).T / np.diff(edges)).T)
    return np.array(found)


def _pooled_inefficiency(parts: Sequence[Bools]) -> tuple[Floats, Floats]:
    """With the spread between chains and between halves. Also gives the block means' effective size."""
    means, frames = block_means(parts, _MOST_BLOCKS), np.vstack(parts)
    found, sizes = np.ones(frames.shape[1]), np.full(frames.shape[1], np.inf)
    if means.shape[1] >= _SHORTEST_SPLIT:
        for state in np.flatnonzero(np.ptp(means, axis=(0, 1))):
            sizes[state] = array_stats.ess(means[..., state], method="mean")
            found[state] = len(frames) * means[..., state].var() / sizes[state] / frames[:, state].var()
    return found, sizes


def _equilibration(indicators: Bools) -> int:
    """Frames to drop, by the state that the chain starts in. A cut beyond the middle means no equilibrium."""
    series = indicators[:, indicators[0].argmax()].astype(float)
    if len(series) < _SHORTEST_CUT:
        return 0
    step = -(-len(series) // 20)
    first = int(quietly("pymbar.timeseries").detect_equilibration(series, nskip=step)[0])
    if first > len(series) // 2:
        return 0
    # pymbar's cut is noisy, and may lie well past the end of the relic.
    return next((cut for cut in range(first, 0, -step) if _is_relic(series[:cut], series[cut:])), 0)


def _is_relic(head: Floats, rest: Floats) -> bool:
    """Whether a chain was stuck near its start. Both say, for each frame, if it is in the starting state."""
    # A part that crosses freely is no relic of the start. If it differs, it shows a slow process.
    if np.count_nonzero(np.diff(head)) > _STUCK * len(head) * np.abs(np.diff(rest)).mean() + 1:
        return False
    # pymbar also cuts off chance visits to a rare state. That bias is the same in every chain, so pooling
    # would not shrink it: cut only what is plainly richer in the starting state than the rest.
    spread = np.concatenate([head, rest]).var() * inefficiency(rest[:, None] > 0)[0]
    return bool(head.mean() - rest.mean() > _PLAIN * np.sqrt(spread * (1 / len(head) + 1 / len(rest))))
