"""Whether the surroundings of a coordinate have been renewed many times over."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.stats import rankdata

from ncmcmove.analysis.mixing import block_means
from ncmcmove.core.arrays import Floats

LEAST_RENEWALS = 20  # effective samples of the slowest series
# In less, neighbours can only have rattled in place, which looks the same as being renewed.
LEAST_TIME = 100.0  # ps, in one chain
# The degrees of freedom of an error while they are not renewed: however many the crossings, a run has then
# seen only a few surroundings.
UNRENEWED_FREEDOM = 2
LEAST_CHANGES = 10  # into or out of a rotamer, in all chains
_COMMON = 0.05  # of the frames, for a rotamer to count
_BLOCKS = 100
_LEAST_WORKS = 100  # in a chain
_NEGLIGIBLE = 0.1  # kT, as the spread of works

Series = Mapping[str, Sequence[Floats]]  # by name, the values in order from each chain that has them


class SlowRotamer(NamedTuple):
    chi: str
    well: float  # in degrees
    share: float
    changes: int


@dataclass(frozen=True)
class Surroundings:
    """`neighbours` is empty where nothing around can move, and None where it was not recorded."""

    times: Sequence[float]  # ps of dynamics that each chain kept
    neighbours: Series | None = None
    works: Series = field(default_factory=dict)  # in kT; a series has one move, start and end
    confined: Sequence[float] = ()  # the part of `times` in which the solute around the pocket stood still
    rotamers: Series = field(default_factory=dict)  # each chi's well, or NaN between wells; the nearest first

    @property
    def free_time(self) -> float:
        """The longest that any chain had without that."""
        return float(np.max(np.subtract(self.times, self.confined or 0)))

    def doubt(self) -> str | None:
        """Why they do not count as renewed, if they do not."""
        if self.neighbours is None:
            return "the neighbours' positions were not recorded"
        if self.neighbours and max(self.times) < LEAST_TIME:
            return f"no chain has the {LEAST_TIME:g} ps of dynamics that neighbours need at the least"
        # What stands still has the shape of one instant, and favours the state that was there in it.
        if self.neighbours and self.free_time < LEAST_TIME:
            return (
                f"the solute around the pocket moved for {math.floor(self.free_time + 1e-6)} ps in the best "
                f"chain, of {LEAST_TIME:g} needed"
            )
        counts = {name: renewals(series) for name, series in self.neighbours.items()}
        for name, series in self.works.items():
            long = [each for each in series if len(each) >= _LEAST_WORKS]
            if long and np.concatenate(long).std() > _NEGLIGIBLE:
                counts[name] = renewals(long)
        slowest = min(counts, key=counts.__getitem__, default=None)
        if slowest is not None and counts[slowest] < LEAST_RENEWALS:
            return (
                f"{slowest} has {math.floor(counts[slowest])} effective samples, of {LEAST_RENEWALS} needed"
            )
        # Whether these sway the site is not asked: where some changes are rare, others are still to come.
        if not (slow := list(slow_rotamers(self.rotamers))):
            return None
        chi, well, share, changes = slow[0]
        others = f", and {len(slow) - 1} more of the {len(self.rotamers)} chis around are as slow"
        return (
            f"{chi} spent {share:.0%} of the time near {well:.0f} degrees, with {changes} of the "
            f"{LEAST_CHANGES} changes needed{others * (len(slow) > 1)}"
        )


def slow_rotamers(rotamers: Series) -> Iterator[SlowRotamer]:
    """For each chi with a common well that was seldom entered or left, the least crossed, then the rarest."""
    for chi, series in rotamers.items():
        chains = [each[~np.isnan(each)] for each in series]
        wells, counts = np.unique(np.concatenate(chains), return_counts=True)
        found = [
            SlowRotamer(chi, well, share, _changes(chains, well))
            for well, share in zip(wells.tolist(), (counts / max(counts.sum(), 1)).tolist(), strict=True)
            if _COMMON <= share <= 1 - _COMMON
        ]
        slowest = min(found, key=lambda each: (each.changes, each.share), default=None)
        if slowest and slowest.changes < LEAST_CHANGES:
            yield slowest


def _changes(chains: Sequence[Floats], well: float) -> int:
    return sum(int(np.count_nonzero(np.diff(each == well))) for each in chains)


def pooled(chains: Iterable[Mapping[str, Floats]]) -> Series:
    found: dict[str, list[Floats]] = {}
    for chain in chains:
        for name, values in chain.items():
            found.setdefault(name, []).append(values)
    return found


def renewals(series: Sequence[Floats]) -> float:
    """The effective size of block means, in which vibration cannot hide a slow change."""
    if min(map(len, series)) < 8 or not all(np.ptp(each) for each in series):
        return 0.0
    ranks = np.split(rankdata(np.concatenate(series)), np.cumsum([len(each) for each in series])[:-1])
    return float(np.nan_to_num(array_stats.ess(block_means(ranks, _BLOCKS), method="mean")))
