"""What a driver or a host is told about the moves."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from ncmcmove.core.fields import AsList, OrNone, Seed
from ncmcmove.core.settings import Settings
from ncmcmove.core.units import Count
from ncmcmove.moves import Move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.registry import AnyMove


def _no_freeze(value: Any) -> Any:
    return None if str(value).lower() == "none" else value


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
