"""The first half of a round trip: what it has cost each walker, and which of its states have changed."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp

from ncmcmove.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Descent:
    works: Floats  # (walkers, ramps so far), from lambda 1 down
    changed: Bools  # (walkers, the moves' coordinates), at any time since lambda 1
    rounds: int = 0  # at the first lambda
    turned: float | None = None  # once it is over: the share of the walkers in which every state changed

    @classmethod
    def starting(cls, walkers: int, coordinates: int) -> Self:
        return cls(np.empty((walkers, 0)), np.zeros((walkers, coordinates), bool))

    @property
    def share_changed(self) -> float:
        return float(self.changed.all(axis=1).mean())

    def after_ramp(self, works: Floats, changed: Bools) -> Self:
        return replace(self, works=np.column_stack([self.works, works]), changed=self.changed | changed)

    def after_round(self, changed: Bools) -> Self:
        return replace(self, changed=self.changed | changed, rounds=self.rounds + 1)

    def ended(self) -> Self:
        """Takes each ramp's free energy off its works, so that log_z is that of the way up alone."""
        lost = ~np.isfinite(self.works).all(axis=1, keepdims=True)
        works = np.where(lost, np.inf, self.works)
        log_zs = logsumexp(-works.cumsum(axis=1), axis=0) - np.log(len(works))
        shifts = 0.0 if lost.all() else np.diff(log_zs, prepend=0)
        return replace(self, works=works + shifts, turned=self.share_changed)

    def retraced(self, stage: int) -> Floats:
        """The works over the lambdas that this stage climbs, counting from 1."""
        return self.works[:, -stage]

    def resampled(self, parents: Ints) -> Self:
        return replace(self, works=self.works[parents], changed=self.changed[parents])

    def to_values(self) -> dict[str, Any]:
        return {f"descent_{name}": value for name, value in vars(self).items()}

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self | None:
        own = {key.removeprefix("descent_"): values[key] for key in values if key.startswith("descent_")}
        return cls(**own) if own else None
