"""A chain of rounds at one lambda, and which of its walkers count as ancestors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ncmcmove.smc.walkers import Walker


@dataclass
class Chain:
    end: Walker
    kept: list[bool] = field(default_factory=list)  # each round's stretch
    changed: list[list[bool]] = field(default_factory=list)  # in each round, each state that could stick

    def new_ancestors(self, taken: Sequence[int]) -> list[bool]:
        """For walkers that were taken after these numbers of rounds.

        A stretch must have been kept since the walker before. And each state that could stick must have
        changed since the ancestor before, or else since the chain began.
        """
        new, since = list[bool](), 0
        for earlier, now in zip([0, *taken], taken, strict=False):
            moved = not new or any(self.kept[earlier:now])
            new.append(moved and bool(np.any(self.changed[since:now], axis=0).all()))
            since = now if new[-1] else since
        return new
