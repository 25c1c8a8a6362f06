"""Counting the states that a run visits, and the transitions between them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any


class StateTally:
    """For each move's label: the frames spent in each state, and the changes between frames."""

    def __init__(self, labels: Iterable[str]) -> None:
        self.frames: dict[str, Counter[str]] = {label: Counter() for label in labels}
        self.transitions = dict.fromkeys(self.frames, 0)
        self._latest: dict[str, str] = {}

    def record(self, states: Mapping[str, str]) -> None:
        """Count one frame."""
        for label, state in states.items():
            self.frames[label][state] += 1
            self.transitions[label] += state != self._latest.get(label, state)
        self._latest = dict(states)

    def to_dict(self) -> dict[str, Any]:
        return {
            "frames": {label: dict(counts) for label, counts in self.frames.items()},
            "transitions": dict(self.transitions),
            "latest": dict(self._latest),
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.frames |= {label: Counter(counts) for label, counts in stored["frames"].items()}
        self.transitions |= stored["transitions"]
        self._latest = dict(stored["latest"])
