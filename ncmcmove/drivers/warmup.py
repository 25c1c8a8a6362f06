"""The iterations before a run's first, from which its proposals learn."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import openmm

from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.ncmc.learning import observed
from ncmcmove.ncmc.provider import MoveProvider

logger = logging.getLogger(__name__)


class WarmUp:
    """Its attempts have random streams of their own, and no place in the run's count.

    `state` is plain data for the checkpoint, and is replaced rather than changed.
    """

    def __init__(
        self, provider: MoveProvider, iterations: int, attempts: int, seed: int, run_seed: int
    ) -> None:
        self._provider, self._iterations, self._attempts = provider, iterations, attempts
        self._seed, self._run_seed = seed, run_seed
        self.state: dict[str, Any] = {}

    @property
    def done(self) -> int:
        return int(self.state.get("iterations", 0))

    @property
    def over(self) -> bool:
        return self.done >= self._iterations

    def attempts(self, context: openmm.Context, on_attempt: Callable[[Attempt], None]) -> list[Attempt]:
        """Makes an iteration's attempts, and its stretch if there is a pocket."""
        self._provider.reseed(self._seed, self.done * self._attempts, self.done)
        try:
            attempts = self._provider.attempt_many(context, self._attempts, on_attempt=on_attempt)
            if self._provider.repertoire.pocket:
                self._provider.stretch(context)
            return attempts
        finally:
            self._provider.reseed(self._run_seed)

    def note(self, attempts: Sequence[Attempt]) -> None:
        """Ends an iteration. The last one fixes the lessons for good."""
        seen, new = self.state.get("observations", {}), observed(attempts)
        seen = {label: seen.get(label, []) + new.get(label, []) for label in seen | new}
        self.state = {"iterations": self.done + 1, "observations": seen}
        if self.over:
            self.state = {"iterations": self.done, "lessons": self._provider.learn_from(seen)}
            for label, lesson in self.state["lessons"].items():
                wells = ", ".join(f"{centre:.0f}" for centre in lesson.get("wells", ()))
                where = f", with wells at {wells} degrees" if wells else ""
                logger.info("Learned for %s: %.2g times its weight%s.", label, lesson["factor"], where)

    def restore(self, state: dict[str, Any]) -> None:
        self.state, self._provider.lessons = state, state.get("lessons", {})
