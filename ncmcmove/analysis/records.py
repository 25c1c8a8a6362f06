"""An output folder as arrays. Only what its checkpoint covers is read, so a run may still be going."""

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..attempt import Attempt
from ..errors import NCMCError
from ..space import best_rotation
from ..storage import OutputFolder
from ..storage.files import explaining
from ..storage.folder import COORDINATES, MOVES
from ..storage.streams import read_rows

Description = dict[str, Any]  # of a coordinate, as in moves.json


class Tries(NamedTuple):
    """Attempts as columns, with the values of one coordinate. NaN marks what an attempt did not reach."""

    iteration: Ints
    cost: Floats  # the work less the log of the proposal ratio
    correction: Floats  # infinite where the true energy was
    start: Floats
    end: Floats


class Run:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise NCMCError(f"There is no output folder {path}.")
        folder = OutputFolder(path)
        if folder.checkpoint is None:
            raise NCMCError(f"{path} holds no run: it has no checkpoint.")
        if not folder.checkpoint.iteration:
            raise NCMCError(f"The run in {path} has not finished an iteration yet.")
        self.path, self.checkpoint = path, folder.checkpoint
        self.settings, self.iterations = self.checkpoint.settings, self.checkpoint.iteration
        self.attempts: dict[str, list[Attempt]] = defaultdict(list)
        for attempt in folder.attempts():
            self.attempts[attempt.move].append(attempt)
        try:
            with explaining(path):
                described = json.loads((path / MOVES).read_bytes())
                _, *rows = read_rows(path / COORDINATES, folder.size(COORDINATES))
            table = np.array([row[2:] for row in rows], float).reshape(self.iterations, 2, -1)
            self.moves: list[dict[str, Any]] = described["moves"]
            self.coordinates: dict[str, Description] = {
                each["label"]: each for each in described["coordinates"]
            }
        except (KeyError, ValueError) as error:
            raise NCMCError(f"{MOVES} or {COORDINATES} in {path} is damaged, or has been edited.") from error
        self.move_seconds, self.md_seconds = table[:, :, 0].sum(axis=0).tolist()
        self._table = table[:, :, 1:]
        self._conversions: dict[str, Callable[[Floats], Floats]] = defaultdict(lambda: np.asarray)

    def measure_as(self, other: "Run") -> None:
        """A pose is measured from its run's start. From now on, measure it from the other run's."""
        for label, own in self.coordinates.items():
            theirs = other.coordinates[label]
            if own["kind"] == "pose" and (own["start"], own["pocket_start"]) != (
                theirs["start"],
                theirs["pocket_start"],
            ):
                self._conversions[label] = _pose_conversion(own, theirs)

    def after_moves(self, label: str) -> Floats:
        return self._conversions[label](self._table[:, 0, self._columns(label, list(self.coordinates))])

    def frames(self, label: str) -> Floats:
        """A coordinate at the end of each iteration."""
        return self._conversions[label](self._table[:, 1, self._columns(label, list(self.coordinates))])

    def moves_on(self, label: str) -> list[dict[str, Any]]:
        return [move for move in self.moves if label in move["coordinates"]]

    def tries(self, label: str) -> Tries:
        width, rows = self.coordinates[label]["width"], []
        for move in self.moves_on(label):
            columns = self._columns(label, move["coordinates"])
            for a in self.attempts[move["label"]]:
                correction = np.inf if a.outcome == "failed" and np.isfinite(a.work) else a.correction
                end = a.end[columns] or [np.nan] * width
                rows.append((a.iteration, a.work - a.log_ratio, correction, *a.start[columns], *end))
        table = np.array(rows).reshape(-1, 3 + 2 * width)
        return Tries(
            table[:, 0].astype(int),
            table[:, 1],
            table[:, 2],
            *map(self._conversions[label], (table[:, 3:-width], table[:, -width:])),
        )

    def _columns(self, label: str, among: list[str]) -> slice:
        first = sum(self.coordinates[other]["width"] for other in among[: among.index(label)])
        return slice(first, first + self.coordinates[label]["width"])


def _pose_conversion(own: Description, theirs: Description) -> Callable[[Floats], Floats]:
    frame: Floats = np.eye(3)
    offset = np.zeros(3)
    shared, here, there = np.intersect1d(own["pocket"], theirs["pocket"], return_indices=True)
    if len(shared) >= 3:
        source, target = np.array(own["pocket_start"])[here], np.array(theirs["pocket_start"])[there]
        frame = best_rotation(source, target)
        offset = target.mean(axis=0) - source.mean(axis=0) @ frame
    start, their_start = np.array(own["start"]), np.array(theirs["start"])
    before, after = Rotation.from_matrix(best_rotation(their_start, start).T), Rotation.from_matrix(frame.T)

    def convert(values: Floats) -> Floats:
        values, known = values.copy(), np.isfinite(values).all(axis=1)
        if known.any():
            values[known, :3] = (after * Rotation.from_rotvec(values[known, :3]) * before).as_rotvec()
        values[:, 3:] = (values[:, 3:] + start.mean(axis=0)) @ frame + offset - their_start.mean(axis=0)
        return values

    return convert
