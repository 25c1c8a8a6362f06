"""The settings of an NCMC/MD run, checked in one place for the Sampler and for run files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, StrictBool, field_validator

from ncmcmove.freeze import Freeze
from ncmcmove.moves import Move, parse_move
from ncmcmove.protocol import Protocol
from ncmcmove.restraints import Restraint
from ncmcmove.settings import Settings
from ncmcmove.units import Count, Pressure, Rate, Temperature, Time, plain

# These say how a run is computed and shown, not what it is, so a resumed run may change them.
_INCIDENTAL = ("platform", "platform_properties", "threads", "progress", "output")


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

    @field_validator("moves", "restraints", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Settings | str):
            return [value]
        return () if value is None else value

    @field_validator("moves")
    @classmethod
    def _some_moves(cls, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        if not moves:
            raise ValueError("Give at least one move. For plain MD, also set moves_per_iteration to 0.")
        return moves

    @field_validator("freeze", "pressure", "platform", "seed", "threads", mode="before")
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
        return {key: value for key, value in self.to_dict().items() if key not in _INCIDENTAL}
