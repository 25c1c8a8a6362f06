"""One window's iteration in a free-energy calculation: the host's own dynamics, then our attempts."""

import copy
from typing import Any

from ncmcmove.core.quiet import quietly
from ncmcmove.hosts.mcmc_move import NCMCMove

SequenceMove: Any = quietly("openmmtools.mcmc").SequenceMove


class WindowMove(SequenceMove):
    """Counts each move's outcomes. The dynamics comes first, so that the attempts find its Context."""

    def __init__(self, dynamics: Any, ncmc: NCMCMove) -> None:
        super().__init__([dynamics, ncmc])
        self.counts: dict[str, list[int]] = {}  # by label: accepted, and attempted

    @property
    def n_steps(self) -> int:
        """Hosts read this and `timestep` from their move."""
        return self.move_list[0].n_steps

    @property
    def timestep(self) -> Any:
        return self.move_list[0].timestep

    def apply(self, thermodynamic_state: Any, sampler_state: Any, context_cache: Any = None) -> None:
        super().apply(thermodynamic_state, sampler_state, context_cache)
        for attempt in self.move_list[1].last_attempts:
            counts = self.counts.setdefault(attempt.move, [0, 0])
            counts[0] += attempt.outcome == "accepted"
            counts[1] += 1

    @property
    def statistics(self) -> list[Any]:
        """What a sampler passes between MPI processes."""
        return [self.move_list[1].statistics, copy.deepcopy(self.counts)]

    @statistics.setter
    def statistics(self, value: list[Any]) -> None:
        self.move_list[1].statistics, self.counts = value

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"counts": copy.deepcopy(self.counts)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.counts = state["counts"]
