"""The neighbour whose slow changes a coordinate's populations follow, if the records show one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ncmcmove.analysis.mixing import block_means
from ncmcmove.analysis.surroundings import LEAST_RENEWALS, SlowRotamer, pooled, renewals, slow_rotamers
from ncmcmove.core.arrays import Bools, Floats

_BLOCKS, _FEWEST_BLOCKS = 10, 3  # in a chain, and on either side
_PLAIN = 3  # standard errors


class SlowNeighbour(NamedTuple):
    name: str
    samples: float  # effective ones, of its distance
    distances: tuple[float, float]  # in nm, in the nearer and in the further blocks
    shares: tuple[float, float]  # of the state, in the same


def slow_neighbour(
    inside: Sequence[Bools], neighbours: Sequence[Mapping[str, Floats]]
) -> SlowNeighbour | None:
    """For each chain, whether its frames are in one state, and its distances, which may start later.

    Of several, it is the one that shifts furthest, since that nudges the others.
    """
    found = []
    for name in sorted(set.intersection(*map(set, neighbours))):
        series = [each[name] for each in neighbours]
        if min(map(len, series)) < _BLOCKS or (samples := renewals(series)) >= LEAST_RENEWALS:
            continue
        recorded = [chain[-len(each) :] for chain, each in zip(inside, series, strict=True)]
        distances, shares = (block_means(each, _BLOCKS).ravel() for each in (series, recorded))
        far = distances > (distances.min() + distances.max()) / 2
        if min(far.sum(), (~far).sum()) < _FEWEST_BLOCKS:
            continue
        error = np.sqrt(sum(shares[side].var(ddof=1) / side.sum() for side in (~far, far)))
        sides = [(float(each[~far].mean()), float(each[far].mean())) for each in (distances, shares)]
        if np.ptp(sides[1]) > _PLAIN * error:
            found.append(SlowNeighbour(name, samples, *sides))
    return max(found, key=lambda each: each.distances[1] - each.distances[0], default=None)


def swaying_rotamer(
    inside: Sequence[Bools], rotamers: Sequence[Mapping[str, Floats]]
) -> tuple[SlowRotamer, tuple[float, float]] | None:
    """The nearest slow one that the state's share follows, with that share outside its well and inside."""
    for slow in slow_rotamers(pooled(rotamers)):
        there = [each[slow.chi] == slow.well for each in rotamers if slow.chi in each]
        if len(there) == len(inside) and slow_neighbour(inside, [{slow.chi: 1.0 * each} for each in there]):
            frames = np.concatenate([chain[-len(each) :] for chain, each in zip(inside, there, strict=True)])
            in_well = np.concatenate(there)
            return slow, (float(frames[~in_well].mean()), float(frames[in_well].mean()))
    return None
