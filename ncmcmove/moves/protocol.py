"""The switching schedule. Only its first half is stored, so it is a palindrome by construction."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ncmcmove.core.arrays import Floats
from ncmcmove.core.settings import Settings
from ncmcmove.core.units import Count, Length, Mass, Rate, Time, plain

STERICS, ELECTROSTATICS, TORSIONS = range(3)  # the columns of a row of lambdas
THERMOSTAT_INTERVAL = 5  # steps; the friction is made up for, and the others need no random numbers
FULLY_ON = np.ones((1, 3))


def _knots(schedule: Callable[[float], float] | Any) -> tuple[tuple[float, float], ...]:
    if callable(schedule):
        schedule = [schedule(float(t)) for t in np.linspace(0, 1, 101)]
    try:
        table = np.array(schedule, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim == 1:
        table = np.column_stack([np.linspace(0, 1, len(table)), table])
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise ValueError(
            "A half-schedule is a list of evenly spaced lambdas, such as [1, 0.5, 0], or a list of "
            f"[progress, lambda] pairs, such as [[0, 1], [0.4, 0], [1, 0]], not {schedule!r}."
        )
    progress, lambdas = table.T
    if progress[0] != 0 or progress[-1] != 1 or not np.all(np.diff(progress) > 0):
        raise ValueError("A half-schedule's progress must rise from 0 at the start to 1 at the midpoint.")
    if lambdas[0] != 1 or not np.all((lambdas >= 0) & (lambdas <= 1)):
        raise ValueError("A half-schedule must start at lambda 1, fully on, and stay between 0 and 1.")
    return tuple((round(float(t), 12), float(value)) for t, value in table)


def _odd(count: int) -> int:
    if count not in (1, 3, 5, 7, 9):
        raise ValueError("It must be 1, 3, 5, 7 or 9, since the thermostat acts in the middle one.")
    return count


HalfSchedule = Annotated[Any, BeforeValidator(_knots)]
Substeps = Annotated[Count, AfterValidator(_odd)]


class Protocol(Settings):
    """How a group of atoms is faded out and in again."""

    lambda_steps: Count = Field(
        default=1000,
        le=10**7,
        description="Lambda steps in the whole switch, rounded up to even. 0 is plain MC.",
    )
    nprop: Count = Field(
        default=1, ge=1, le=1000, description="Time steps for each lambda step near the midpoint."
    )
    nprop_window: float = Field(
        default=0.3,
        ge=0,
        le=0.5,
        description="`nprop` holds within this share of the switch from the midpoint.",
    )
    sterics: HalfSchedule = Field(default=(1, 0.3), description="Lennard-Jones half-schedule.")
    electrostatics: HalfSchedule = Field(
        default=((0, 1), (0.6, 0), (1, 0)), description="Coulomb half-schedule."
    )
    torsions: HalfSchedule = Field(
        default=(1, 1), description="Half-schedule of the rotated bond's torsions."
    )
    softcore_alpha: float = Field(
        default=0.5, ge=0, description="r^6 is padded by alpha (1 - lambda)^b sigma^6."
    )
    softcore_a: float = Field(default=1.0, gt=0, description="Lennard-Jones is scaled by lambda^a.")
    softcore_b: float = Field(default=1.0, gt=0, description="The power in the padding.")
    annihilate_sterics: bool = Field(
        default=False, description="Fade Lennard-Jones among alchemical atoms too."
    )
    annihilate_electrostatics: bool = Field(
        default=False, description="Fade Coulomb among alchemical atoms too."
    )
    soft_charges: bool = Field(
        default=True, description="Soften Coulomb at short range while the core is soft."
    )
    fade_14: bool = Field(default=False, description="Fade 1-4 pairs like all others.")
    fade_hydrogens: bool = Field(
        default=True,
        description="If false, a hydrogen fades only with its own atom, and so keeps room for others.",
    )
    timestep: Time = Field(default="2 fs", description="The time step within a switch.")
    substeps: Substeps = Field(
        default=1,
        description="Shorter steps that bonds and angles take in each time step. "
        "With heavy hydrogens, 3 allow 6 fs.",
    )
    hydrogen_mass: Mass | None = Field(
        default=None,
        description="Lighter hydrogens take this from their heavy atoms, in the switch only. "
        "3 dalton allows 4 fs where their bonds are constrained.",
    )
    friction: Rate = Field(default="5 /ps", description="Langevin friction within a switch.")
    cutoff: Length = Field(
        default="0.55 nm",
        description="In a PME system, where the local engine hands over from pairs to its mesh.",
    )
    shadow_work: bool = Field(default=False, description="Count the integrator's error as work.")

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if plain(self.timestep) <= 0 or plain(self.friction) < 0:
            raise ValueError("The timestep must be positive, and the friction must not be negative.")
        if self.hydrogen_mass is not None and plain(self.hydrogen_mass) <= 0:
            raise ValueError("The hydrogen mass must be positive.")
        if plain(self.cutoff) < 0.4:
            raise ValueError("The cutoff must be at least 0.4 nm.")
        if self.annihilate_sterics and not self.annihilate_electrostatics:
            raise ValueError(
                "annihilate_sterics needs annihilate_electrostatics, or opposite charges collapse."
            )
        return self

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """The protocol of Sasmal et al. (2020), as BLUES runs it: 3,400 steps of 2 fs."""
        published = {
            "lambda_steps": 1000,
            "nprop": 5,
            "nprop_window": 0.3,
            "sterics": ((0, 1), (0.4, 1), (1, 0)),
            "electrostatics": ((0, 1), (0.4, 0), (1, 0)),
            "torsions": (1, 1),
            "softcore_alpha": 0.5,
            "annihilate_electrostatics": True,
            "soft_charges": False,
            "fade_14": True,
            "timestep": "2 fs",
            "friction": "1/ps",
        }
        return cls.parse(published | changes)

    @property
    def steps(self) -> int:
        """Time steps in the whole switch."""
        return 2 * (len(self.outward()) - 2)

    def outward(self) -> Floats:
        """The lambdas of the first half: fully on, then one row for each time step, then the midpoint."""
        count = (self.lambda_steps + 1) // 2
        progress = np.arange(1, count + 1) / max(count, 1)
        curves = self.sterics, self.electrostatics, self.torsions
        lambdas = np.column_stack([np.interp(progress, *np.transpose(curve)) for curve in curves])
        near_midpoint = progress / 2 > 0.5 - self.nprop_window + 1e-9
        rows = np.vstack([FULLY_ON, np.repeat(lambdas, np.where(near_midpoint, self.nprop, 1), axis=0)])
        return np.vstack([rows, rows[-1]])

    def memories(self, steps: int) -> Floats:
        """The share of the velocity that survives each time step of a leg. It reads the same backwards."""
        from_end = np.minimum(np.arange(steps), np.arange(steps)[::-1])
        memory = math.exp(-plain(self.friction) * plain(self.timestep) * THERMOSTAT_INTERVAL)
        return np.where(from_end % THERMOSTAT_INTERVAL == THERMOSTAT_INTERVAL // 2, memory, 1.0)

    def legs(self) -> tuple[Floats, Floats]:
        """The lambdas before and after the displacement."""
        outward = self.outward()
        return outward, outward[::-1]
