"""What a run is asked to write, beyond what every run does."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ncmcmove.core.settings import Selection, Settings
from ncmcmove.core.units import Count

_SUFFIXES = {"dcd": "dcd", "xtc": "xtc", "nc": "nc", "netcdf": "nc", "ncdf": "nc"}


class Frames(Settings):
    """A trajectory file in the output folder."""

    file: str = Field(description="Its name. The suffix sets the format: .dcd, .xtc or .nc (Amber NetCDF).")
    atoms: Selection | None = Field(default=None, description="Only these atoms.")

    @model_validator(mode="before")
    @classmethod
    def _format_as_file(cls, values: Any) -> Any:
        if isinstance(values, dict) and "format" in values and "file" not in values:
            values = {"file" if key == "format" else key: value for key, value in values.items()}
        return values

    @field_validator("file")
    @classmethod
    def _is_a_trajectory(cls, name: str) -> str:
        if name.lower() in _SUFFIXES:
            return f"{cls.model_fields['file'].default.split('.')[0]}.{_SUFFIXES[name.lower()]}"
        if name.rpartition(".")[2].lower() not in _SUFFIXES or name.startswith("."):
            raise ValueError(f"A trajectory's name must end in .dcd, .xtc or .nc, and {name!r} does not.")
        if set(name) & set("/\\\0"):
            raise ValueError(f"{name!r} must be a plain name: the file goes in the output folder.")
        return name

    @property
    def format(self) -> str:
        return _SUFFIXES[self.file.rpartition(".")[2].lower()]


class Trajectory(Frames):
    """Frames of the chain."""

    file: str = Field(default="trajectory.dcd", description=Frames.model_fields["file"].description)
    interval: Count | None = Field(
        default=None, ge=1, description="MD steps between frames. By default, one frame an iteration."
    )


def _shares(value: Any) -> Any:
    is_count = isinstance(value, int) and not isinstance(value, bool)
    if is_count and not 2 <= value <= 10_000:
        raise ValueError("A number of frames must lie between 2 and 10000.")
    return np.linspace(0, 1, value).round(6).tolist() if is_count else value


Share = Annotated[float, Field(ge=0, le=1)]


class SwitchFrames(Frames):
    """Frames from inside a switch, to see why it fails. They are no part of the sampled distribution."""

    file: str = Field(default="switches.dcd", description=Frames.model_fields["file"].description)
    frames: Annotated[tuple[Share, ...], BeforeValidator(_shares)] = Field(
        default=_shares(11),
        description="How many, evenly spaced, or a list of shares of the switch from 0 to 1.",
    )
    every: Count = Field(default=1, ge=1, description="Film the first attempt of every so many iterations.")
