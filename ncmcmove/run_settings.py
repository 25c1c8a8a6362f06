"""The settings of an NCMC/MD run, checked in one place for the Sampler and for run files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, field_validator, model_validator

from ncmcmove.freeze import Freeze
from ncmcmove.moves import Move
from ncmcmove.moves.registry import AnyMove
from ncmcmove.outputs import SwitchFrames, Trajectory
from ncmcmove.protocol import Protocol
from ncmcmove.restraints import Restraint
from ncmcmove.settings import Settings
from ncmcmove.units import Count, Pressure, Rate, Temperature, Time, clock_seconds, plain

# These say how a run is computed and shown, not what it is, so a resumed run may change them.
_INCIDENTAL = (
    "platform",
    "platform_properties",
    "threads",
    "progress",
    "output",
    "wall_time",
    "checkpoint_interval",
)


def _as_list(value: Any) -> Any:
    if isinstance(value, Mapping | Settings | str):
        return [value]
    return () if value is None else value


def _none_as_text(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() in ("none", "auto") else value


def _no_freeze(value: Any) -> Any:
    return None if str(value).lower() == "none" else value


def _drop_folders(moves: list[dict[str, Any]]) -> None:
    """A file's folder differs from machine to machine."""
    for move in moves:
        if move.get("sdf"):
            move["sdf"] = Path(move["sdf"]).name
        if move["type"] == "dart":
            move["poses"] = [Path(each).name if isinstance(each, str) else each for each in move["poses"]]
        if move["type"] == "combined":
            _drop_folders(move["moves"])


AsList, OrNone = BeforeValidator(_as_list), BeforeValidator(_none_as_text)
Seed = Annotated[
    Count | None,
    OrNone,
    Field(description="Every random stream derives from it. By default one is picked, and stored."),
]


