"""Writes a run's tables and trajectories."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ncmcmove.chemistry.coordinates import describe_coordinate
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain
from ncmcmove.drivers.neighbours import Neighbours, Rotamers
from ncmcmove.drivers.outputs import Frames
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.md.dynamics import ENERGY_COLUMNS, Dynamics
from ncmcmove.ncmc.attempt import Attempt, Stretch
from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.ncmc.switch import Shot
from ncmcmove.storage import folder as names
from ncmcmove.storage import stretches_table
from ncmcmove.storage.attempts_table import COLUMNS, as_row
from ncmcmove.storage.files import explaining, replacing
from ncmcmove.storage.streams import Extent, Stream, Table
from ncmcmove.storage.trajectory import TrajectoryFile, write_pdb, write_restart

_SWITCH_COLUMNS = (
    "frame",
    "iteration",
    "move",
    "outcome",
    "step",
    "sterics",
    "electrostatics",
    "torsions",
    "work",
)


def _restart_title(step: int) -> str:
    return f"ncmcmove, after MD step {step}"


def _edges(atoms: Ints) -> list[list[int]]:
    """The first index of each unbroken range, and the one after its last."""
    ranges = np.split(atoms, np.flatnonzero(np.diff(atoms) != 1) + 1)
    return [[int(each[0]), int(each[-1]) + 1] for each in ranges if len(each)]


class Recorder:
    def __init__(self, path: Path, settings: RunSettings, provider: MoveProvider, dynamics: Dynamics) -> None:
        self._path, self._settings, self._provider, self._dynamics = path, settings, provider, dynamics
        self._structure = provider.structure
        self._streams: dict[str, Any] = {}
        self._neighbours = [Neighbours(self._structure, each) for each in provider.coordinates]
        self._rotamers = [Rotamers(self._structure, each) for each in provider.coordinates]
        self._chis = [name for each in self._rotamers for name in each.columns]
        filmed = [settings.switch_frames] if settings.switch_frames else []
        self._frames: list[Frames] = [*settings.trajectory, *filmed]
        everything = np.arange(self._structure.n_atoms)
        self._atoms = {
            each.file: everything if each.atoms is None else self._structure.select(each.atoms)
            for each in self._frames
        }
        # topology.pdb fits the first trajectory, and one with other atoms gets a file of its own.
        self._topologies: dict[str, Ints] = {names.TOPOLOGY: next(iter(self._atoms.values()), everything)}
        for file, atoms in self._atoms.items():
            if not np.array_equal(atoms, self._topologies[names.TOPOLOGY]):
                self._topologies[f"{file}.pdb"] = atoms
        self._intervals = {each.file: each.interval for each in settings.trajectory}
        if (
            settings.md_steps or not settings.pocket
        ):  # with no whole-box MD, a row would cost more than it says
            self._intervals[names.ENERGIES] = settings.log_interval

    @property
    def files(self) -> list[str]:
        tables = [names.ATTEMPTS, names.COORDINATES, names.NEIGHBOURS, names.ENERGIES, names.SWITCHES]
        tables += [names.POCKET] * bool(self._settings.pocket) + [names.ROTAMERS] * bool(self._chis)
        return [*tables, names.MOVES, names.RESTART, names.SETTINGS, *self._topologies, *self._atoms]

    @property
    def extents(self) -> dict[str, Extent]:
        return {name: stream.extent for name, stream in self._streams.items()}

    @contextmanager
    def writing(self, extents: Mapping[str, Extent]) -> Iterator[None]:
        """Cuts the growing files back to `extents`, and holds them open."""
        try:
            with explaining(self._path):
                self._describe_once()
                for name, stream in self._open(extents):
                    self._streams[name] = stream
                self._opened_at = self.extents
            yield
        finally:
            while self._streams:
                with suppress(OSError):  # all that counts was synced for a checkpoint
                    self._streams.popitem()[1].close()

    def cut(self, extents: Mapping[str, Extent]) -> None:
        with explaining(self._path):
            for name, stream in self._streams.items():
                stream.cut(extents.get(name, self._opened_at[name]))

    def sync(self) -> None:
        with explaining(self._path):
            for stream in self._streams.values():
                stream.sync()

    def steps_to_next_output(self, step: int) -> list[int]:
        return [interval - step % interval for interval in self._intervals.values() if interval]

    def after_step(self, iteration: int, step: int | None) -> None:
        """Writes what is due at this MD step of the run, or with None, at the end of the iteration."""
        with explaining(self._path):
            for name, interval in self._intervals.items():
                if not (step is None if interval is None else step is not None and step % interval == 0):
                    continue
                if name == names.ENERGIES:
                    self._streams[name].append([(iteration, *self._dynamics.energies())])
                else:
                    self._streams[name].append(*self._frame())

    def coordinates(self, iteration: int, after: str, seconds: float) -> None:
        frame = self._frame()
        values = [value for each in self._provider.coordinates for value in each.of(*frame)]
        with explaining(self._path):
            self._streams[names.COORDINATES].append([(iteration, after, seconds, *values)])
            if after == "md":
                around = [value for each in self._neighbours for value in each.of(*frame)]
                self._streams[names.NEIGHBOURS].append([(iteration, *around)])
            if after == "md" and self._chis:
                wells = [value for each in self._rotamers for value in each.of(frame[0])]
                self._streams[names.ROTAMERS].append([(iteration, *wells)])

    def attempts(self, attempts: Sequence[Attempt]) -> None:
        with explaining(self._path):
            self._streams[names.ATTEMPTS].append([as_row(attempt) for attempt in attempts])

    def stretch(self, stretch: Stretch) -> None:
        with explaining(self._path):
            self._streams[names.POCKET].append([stretches_table.as_row(stretch)])

    def film(self, attempt: Attempt, shots: Sequence[Shot]) -> None:
        assert self._settings.switch_frames is not None
        frames, box = self._streams[self._settings.switch_frames.file], self._frame()[1]
        with explaining(self._path):
            for shot in shots:
                row = frames.records, attempt.iteration, attempt.move, attempt.outcome, shot.step
                self._streams[names.SWITCHES].append([(*row, *shot.lambdas.tolist(), shot.work)])
                frames.append(shot.positions, box)

    def is_finished(self, step: int) -> bool:
        """Whether the restart file, which is written last, is that of this step."""
        try:
            with (self._path / names.RESTART).open() as file:
                return file.readline().strip() == _restart_title(step)
        except (OSError, ValueError):
            return False

    def restart(self) -> None:
        with explaining(self._path):
            write_restart(
                self._path / names.RESTART,
                _restart_title(self._dynamics.context.getStepCount()),
                *self._dynamics.wrapped_state(),
            )

    def _frame(self) -> tuple[Floats, Floats | None]:
        positions, box = self._dynamics.frame()
        return positions, None if self._structure.box is None else box

    def _open(self, extents: Mapping[str, Extent]) -> Iterator[tuple[str, Stream]]:
        measured = [column for each in self._provider.coordinates for column in each.columns]
        tables: dict[str, Sequence[str]] = {
            names.ATTEMPTS: COLUMNS,
            names.COORDINATES: ("iteration", "after", "seconds", *measured),
            names.NEIGHBOURS: ("iteration", *(name for each in self._neighbours for name in each.columns)),
            names.ENERGIES: ("iteration", *ENERGY_COLUMNS),
        }
        if self._chis:
            tables[names.ROTAMERS] = ("iteration", *self._chis)
        if self._settings.pocket:
            tables[names.POCKET] = stretches_table.COLUMNS
        if self._settings.switch_frames:
            tables[names.SWITCHES] = _SWITCH_COLUMNS
        for name, columns in tables.items():
            yield name, Table(self._path / name, extents.get(name, (0, 0)), columns)
        for each in self._frames:
            interval = self._intervals.get(each.file, 1) or max(self._settings.md_steps, 1)
            place = self._path / each.file, extents.get(each.file, (0, 0))
            yield (
                each.file,
                TrajectoryFile(
                    *place, each.format, self._atoms[each.file], interval, plain(self._settings.timestep)
                ),
            )

    def _describe_once(self) -> None:
        structure, provider = self._structure, self._provider
        for name, atoms in self._topologies.items():
            if not (self._path / name).exists():
                write_pdb(self._path / name, structure.topology, *self._frame(), atoms)
        if (self._path / names.MOVES).exists():
            return
        description = {
            "coordinates": [describe_coordinate(structure, each) for each in provider.coordinates],
            "moves": [
                {
                    "label": each.label,
                    "type": move.type,
                    "coordinates": [one.label for one in each.coordinates],
                }
                for move, each, *_ in provider.repertoire.bound
            ],
            "stored_atoms": _edges(self._topologies[names.TOPOLOGY]),
            "solvent": np.flatnonzero(structure.is_solvent & (structure.atomic_numbers > 1)).tolist(),
            "solute_atoms": structure.movable_solute_count,
        }
        with replacing(self._path / names.MOVES) as file:
            file.write(json.dumps(description).encode())
