"""The records of one attempt, of one stretch of pocket dynamics, and of a switch that a host will judge."""

import math
from dataclasses import dataclass
from typing import Literal

from ncmcmove.core.arrays import Floats, Ints

Outcome = Literal["accepted", "rejected", "skipped", "failed"]

_FAR = 1.9  # nm; a wide stretch's radius is more, and a usual one's less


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


@dataclass(frozen=True, slots=True)
class Stretch:
    """One stretch of pocket dynamics. Its `outcome` is "accepted" if it was kept."""

    iteration: int
    outcome: Outcome
    time: float  # tried, in ps
    atoms: int  # that moved
    radius: float  # of the first sphere, in nm
    correction: float  # in kT, or NaN if it failed
    seconds: float

    def confined_time(self, solute_atoms: int) -> float:
        """The ps that it kept while part of a solute of that many atoms stood still around the site."""
        return self.time * (self.outcome == "accepted" and self.atoms < solute_atoms and self.radius < _FAR)


@dataclass(frozen=True, slots=True)
class Proposed:
    """A candidate for a host with its own acceptance rule. Energies are in kT."""

    move: str
    status: Literal["finished", "skipped", "failed"]
    positions: Floats  # of all atoms, in nm; the start's unless the switch finished
    atoms: Ints  # those that moved, and need new velocities on acceptance
    work: float
    log_acceptance: float  # with respect to the local energy V alone; minus infinity unless it finished
    local_change: float  # of V
    force_evaluations: int

    @property
    def log_hastings(self) -> float:
        """Accept with probability min(1, exp(log_hastings - the change of the true energy))."""
        return self.log_acceptance + self.local_change
