"""The commands that act on a piece of advice."""

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, Self

import yaml

from ncmcmove.analysis.records import Run
from ncmcmove.storage.folder import SETTINGS


class Advice(str):
    """A measured cause, and the command that acts on it."""

    cause: str
    command: str

    def __new__(cls, cause: str, command: str = "") -> Self:
        advice = super().__new__(cls, f"{cause} {command}".rstrip())
        advice.cause, advice.command = cause, command
        return advice

    def __getnewargs__(self) -> Any:
        return self.cause, self.command

    def on(self, subject: str) -> "Advice":
        return Advice(f"{subject}: {self.cause}", self.command)


class Commands:
    """A run from Python has no run file, so its advice names the settings instead."""

    def __init__(self, runs: Sequence[Run], home: Path, run_file: str | None, go_on: str | None) -> None:
        self.runs, self._home, self._go_on = runs, home, go_on
        beside = (file for file in sorted(home.glob("*.yaml")) if _system_in(file))  # such as a plan
        self._file = home / run_file if run_file else _run_file_of(runs[0]) or next(beside, None)

    def change(self, cause: str, changes: Mapping[str, Any], move_type: str | None = None) -> Advice:
        """A new run, since a folder keeps its settings. A move's own protocol or freeze beats the run's."""
        given = [
            f"{place}={value if isinstance(value, str) else json.dumps(value)}"
            for key, value in changes.items()
            for place in self._places(key, move_type)
        ]
        if self._file is None:
            return Advice(f"{cause} Run again with:", ", ".join(given))
        options = [word for each in given for word in ("--set", each)]
        return Advice(f"{cause} Run:", _command("run", self._file, *options, "--output", self._new_folder()))

    def setting(self, key: str, move_type: str) -> dict[str, Any] | None:
        """The protocol or the freeze that moves of this type ran with."""
        settings = self.runs[0].settings
        own = (move[key] for move in settings["moves"] if move["type"] == move_type and move.get(key))
        found: dict[str, Any] | None = next(own, settings[key])
        return found

    def extend(self, cause: str, factor: float) -> Advice:
        run, several = self.runs[0], len(self.runs) > 1
        if self._go_on:
            return Advice(f"{cause} Run:", self._go_on)
        length = math.ceil(factor * run.iterations)
        if (file := _run_file_of(run)) is None:
            if several:
                return Advice(f"{cause} Repeat the call that made these runs, for {length} iterations each.")
            return Advice(f"{cause} Go on with:", f"sampler.run({length - run.iterations})")
        return Advice(
            f"{cause} Run{', and likewise for the other runs' * several}:",
            _command("run", file, "--set", f"iterations={length}"),
        )

    def tune(self, cause: str) -> Advice:
        if self._file is None:
            return Advice(f"{cause} Search for better settings with:", "nm.tune(model, moves)")
        return Advice(f"{cause} Search for better settings with:", _command("tune", self._file))

    def rotors(self, cause: str) -> Advice:
        system = _system_in(self._file) if self._file else None
        if self._file is None or system is None:
            return Advice(f"{cause} List the bonds with:", "ncmcmove rotors TOPOLOGY COORDINATES")
        inputs = [self._file.parent / system[key] for key in ("topology", "coordinates") if system.get(key)]
        return Advice(f"{cause} List the bonds with:", _command("rotors", *inputs))

    def _places(self, key: str, move_type: str | None) -> list[str]:
        moves, group = self.runs[0].settings["moves"], key.partition(".")[0]
        places = [
            f"moves.{number}.{key}" if move.get(group) else key
            for number, move in enumerate(moves)
            if move["type"] == move_type
        ]
        return list(dict.fromkeys(places)) or [key]

    def _new_folder(self) -> Path:
        home = self._home if self._home.name not in ("", "..") else self._home.resolve()
        names = (home.parent / f"{home.name}-{number}" for number in count(2))
        return next(name for name in names if not name.exists())


def _command(*words: str | Path) -> str:
    """A path that starts with a dash must not read as an option."""
    texts = ("./" * (isinstance(word, Path) and str(word).startswith("-")) + str(word) for word in words)
    return shlex.join(["ncmcmove", *texts])


def _run_file_of(run: Run) -> Path | None:
    return run.path / SETTINGS if _system_in(run.path / SETTINGS) else None


def _system_in(file: Path) -> dict[str, Any] | None:
    try:
        system = yaml.safe_load(file.read_bytes())["system"]
    except (OSError, KeyError, TypeError, yaml.YAMLError):
        return None
    return system if isinstance(system, dict) else None
