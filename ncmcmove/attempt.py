"""The record of one attempt."""

import math
from dataclasses import dataclass
from typing import Literal

Outcome = Literal["accepted", "rejected", "skipped", "failed"]


@dataclass(frozen=True, slots=True)
class Attempt:
    """`work` and `correction` are in kT, and NaN where the attempt did not get that far."""

    iteration: int
    move: str
    outcome: Outcome
    work: float
    correction: float
    force_evaluations: int
    seconds: float
    log_ratio: float = math.nan  # of the proposal's reverse over its forward probability
    # The move's coordinates before the switch, and where it ended, accepted or not.
    start: tuple[float, ...] = ()
    end: tuple[float, ...] = ()
