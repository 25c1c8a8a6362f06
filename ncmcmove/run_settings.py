"""The settings of an NCMC/MD run, checked in one place for the Sampler and for run files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, StrictBool, field_validator, model_validator

from ncmcmove.freeze import Freeze
from ncmcmove.moves import Move, parse_move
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


AnyMove = Annotated[Any, BeforeValidator(parse_move), PlainSerializer(lambda move: move.to_dict())]


class RunSettings(Settings):
    """Everything that a Sampler takes, except the model. docs/running.md describes each key."""

    moves: tuple[AnyMove, ...]
    temperature: Temperature = "300 K"
    md_steps: Count = 1000
    moves_per_iteration: Count | None = None
    protocol: Protocol = Protocol()
    freeze: Freeze | None = Freeze()
    engine: str = "auto"  # the provider knows the names
    timestep: Time = "2 fs"
    friction: Rate = "1/ps"
    pressure: Pressure | None = None
    restraints: tuple[Restraint, ...] = ()
    minimize: StrictBool | Count = False
    equilibration_steps: Count = 0
    seed: Count | None = None
    platform: str | None = None
    platform_properties: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    threads: Count | None = None
    progress: bool = True
    output: Path | None = None
    trajectory: tuple[Trajectory, ...] = (Trajectory(),)
    log_interval: Count | None = Field(default=None, ge=1)
    switch_frames: SwitchFrames | None = None
    checkpoint_interval: Time = "2 s"
    wall_time: Time | None = None

    @field_validator("moves", "restraints", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Settings | str):
            return [value]
        return () if value is None else value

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

    @field_validator("platform", mode="before")
    @classmethod
    def _by_name(cls, platform: Any) -> Any:
        return platform.getName() if hasattr(platform, "getName") else platform

    @field_validator("engine")
    @classmethod
    def _in_lower_case(cls, name: str) -> str:
        return name.strip().lower()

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

    @field_validator("moves")
    @classmethod
    def _some_moves(cls, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        if not moves:
            raise ValueError("Give at least one move. For plain MD, also set moves_per_iteration to 0.")
        return moves

    @field_validator(
        "freeze",
        "pressure",
        "platform",
        "seed",
        "threads",
        "wall_time",
        "log_interval",
        "output",
        mode="before",
    )
    @classmethod
    def _none_as_text(cls, value: Any) -> Any:
        return None if isinstance(value, str) and value.lower() == "none" else value

    @field_validator("moves_per_iteration", mode="before")
    @classmethod
    def _auto_as_none(cls, value: Any) -> Any:
        return None if isinstance(value, str) and value.lower() == "auto" else value

    @field_validator("temperature", "timestep", "friction")
    @classmethod
    def _positive(cls, quantity: Any) -> Any:
        if plain(quantity) <= 0:
            raise ValueError("It must be greater than zero.")
        return quantity

    @field_validator("threads")
    @classmethod
    def _some_threads(cls, threads: int | None) -> int | None:
        if threads == 0:
            raise ValueError("It must be 1 or more.")
        return threads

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
        for move in shared["moves"]:
            if move.get("sdf"):  # its folder differs from machine to machine
                move["sdf"] = Path(move["sdf"]).name
        return shared
