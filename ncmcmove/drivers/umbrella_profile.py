"""A dihedral's distribution from umbrella sampling, with its errors and its file."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.arrays import Bools, Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.storage.files import explaining, replacing

PROFILE = "umbrella.json"
BINS, BLOCKS = 120, 10  # the last for each window
PLAIN = 3  # standard errors


class Closure(NamedTuple):
    """The free energies from each window to the next, summed around the circle. At equilibrium it is zero."""

    gap: float  # in kT
    error: float
    cuts: Floats  # the bins' shares if the whole gap arose after the first window, after the second, ...


class Tours(NamedTuple):
    """How well a flat umbrella's walk got around."""

    made: int  # each visits every sector of the circle that matters
    unseen: int  # degrees that it never came near


@dataclass(frozen=True)
class Profile:
    """A dihedral's distribution."""

    label: str
    atoms: tuple[int, ...]
    shares: Floats  # of each bin: from all samples, then with each set of blocks left out
    closure: Closure | None = None  # older files have none
    tours: Tours | None = None  # in its place, for a flat umbrella
    widening: float = 1.0  # of the windows' errors, for motions slower than a block

    @property
    def angles(self) -> Floats:
        """The bins' centres, in degrees."""
        return (np.arange(BINS) + 0.5) * 360 / BINS - 180

    @property
    def density(self) -> Floats:
        return self.shares[0] * BINS / 360

    @property
    def free_energy(self) -> Floats:
        """In kT above the lowest bin."""
        with np.errstate(divide="ignore"):
            return -np.log(self.shares[0] / self.shares[0].max())

    @property
    def doubt(self) -> str | None:
        """Why the samples do not count as equilibrated, if they do not."""
        if self.tours and self.tours.unseen:
            return (
                f"The flat umbrella never reached {self.tours.unseen} degrees of the circle, so a well there "
                "would be missed. Give it more time, or use windows."
            )
        if self.tours and self.tours.made < BLOCKS:
            return (
                f"The flat umbrella went round its wells {self.tours.made} times, and its errors need "
                f"{BLOCKS}. They may be too small. Give it more time."
            )
        if missed := self._missed_closure:
            return (
                f"The umbrella windows are not at equilibrium: their free energies sum to {missed.gap:.1f} "
                f"+/- {missed.error:.1f} kT around the circle, and should give 0. The errors are widened "
                "for that. Use more steps, or more windows of a higher stiffness."
            )
        if self.widening > 1:
            return (
                "The umbrella windows hold a motion that outlasts a tenth of their length. The errors are "
                f"{self.widening:.2f} times wider for that, and may still be too small. Use more steps."
            )
        return None

    @property
    def _missed_closure(self) -> Closure | None:
        return self.closure if self.closure and abs(self.closure.gap) > PLAIN * self.closure.error else None

    def population(self, bins: Bools) -> tuple[float, float]:
        """The share of some bins, such as `abs(profile.angles) < 90`, and its standard error."""
        totals = self.shares[:, bins].sum(axis=1)
        variance = totals[1:].var() * (BLOCKS - 1) * self.widening**2
        if missed := self._missed_closure:
            variance += np.mean((missed.cuts[:, bins].sum(axis=1) - totals[0]) ** 2)
        return float(totals[0]), math.sqrt(variance)

    @classmethod
    def read(cls, folder: Path) -> "Profile":
        path = folder if folder.is_file() else folder / PROFILE
        try:
            stored, closure = json.loads(path.read_bytes()), None
            if "closure" in stored:
                gap, error, cuts = (stored["closure"][key] for key in Closure._fields)
                closure = Closure(float(gap), float(error), np.array(cuts).reshape(-1, BINS))
            shares = np.array(stored["shares"]).reshape(-1, BINS)
            tours = (
                Tours(*(int(stored["tours"][key]) for key in Tours._fields)) if "tours" in stored else None
            )
            widening = float(stored.get("widening", 1))
            return cls(stored["label"], tuple(stored["atoms"]), shares, closure, tours, widening)
        except (OSError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise NCMCError(f"{path} is missing, or is not the result of `ncmcmove umbrella`.") from error

    def save(self, folder: Path) -> None:
        stored: dict[str, Any] = {"label": self.label, "atoms": self.atoms, "shares": self.shares.tolist()}
        if self.closure:
            stored["closure"] = self.closure._asdict() | {"cuts": self.closure.cuts.tolist()}
        if self.tours:
            stored["tours"] = self.tours._asdict()
        if self.widening != 1:
            stored["widening"] = self.widening
        with explaining(folder), replacing(folder / PROFILE) as file:
            file.write(json.dumps(stored).encode())
