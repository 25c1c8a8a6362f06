"""A turn between the wells that a warm-up found."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.wells import peaks_and_minima
from ncmcmove.core.arrays import Floats
from ncmcmove.core.space import wrap_angle
from ncmcmove.moves.base import Frame, Proposal
from ncmcmove.moves.turn import Turn

EXPLORATION = 0.1  # the share of attempts left to the turn as it was, which reaches the wells never seen
LEAST_SHARE = 0.02


def learn_wells(starts: Floats, ends: Floats, chances: Floats) -> dict[str, list[float]] | None:
    """From angles in degrees. An end counts by its chance, so that a well shows before it is visited."""
    angles, weights = np.concatenate([starts, ends]), np.concatenate([np.ones(len(starts)), np.sqrt(chances)])
    centres = peaks_and_minima(angles, weights)[0]
    if len(centres) < 2:
        return None
    nearest = np.abs((angles[:, None] - centres + 180) % 360 - 180).argmin(axis=1)
    shares = np.bincount(nearest, weights, len(centres)) / weights.sum()
    return {"wells": centres.tolist(), "weights": np.sqrt(np.maximum(shares, LEAST_SHARE)).round(4).tolist()}


class Leap(NamedTuple):
    start: int
    end: int


class Exploration(NamedTuple):
    choice: Any  # the turn's own


class LearnedTurn(Proposal):
    """The wells tile the circle. Another than the present one is picked by its weight."""

    def __init__(self, turn: Turn, lesson: Mapping[str, list[float]]) -> None:
        self._turn, self._wells, self._weights = (
            turn,
            np.radians(lesson["wells"]),
            np.array(lesson["weights"]),
        )
        self.label, self.atoms, self.moved, self.anchor = turn.label, turn.atoms, turn.moved, turn.anchor
        self.bonds, self.coordinates = turn.bonds, turn.coordinates

    def well(self, frame: Frame) -> int:
        angle = self._turn.angle(frame)
        return int(np.argmin([abs(wrap_angle(angle - centre)) for centre in self._wells]))

    def odds(self, start: int) -> Floats:
        weights = self._weights * (np.arange(len(self._wells)) != start)
        return weights / weights.sum()

    def log_ratio(self, leap: Leap) -> float:
        return math.log(self.odds(leap.end)[leap.start] / self.odds(leap.start)[leap.end])

    def choose(self, frame: Frame, rng: np.random.Generator) -> Leap | Exploration | None:
        if rng.random() < EXPLORATION:
            return None if (choice := self._turn.choose(frame, rng)) is None else Exploration(choice)
        start = self.well(frame)
        return Leap(start, int(rng.choice(len(self._wells), p=self.odds(start))))

    def displace(self, frame: Frame, choice: Leap | Exploration) -> tuple[Floats, float]:
        if isinstance(choice, Exploration):
            return self._turn.displace(frame, choice.choice)
        angle = self._wells[choice.end] - self._wells[choice.start]
        return Turn.displace(self._turn, frame, angle)[0], self.log_ratio(choice)

    def reverse(self, frame: Frame, choice: Leap | Exploration) -> Leap | Exploration:
        if isinstance(choice, Exploration):
            return Exploration(self._turn.reverse(frame, choice.choice))
        return Leap(choice.end, choice.start)

    def finish(self, frame: Frame, choice: Leap | Exploration) -> float:
        if isinstance(choice, Exploration):
            return self._turn.finish(frame, choice.choice)
        return 0.0 if self.well(frame) == choice.end else -math.inf

    def state(self, positions: Floats) -> str:
        return self._turn.state(positions)
