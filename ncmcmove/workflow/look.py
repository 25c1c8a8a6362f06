"""Step 2: run dynamics alone, and keep as targets what it does not cross."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, zip_longest
from time import perf_counter, time
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.core.space import dihedral, wrap_angle
from ncmcmove.moves import FlipMove, Move, Proposal, SidechainMove, TorsionMove
from ncmcmove.moves.turn import Turn
from ncmcmove.planning.scanning import RARE, count_crossings
from ncmcmove.workflow.crew import Crew
from ncmcmove.workflow.journal import Snapshot
from ncmcmove.workflow.pace import Pace, pace_of
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Workshop

# Shares of the budget, and the most ps in all. With nothing to find, it only gives the pilots snapshots.
SEARCH, GLANCE = (0.1, 600.0), (0.03, 100.0)
SNAPSHOTS = 16
_MOST_WATCHERS = 4
_STREAM = 1


class Sight(NamedTuple):
    slow: list[Target]
    fast: list[Target]
    snapshots: list[Snapshot]
    seconds: float  # for an iteration's dynamics
    kept: float  # ps of an iteration, on average
    pace: Pace | None
    notes: list[str]


class _Glimpse(NamedTuple):
    crossings: list[int]
    wells: list[tuple[float, ...]]
    snapshots: list[Snapshot]
    seconds: list[float]
    kept: float
    pace: Pace | None


def look(crew: Crew, targets: Sequence[Target], bench: Mapping[str, Any], budget: float) -> Sight:
    share, most = GLANCE if all(each.origin == "named" for each in targets) else SEARCH
    count, moves = min(crew.size, _MOST_WATCHERS), [each.move for each in targets]
    tasks = [(bench, moves, k, most / count, SNAPSHOTS // count) for k in range(count)]
    glimpses = crew.map(_watch, tasks, share * budget)
    crossings, kept = (
        np.sum([each.crossings for each in glimpses], axis=0),
        sum(each.kept for each in glimpses),
    )
    slow, fast = list[Target](), list[tuple[Target, int]]()
    for candidate, crossed, wells in zip(targets, crossings.tolist(), glimpses[0].wells, strict=True):
        target = candidate._replace(wells=wells)
        if target.origin == "named" or crossed < RARE:
            slow.append(target)
        else:
            fast.append((target, crossed))
    listed = ", ".join(f"{target.title} ({crossed} times)" for target, crossed in fast)
    notes = [f"In {kept:.0f} ps, dynamics alone crossed {listed}."] if fast else []
    if not slow:
        notes.insert(0, "Nothing is slow, so no move was made: the populations are those of dynamics alone.")
    elif fast:
        notes[0] += " Those need no moves, and are left alone."
    seconds = [value for each in glimpses for value in each.seconds]
    snapshots = [one for turn in zip_longest(*(each.snapshots for each in glimpses)) for one in turn if one]
    found = snapshots, float(np.median(seconds)), kept / len(seconds), glimpses[0].pace, notes
    return Sight(slow, [target for target, _ in fast], *found)


def _watch(
    shop: Workshop,
    deadline: float,
    settings: Mapping[str, Any],
    moves: list[Move],
    number: int,
    most: float,
    wanted: int,
) -> _Glimpse:
    allowed = deadline - time()
    with shop.bench(settings, _STREAM, number) as bench:
        bound = bench.provider.repertoire.bound
        proposals = [next(each.proposal for each in bound if each.move == move) for move in moves]
        seen: list[list[Any]] = [[] for _ in moves]
        snapshots, seconds, kept, stride = list[Snapshot](), list[float](), 0.0, 1
        while len(seconds) < 2 or (time() < deadline and kept < most and len(seconds) < most):
            began = perf_counter()
            kept += bench.advance()
            seconds.append(perf_counter() - began)
            if len(seconds) == 1:  # setting up and compiling are not looking
                deadline = max(deadline, time() + allowed / 2)
            snapshot = bench.snapshot
            for series, proposal in zip(seen, proposals, strict=True):
                series.append(_reading(proposal, snapshot))
            if len(seconds) % stride == 0:
                snapshots.append(snapshot)
            if len(snapshots) == 2 * wanted:  # so that those kept span the whole time
                snapshots, stride = snapshots[1::2], 2 * stride
    crossings, wells = (
        list(map(_crossings, moves, proposals, seen)),
        list(map(_wells, moves, proposals, seen)),
    )
    latest = snapshots[::-1][:wanted]
    snapshots = [*latest[::4], *latest[2::4], *latest[1::2]]  # so that the first few lie far apart
    return _Glimpse(crossings, wells, snapshots, seconds, kept, pace_of(bench.provider, settings["pocket"]))


def _reading(proposal: Proposal, snapshot: Snapshot) -> float | str:
    if isinstance(proposal, Turn):
        return dihedral(snapshot[0][proposal.dihedral_atoms])
    return proposal.state_in(*snapshot)


def _wells(move: Move, proposal: Proposal, series: list[Any]) -> tuple[float, ...]:
    """A side chain's are known. Others are evenly spaced from the middle of the well that was seen."""
    if not isinstance(proposal, Turn) or type(move) not in (FlipMove, SidechainMove, TorsionMove):
        return ()
    wells = np.array(proposal.wells)
    if not isinstance(move, SidechainMove):
        wells += np.angle(np.exp(1j * np.array(series)).sum()) - wells[0]
    return tuple(sorted(round(math.degrees(wrap_angle(each)), 3) for each in wells))


def _crossings(move: Move, proposal: Proposal, series: list[Any]) -> int:
    if not isinstance(proposal, Turn):
        return sum(before != after for before, after in pairwise(series))
    angles: Floats = np.array(series)
    if not isinstance(move, FlipMove | TorsionMove):
        return count_crossings(angles, np.array(proposal.wells))
    # Nothing says how many wells a bond has, so two and three are both tried.
    folds = (2,) if isinstance(move, FlipMove) else (2, 3)
    return max(count_crossings(angles, proposal.wells[0] + 2 * np.pi * np.arange(k) / k) for k in folds)
