"""What a warm-up learns from its attempts: where the wells are, and how to weight the moves."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.choice import step_cost
from ncmcmove.moves import Proposal
from ncmcmove.moves.learned import LearnedTurn, learn_wells
from ncmcmove.moves.turn import Turn
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.ncmc.switch import Switch

Lessons = dict[str, dict[str, Any]]  # plain data, by the proposal's label
Observations = dict[str, list[list[float]]]  # the same: each attempt's chance, its start and its end

FEWEST_ATTEMPTS = 10
LARGEST_FACTOR = 4.0  # by which a weight changes, so that no move is starved on so little evidence
_HOPELESS = 0.01  # expected changes of state, in all


class _Yield(NamedTuple):
    chance: float  # of a change of state
    cost: float


def observed(attempts: Iterable[Attempt]) -> Observations:
    rows = defaultdict(list)
    for a in attempts:
        chance = math.exp(min(a.log_ratio - a.work, 0)) if a.end else 0.0
        rows[a.move].append([float(f"{chance:.4g}"), *a.start, *(a.end or a.start)])
    return dict(rows)


def learn(switches: Sequence[Switch], proposals: Sequence[Proposal], seen: Observations) -> Lessons:
    """`proposals` are the switches' own, as they were before any lesson."""
    lessons: Lessons = {}
    yields = dict[str, _Yield]()
    for switch, proposal in zip(switches, proposals, strict=True):
        rows = np.array(seen.get(proposal.label, []))
        if len(rows) < FEWEST_ATTEMPTS or not proposal.coordinates:
            continue
        chances, (starts, ends) = rows[:, 0], np.split(rows[:, 1:], 2, axis=1)
        # Atoms that do not fade have room only where the move was made to put them.
        aims = isinstance(proposal, Turn) and proposal.faded is None
        wells = learn_wells(starts[:, 0], ends[:, 0], chances) if aims else None
        lessons[proposal.label] = {"factor": 1.0, **(wells or {})}
        changes = float(chances @ _changed(proposal, starts, ends))
        # A model of the cost, since the clock would make the run differ each time.
        mobile = switch.alchemy.chooser.typical_count
        cost = (switch.alchemy.protocol.steps + 100) * step_cost("local", mobile, mobile, "CPU")
        yields[proposal.label] = _Yield((changes > _HOPELESS) * changes / len(rows), cost)
    for label, factor in _factors(proposals, yields).items():
        lessons[label]["factor"] = round(factor, 4)
    return lessons


def taught(proposal: Proposal, lesson: Mapping[str, Any]) -> Proposal:
    return LearnedTurn(proposal, lesson) if "wells" in lesson and isinstance(proposal, Turn) else proposal


def _changed(proposal: Proposal, starts: Floats, ends: Floats) -> Floats:
    edges = np.cumsum([len(each.parts) for each in proposal.coordinates])[:-1]
    pairs = zip(proposal.coordinates, np.split(starts, edges, 1), np.split(ends, edges, 1), strict=True)
    return np.any([each.differ(start, end) for each, start, end in pairs], axis=0).astype(float)


def _factors(proposals: Sequence[Proposal], yields: Mapping[str, _Yield]) -> dict[str, float]:
    """Among moves on one coordinate, the efficient gain. Between coordinates, the hard ones gain.

    Attempts in proportion to 1 / sqrt(chance x cost) give the least sum of waiting times for a given time.
    """
    rivals = defaultdict(list)
    for each in proposals:
        if each.label in yields:
            rivals[frozenset(one.label for one in each.coordinates)].append(each.label)
    efficiency = {label: each.chance / each.cost for label, each in yields.items()}
    best = {key: yields[max(labels, key=efficiency.__getitem__)] for key, labels in rivals.items()}
    needs = {key: (each.chance * each.cost) ** -0.5 for key, each in best.items() if each.chance}
    if not needs:
        return {}
    typical, factors = math.exp(np.mean(np.log(list(needs.values())))), {}
    for key, labels in rivals.items():
        mean = np.mean([efficiency[label] for label in labels]) or 1.0
        for label in labels:
            factor = needs.get(key, 0.0) / typical * efficiency[label] / mean
            factors[label] = float(np.clip(factor, 1 / LARGEST_FACTOR, LARGEST_FACTOR))
    return factors
