"""The settings of whole-box MD."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictBool, field_validator

from ncmcmove.core.fields import AsList, OrNone, Seed
from ncmcmove.core.settings import Settings
from ncmcmove.core.units import Count, Pressure, Rate, Temperature, Time, plain
from ncmcmove.md.restraints import Restraint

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


def drop_folders(moves: list[dict[str, Any]]) -> None:
    """A file's folder differs from machine to machine."""
    for move in moves:
        if move.get("sdf"):
            move["sdf"] = Path(move["sdf"]).name
        if move["type"] == "dart":
            move["poses"] = [Path(each).name if isinstance(each, str) else each for each in move["poses"]]
        if move["type"] == "combined":
            drop_folders(move["moves"])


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
        default={}, description="Such as {Threads: 4}. On a GPU, Precision is mixed unless given."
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
        drop_folders(shared["moves"])
        return shared
