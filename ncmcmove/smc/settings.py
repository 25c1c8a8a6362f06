"""The settings of alchemical SMC. The defaults are those of Suruzhon et al. (JCTC 2022)."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

from ncmcmove.core.arrays import Floats
from ncmcmove.core.fields import OrNone
from ncmcmove.core.units import Count, Temperature, Time, plain
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.moves.pocket import OptionalPocket, Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.move_settings import MoveBasics

CHARGES_FROM = 0.8  # lambda, in the split protocol
# Every walker runs a stretch in every round, so a sampler's pocket would be far too slow.
POCKET_RADIUS = "7 angstrom"
WITH_POCKET = {"equilibration_steps": 5000, "conformers": 20, "correlation": 0.5}
# At an alpha of 0.5, a faint core attracts as much as it repels, so nothing leads a ligand to its cavity.
WITH_RAMPS = {"ramp": True, "most_rounds": 1, "softcore_alpha": 0.2}
# For the same dynamics, many short steps in lambda keep more ancestors than a few long ones.
WITH_STEPS = {"overlap": 0.5, "most_rounds": 3}
_LONGEST_RENEWAL = 1e6  # ps; more would be a time on the clock, given by mistake
# For a run that was stored without them.
LATER_KEYS = {
    "pocket": None,
    "faded_terms": "all",
    "ramp": False,
    "first_lambda": 0.0,
    "renewal": None,
    "renewal_for": "repeats",
}


class SMCSettings(MDSettings, MoveBasics):
    temperature: Temperature = Field(default="298 K", description="Of the distribution.")
    ramp: StrictBool = Field(
        default=False,
        description="Lambda rises during each stage's first stretch, rather than before it. "
        "A `pocket` turns it on, if the local engine models every force.",
    )
    pocket: OptionalPocket = Field(
        default=None,
        description="Gives each walker a moving pocket, in the place of `freeze` and `md_steps`: true, or "
        "settings. It changes [some defaults](smc.md#with-a-pocket).",
    )
    first_lambda: float = Field(
        default=0.0,
        ge=0,
        lt=1,
        description="Where the walkers are drawn. Above 0, a faint group "
        "[keeps its place in a buried site](smc.md#buried-sites). It needs a `pocket`.",
    )
    renewal: Annotated[Time | None, OrNone] = Field(
        default=None,
        description="Pocket dynamics of the true System before each repeat, such as `2 ns`, which gives it "
        "[surroundings of its own](smc.md#new-surroundings-for-each-repeat). It needs a `pocket`.",
    )
    renewal_for: Literal["repeats", "walkers", "round_trips"] = Field(
        default="repeats",
        description="With `walkers`, the renewal runs at the first lambda and the walkers are drawn along "
        "it, so that [each has its own surroundings](smc.md#new-surroundings-for-each-walker). With "
        "`round_trips`, it runs at lambda 1, and they [go down before they go up](smc.md#round-trips).",
    )
    minimize: StrictBool | Count = Field(
        default=True,
        description="At the first lambda, or before a `renewal` at lambda 1; a number limits the iterations.",
    )
    equilibration_steps: Count = Field(
        default=50_000, description="Whole-box MD at the first lambda; its second half gives the snapshots."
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
        if pocket is False or str(pocket).lower() == "none":
            return values
        return WITH_POCKET | (WITH_RAMPS if values.get("ramp", True) else WITH_STEPS) | dict(values)

    @model_validator(mode="after")
    def _ramps_in_a_pocket(self) -> Self:
        if self.ramp and not self.pocket:
            raise ValueError(
                "Only a pocket's stretches can ramp lambda. Give a `pocket`, or leave `ramp` out."
            )
        return self

    @model_validator(mode="after")
    def _late_start_in_a_pocket(self) -> Self:
        if self.first_lambda and not self.pocket:
            raise ValueError(
                "Only walkers with pockets can start above lambda 0. Give a `pocket`, or leave "
                "`first_lambda` out."
            )
        if self.first_lambda and self.faded_terms == "paper":
            raise ValueError(
                "The paper's log_z is from lambda 0. Leave out either `first_lambda` or `faded_terms`."
            )
        return self

    @model_validator(mode="after")
    def _walkers_along_a_renewal(self) -> Self:
        if self.draws_along_a_renewal and not self.renewal:
            raise ValueError(
                "The walkers have no renewal to be drawn along. Give a `renewal`, such as '2 ns', or leave "
                "`renewal_for` out."
            )
        return self

    @model_validator(mode="after")
    def _round_trips_retrace_ramps(self) -> Self:
        if self.makes_round_trips and not self.ramp:
            raise ValueError(
                "Round trips go by ramps, which are off by default if the local engine does not model every "
                "force. Set `ramp: true`, or choose another `renewal_for`."
            )
        if self.makes_round_trips and not self.lambdas:
            raise ValueError(
                "A round trip goes down the schedule before it goes up, so that must be known beforehand. "
                "Give `lambdas`, such as those in stages.csv of a run without round trips."
            )
        return self

    @field_validator("renewal")
    @classmethod
    def _renewal_in_a_pocket(cls, time: Any, info: ValidationInfo) -> Any:
        if time is not None and not 0 < plain(time) <= _LONGEST_RENEWAL:
            raise ValueError("It is a simulated time, such as '2 ns': above zero, and at most 1 microsecond.")
        if time is not None and info.data.get("pocket", True) is None:
            raise ValueError(
                "It is pocket dynamics. Give a `pocket`, or raise `equilibration_steps` instead."
            )
        return time

    @field_validator("pocket")
    @classmethod
    def _small_unless_given(cls, pocket: Pocket | None, info: ValidationInfo) -> Pocket | None:
        if pocket and pocket.wide:
            raise ValueError(
                "SMC has no wide stretches: what lies around its pockets comes from the whole-box snapshots. "
                "Leave `wide` out, and give a `renewal`, or more `equilibration_steps`, to renew that."
            )
        usual = {"radius": POCKET_RADIUS, "time": "3 ps" if info.data.get("ramp") else "1 ps"}
        return pocket and pocket.replace(
            **{k: v for k, v in usual.items() if k not in pocket.model_fields_set}
        )

    @field_validator("protocol", "faded_terms", "renewal_for", mode="before")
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

    @property
    def renews_repeats(self) -> bool:
        return bool(self.renewal) and self.renewal_for == "repeats"

    @property
    def draws_along_a_renewal(self) -> bool:
        return self.renewal_for != "repeats"

    @property
    def makes_round_trips(self) -> bool:
        return self.renewal_for == "round_trips"

    @property
    def renews_at_lambda_one(self) -> bool:
        return self.renews_repeats or self.makes_round_trips

    @property
    def drawing_lambda(self) -> float:
        """Of the whole-box MD, and of the chains that give the first walkers."""
        return 1.0 if self.makes_round_trips else self.first_lambda

    def couplings(self, value: float | Floats) -> Floats:
        """Sterics, electrostatics and torsions at this lambda, or a row of them for each of several."""
        sterics = charges = np.asarray(value, float)
        if self.protocol == "split":
            sterics = np.minimum(sterics / CHARGES_FROM, 1)
            charges = 1 - np.minimum((1 - charges) / (1 - CHARGES_FROM), 1)
        return np.stack([sterics, charges, sterics if self.scale_torsions else np.ones_like(sterics)], -1)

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