class MoveBasics(Settings):
    """What every driver is told about the moves."""

    moves: Annotated[tuple[AnyMove, ...], AsList] = Field(description="A list of moves, each with a `type`.")
    freeze: Annotated[Freeze | None, BeforeValidator(_no_freeze)] = Field(
        default=Freeze(), description="Which atoms move in a switch; `none` frees all."
    )
    engine: str = Field(default="auto", description="`auto`, `local` or `openmm`.")
    seed: Seed = None
    threads: Annotated[Count | None, OrNone] = Field(
        default=None, description="For the switches; by default one for each core, up to 8."
    )

    @field_validator("moves")
    @classmethod
    def _some_moves(cls, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        if not moves:
            raise ValueError("Give at least one move. For plain MD, also set moves_per_iteration to 0.")
        return moves

    @field_validator("engine")
    @classmethod
    def _in_lower_case(cls, name: str) -> str:
        return name.strip().lower()

    @field_validator("threads")
    @classmethod
    def _some_threads(cls, threads: int | None) -> int | None:
        if threads == 0:
            raise ValueError("It must be 1 or more.")
        return threads


class MoveSettings(MoveBasics):
    """The same for NCMC."""

    moves_per_iteration: Annotated[Count | None, OrNone] = Field(
        default=None,
        description="By default as many as take about a fifth of the time of the MD, from 10 to 100.",
    )
    protocol: Protocol = Field(default=Protocol(), description="The switching schedule.")


class MDSettings(Settings):
    """Whole-box MD, and where its results go."""

    temperature: Temperature = Field(
        default="300 K",
        description="For the moves, the thermostat, the barostat and the starting velocities.",
    )
    timestep: Time = Field(default="2 fs", description="Of the MD.")
    friction: Rate = Field(
        default="1/ps", description="Of the MD, which uses OpenMM's LangevinMiddleIntegrator."
    )
    pressure: Annotated[Pressure | None, OrNone] = Field(
        default=None, description="Adds a MonteCarloBarostat to a periodic System that has none."
    )
    restraints: Annotated[tuple[Restraint, ...], AsList] = Field(
        default=(), description="Position restraints, which are part of the sampled distribution."
    )
    minimize: StrictBool | Count = Field(
        default=False, description="True minimises to convergence first; a number limits the iterations."
    )
    equilibration_steps: Count = Field(
        default=0, description="MD before the first iteration, with no moves and no frames."
    )
    seed: Seed = None
    platform: Annotated[str | None, OrNone] = Field(
        default=None, description="The OpenMM platform; by default the fastest."
    )
    platform_properties: dict[str, str] = Field(
        default={}, description="Such as {Precision: mixed} or {Threads: 4}."
    )
    progress: bool = Field(default=True, description="Whether to show progress.")
    output: Path | None = Field(
        default=None,
        description="The output folder. For NAME.yaml it is NAME-output unless given; `null` keeps nothing.",
    )

    @field_validator("temperature", "timestep", "friction")
    @classmethod
    def _positive(cls, quantity: Any) -> Any:
        if plain(quantity) <= 0:
            raise ValueError("It must be greater than zero.")
        return quantity

    @field_validator("platform", mode="before")
    @classmethod
    def _by_name(cls, platform: Any) -> Any:
        return platform.getName() if hasattr(platform, "getName") else platform

    @field_validator("platform_properties", mode="before")
    @classmethod
    def _values_as_text(cls, properties: Any) -> Any:
        if not isinstance(properties, Mapping):
            return {} if properties is None else properties
        # OpenMM takes only text, and spells its booleans in lower case.
        return {key: str(v).lower() if isinstance(v, bool) else str(v) for key, v in properties.items()}

    def identity(self) -> dict[str, Any]:
        """The settings that a resumed run must share with the run so far."""
        shared = {key: value for key, value in self.to_dict().items() if key not in _INCIDENTAL}
        _drop_folders(shared["moves"])
        return shared


class RunSettings(MDSettings, MoveSettings):
    """Everything that a Sampler takes, except the model."""

    md_steps: Count = Field(default=1000, description="MD steps an iteration; 0 is allowed.")
    warmup: Count = Field(
        default=0,
        description="Unrecorded iterations before the first, which learn wells and the moves' weights.",
    )
    trajectory: tuple[Trajectory, ...] = Field(
        default=(Trajectory(),), description="One trajectory, a list of them, or `null`."
    )
    log_interval: Annotated[Count | None, OrNone] = Field(
        default=None, ge=1, description="MD steps between the rows of energies.csv; by default an iteration."
    )
    switch_frames: SwitchFrames | None = Field(
        default=None, description="Frames from inside switches: true, a number, or settings."
    )
    checkpoint_interval: Time = Field(
        default="2 s", description="The least time on the clock between checkpoints."
    )
    wall_time: Annotated[Time | None, OrNone] = Field(
        default=None, description="Stop cleanly this long after the set-up began."
    )

    @field_validator("trajectory", mode="before")
    @classmethod
    def _as_trajectories(cls, value: Any) -> Any:
        if value is None or value is False or str(value).lower() == "none":
            return ()
        entries = value if isinstance(value, list | tuple) else [{} if value is True else value]
        return [{"file": entry} if isinstance(entry, str) else entry for entry in entries]

    @field_validator("switch_frames", mode="before")
    @classmethod
    def _as_switch_frames(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {} if value else None
        return {"frames": value} if isinstance(value, int) else value

    @field_validator("wall_time", "checkpoint_interval")
    @classmethod
    def _on_the_clock(cls, time: Any) -> Any:
        if time is not None and plain(time) and clock_seconds(time) < 1e-3:
            raise ValueError("It is time on the clock, such as '30 s' or '12 h'.")
        return time

    @model_validator(mode="after")
    def _files_differ(self) -> Self:
        files = [each.file.lower() for each in (*self.trajectory, self.switch_frames) if each]
        if len(set(files)) < len(files):
            raise ValueError("Two trajectories have the same file name.")
        return self

    def arguments(self) -> dict[str, Any]:
        """The Sampler's, after the model."""
        return {name: getattr(self, name) for name in RunSettings.model_fields}
