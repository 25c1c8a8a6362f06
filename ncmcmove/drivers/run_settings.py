"""The settings of an NCMC/MD run, checked in one place for the Sampler and for run files."""

import logging
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ncmcmove.core.fields import OrNone
from ncmcmove.core.units import Count, Time, clock_seconds, plain
from ncmcmove.drivers.outputs import SwitchFrames, Trajectory
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.moves.pocket import OptionalPocket
from ncmcmove.ncmc.move_settings import MoveSettings

logger = logging.getLogger(__name__)


class RunSettings(MDSettings, MoveSettings):
    """Everything that a Sampler takes, except the model."""

    md_steps: Count = Field(default=1000, description="MD steps an iteration; 0 is allowed.")
    pocket: OptionalPocket = Field(
        default=None, description="A stretch of pocket dynamics in each iteration: true, or settings."
    )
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

    def warn_of_what_needs_md(self) -> None:
        if self.md_steps:
            return
        if self.pocket and self.pressure is not None:
            logger.warning("A pocket keeps the volume, so the pressure needs md_steps to act while sampling.")
        for each in self.trajectory if self.output else ():
            if each.interval:
                logger.warning(
                    "%s will stay empty: its interval counts whole-box MD steps, and md_steps is 0. "
                    "Leave the interval out to get a frame in every iteration.",
                    each.file,
                )

    def seed_of(self, stream: int) -> int:
        return int(np.random.SeedSequence(self.seed, spawn_key=(stream,)).generate_state(1, np.uint64)[0])

    def arguments(self) -> dict[str, Any]:
        """The Sampler's, after the model."""
        return {name: getattr(self, name) for name in RunSettings.model_fields}
