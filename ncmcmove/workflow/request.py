"""What `sample` is asked."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from ncmcmove.core.fields import AsList, OrNone
from ncmcmove.core.settings import Selection, Settings
from ncmcmove.core.units import Count, Pressure, Temperature, Time, clock_seconds
from ncmcmove.md.md_settings import MDSettings, drop_folders
from ncmcmove.md.restraints import Restraint
from ncmcmove.moves.registry import AnyMove

_IDENTITY = "moves", "ligand", "site", "temperature", "pressure", "restraints", "seed"


class Request(Settings):
    moves: Annotated[tuple[AnyMove, ...], AsList] = ()
    ligand: Selection | None = None
    site: Selection | None = None
    budget: Time = Field(default="30 min")
    error: float = 0.03
    seed: Count = 1
    output: Path = Path("run")
    temperature: Temperature = Field(default="300 K")
    pressure: Annotated[Pressure | None, OrNone] = None
    restraints: Annotated[tuple[Restraint, ...], AsList] = ()
    platform: Annotated[str | None, OrNone] = None
    threads: Annotated[Count | None, OrNone] = Field(default=None, ge=1)
    progress: bool = True
    command: tuple[str, ...] = ()  # the command line that asked, without its budget

    @field_validator("error")
    @classmethod
    def _is_a_share(cls, error: float) -> float:
        if not 0 < error <= 0.5:
            raise ValueError("It is the standard error of a population, above 0 and up to 0.5, such as 0.03.")
        return error

    @field_validator("platform", mode="before")
    @classmethod
    def _by_name(cls, platform: Any) -> Any:
        return platform.getName() if hasattr(platform, "getName") else platform

    @property
    def seconds(self) -> float:
        return clock_seconds(self.budget)

    def md_settings(self) -> MDSettings:
        names = "temperature", "pressure", "restraints", "platform", "seed"
        return MDSettings(**{name: getattr(self, name) for name in names})

    def identity(self) -> dict[str, Any]:
        """What a resumed run must share with the run so far."""
        shared = {key: value for key, value in self.to_dict().items() if key in _IDENTITY}
        drop_folders(shared["moves"])
        return shared
