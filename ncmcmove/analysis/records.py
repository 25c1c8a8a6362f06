"""An output folder as arrays. Only what its checkpoint covers is read, so a run may still be going."""

import csv
import json
from collections import defaultdict
from collections.abc import Callable, Container
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import mdtraj
import numpy as np
from scipy.spatial.transform import Rotation

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.quiet import without_c_output
from ncmcmove.core.space import best_rotation
from ncmcmove.core.units import parse_quantity, plain
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.storage import OutputFolder
from ncmcmove.storage.files import explaining
from ncmcmove.storage.folder import COORDINATES, MOVES, NEIGHBOURS, ROTAMERS, TOPOLOGY
from ncmcmove.storage.streams import read_rows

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
            # Older runs recorded none of these.
            self._solute_atoms = int(described.get("solute_atoms", 0))
            self.solvent: Ints = np.array(described.get("solvent", []), int)
            self._stored_ranges = described.get("stored_atoms")
        except (KeyError, TypeError, ValueError) as error:
            raise NCMCError(f"{MOVES} or {COORDINATES} in {path} is damaged, or has been edited.") from error
        self.move_seconds, self.md_seconds = table[:, :, 0].sum(axis=0).tolist()
        self._table = table[:, :, 1:]
        self._conversions: dict[str, Callable[[Floats], Floats]] = defaultdict(lambda: np.asarray)
        self.stretches = folder.stretches()
        self._neighbours = _read_columns(folder, NEIGHBOURS, self.coordinates)
        self._folder = folder

    @property
    def md_time(self) -> float:
        """In ps, of whole-box dynamics."""
        timestep = plain(parse_quantity(self.settings["timestep"], "time"))
        return float(self.iterations * self.settings["md_steps"] * timestep)

    @property
    def pocket_time(self) -> float:
        """In ps, of the stretches that were kept."""
        return float(sum(each.time for each in self.stretches if each.outcome == "accepted"))

    @property
    def confined_time(self) -> float:
        """The part of `pocket_time` in which the solute around the pocket stood still."""
        return float(sum(each.confined_time(self._solute_atoms) for each in self.stretches))

    @property
    def box(self) -> Floats | None:
        """In the last frame."""
        return self.checkpoint.box if self.checkpoint.system["periodic"] else None

    @property
    def trajectory(self) -> Path | None:
        """The first, unless there is none or its topology has been taken away."""
        files = [self.path / each["file"] for each in self.settings["trajectory"][:1]]
        return files[0] if files and (self.path / TOPOLOGY).exists() else None

    @property
    def stored_atoms(self) -> Ints | None:
        """Those in topology.pdb and the first trajectory, if that is known."""
        if self._stored_ranges is not None:
            return np.concatenate([np.arange(*each) for each in self._stored_ranges])
        first = [*self.settings["trajectory"], self.settings.get("switch_frames") or {"atoms": None}][0]
        return np.arange(len(self.checkpoint.positions)) if first["atoms"] is None else None

    @cached_property
    def topology(self) -> Any:
        """MDTraj's, of the stored atoms. None if its file has been taken away."""
        path = self.path / TOPOLOGY
        with explaining(self.path):
            return mdtraj.load_topology(str(path)) if path.exists() else None

    def stored_frame(self, number: int) -> Any:
        with explaining(self.path), without_c_output():
            return mdtraj.load_frame(str(self.trajectory), number, top=self.topology)

    def stored_positions(self, atoms: Ints) -> Floats:
        """In each iteration's frame, in the file's own unit. `atoms` may have any shape."""
        assert self.stored_atoms is not None
        distinct, places = np.unique(np.searchsorted(self.stored_atoms, atoms), return_inverse=True)
        with explaining(self.path), without_c_output(), mdtraj.open(str(self.trajectory)) as file:
            found = file.read(self.iterations, atom_indices=distinct)[0]
        return np.asarray(found[:, places.reshape(atoms.shape)], float)

    def neighbours(self, label: str) -> dict[str, Floats] | None:
        """Each one's distance from the coordinate's site, by iteration. None if the run has no record."""
        return None if self._neighbours is None else _columns_of(label, self._neighbours)

    def rotamers(self, label: str) -> dict[str, Floats]:
        """The well of each chi around the coordinate, by iteration. Older runs recorded none."""
        return _columns_of(label, self._rotamers)

    @cached_property
    def _rotamers(self) -> dict[str, Floats]:
        return _read_columns(self._folder, ROTAMERS, self.coordinates) or {}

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

    def tries(self, label: str, only: dict[str, Any] | None = None) -> Tries:
        """Of all the moves on a coordinate, or only of one."""
        width, rows = self.coordinates[label]["width"], []
        for move in [only] if only else self.moves_on(label):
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


def _columns_of(label: str, table: dict[str, Floats]) -> dict[str, Floats]:
    columns = ((name.rpartition(" to "), values) for name, values in table.items())
    return {name: values for (owner, _, name), values in columns if owner == label}


def _read_columns(folder: OutputFolder, file: str, labels: Container[str]) -> dict[str, Floats] | None:
    if not (size := folder.size(file)):
        return None
    try:
        with explaining(folder.path):
            names, *rows = read_rows(folder.path / file, size)
        table = np.array(rows, float).reshape(len(rows), len(names))
        # To pass over a renamed column would drop a doubt from the verdict.
        if any(name.rpartition(" to ")[0] not in labels for name in names[1:]):
            raise ValueError("a column belongs to no coordinate")
    except (csv.Error, ValueError) as error:
        raise NCMCError(f"{folder.path / file} is damaged, or has been edited.") from error
    return dict(zip(map(str.strip, names[1:]), table.T[1:], strict=True)) if rows else None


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
