"""The settings of alchemical SMC. The defaults are those of Suruzhon et al. (JCTC 2022)."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from ncmcmove.core.arrays import Floats
from ncmcmove.core.units import Count, Temperature
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.moves.pocket import OptionalPocket, Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.move_settings import MoveBasics

CHARGES_FROM = 0.8  # lambda, in the split protocol
# Every walker runs a stretch in every round, so a sampler's pocket would be far too slow.
POCKET = {"radius": "7 angstrom", "time": "1 ps"}
# For the same dynamics, many short steps in lambda keep more ancestors than a few long ones.
WITH_POCKET = {
    "equilibration_steps": 5000,
    "conformers": 20,
    "overlap": 0.5,
    "correlation": 0.5,
    "most_rounds": 3,
}
LATER_KEYS = {"pocket": None, "faded_terms": "all"}  # as they were for a run that was stored without them


class SMCSettings(MDSettings, MoveBasics):
    temperature: Temperature = Field(default="298 K", description="Of the distribution.")
    pocket: OptionalPocket = Field(
        default=None,
        description="Gives each walker a moving pocket, in the place of `freeze` and `md_steps`: true, or "
        "settings. It changes [some defaults](smc.md#with-a-pocket).",
    )
    minimize: StrictBool | Count = Field(
        default=True, description="At lambda 0; a number limits the iterations."
    )
    equilibration_steps: Count = Field(
        default=50_000, description="Whole-box MD at lambda 0; its second half gives the snapshots."
    )
    snapshots: Count | None = Field(
        default=None, ge=1, description="By default one for each walker, and at most 100 on the local engine."
    )
    walkers: Count = Field(default=500, ge=2, description="The size of the population.")
    conformers: Count = Field(default=100, ge=1, description="For each walker, at the start.")
    protocol: Literal["split", "unified"] = Field(
        default="split", description="Sterics first and then charges, or both at once."
    )
    scale_torsions: bool = Field(
        default=True, description="Fade the rotated bonds' torsion terms with the sterics."
    )
    faded_terms: Literal["all", "paper"] = Field(
        default="all", description="`paper` gives the `log_z` between the end states of Suruzhon et al."
    )
    softcore_alpha: float = Field(default=0.5, gt=0, description="As in a Protocol.")
    overlap: float = Field(
        default=0.2,
        gt=0,
        lt=1,
        description="1 / the largest weight, as a share of the walkers, that sets each step.",
    )
    lambdas: tuple[float, ...] | None = Field(
        default=None, description="A fixed schedule, in the place of that rule."
    )
    md_steps: Count = Field(default=500, ge=1, description="In each round of decorrelation.")
    correlation: float = Field(
        default=0.1, gt=0, le=1, description="Rounds go on until the energies' correlation is below this."
    )
    most_rounds: Count = Field(default=20, ge=1, description="In one stage.")
    final_steps: Count = Field(default=0, description="Whole-box MD for each walker at the end.")
    repeats: Count = Field(default=1, ge=1, description="Independent runs, which give the errors.")

    @model_validator(mode="before")
    @classmethod
    def _defaults_with_a_pocket(cls, values: Any) -> Any:
        pocket = values.get("pocket") if isinstance(values, Mapping) else None
        return values if pocket is False or str(pocket).lower() == "none" else WITH_POCKET | dict(values)

    @field_validator("pocket")
    @classmethod
    def _small_unless_given(cls, pocket: Pocket | None) -> Pocket | None:
        if pocket and pocket.wide:
            raise ValueError(
                "SMC has no wide stretches: what lies around its pockets comes from the whole-box snapshots. "
                "Leave `wide` out, and raise `equilibration_steps` to renew that."
            )
        return pocket and pocket.replace(
            **{k: v for k, v in POCKET.items() if k not in pocket.model_fields_set}
        )

    @field_validator("protocol", "faded_terms", mode="before")
    @classmethod
    def _word_in_lower_case(cls, word: Any) -> Any:
        return word.strip().lower() if isinstance(word, str) else word

    @field_validator("lambdas")
    @classmethod
    def _rising_to_one(cls, lambdas: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if lambdas is not None and not (
            lambdas and lambdas[0] >= 0 and lambdas[-1] == 1 and np.all(np.diff(lambdas) > 0)
        ):
            raise ValueError("A schedule must rise from 0 or above, and end at 1.")
        return lambdas

    def couplings(self, value: float) -> Floats:
        """Sterics, electrostatics and torsions at this lambda."""
        sterics, charges = value, value
        if self.protocol == "split":
            sterics, charges = min(value / CHARGES_FROM, 1), 1 - min((1 - value) / (1 - CHARGES_FROM), 1)
        return np.array([sterics, charges, sterics if self.scale_torsions else 1.0])

    def potential(self) -> Protocol:
        """How the engines fade the group. Its schedule goes unused."""
        return Protocol(
            lambda_steps=0,
            annihilate_sterics=True,
            annihilate_electrostatics=True,
            fade_14=True,
            softcore_alpha=self.softcore_alpha,
            soft_charges=self.protocol == "unified",
            timestep=self.timestep,
            friction=self.friction,
            cutoff="0.8 nm",  # longer than a switch's, since the final weights feel all that V leaves out
        )

    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in super().identity().items() if key != "repeats"}
