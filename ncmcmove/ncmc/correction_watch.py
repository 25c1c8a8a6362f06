"""Warns when the end-point correction is what keeps attempts from being accepted."""

import logging
import math

logger = logging.getLogger(__name__)

ENOUGH = 20  # corrections
LEAST_PASSING = 0.6  # a spread of about 1 kT

_REMEDIES = {
    "local": 'Use engine="openmm", which switches on the true forces, or else a longer protocol cutoff '
    "or fewer mobile atoms.",
    "pocket": "Give the pocket a longer cutoff or a smaller radius.",
    "openmm": "Use a more precise platform setting (mixed or double precision), or fewer mobile atoms.",
}


class CorrectionWatch:
    """Follows one move's corrections, and speaks once at most."""

    def __init__(self, label: str, engine: str) -> None:
        self._label, self._engine = label, engine
        self._count, self._passing, self._sum, self._squares, self._warned = 0, 0.0, 0.0, 0.0, False

    def record(self, correction: float) -> None:
        if self._warned or math.isnan(correction):
            return
        self._count += 1
        self._passing += math.exp(-max(correction, 0))
        self._sum += correction
        self._squares += correction**2
        if self._count >= ENOUGH and self._passing < LEAST_PASSING * self._count:
            self._warned = True
            logger.warning(
                "%s: the end-point correction (standard deviation %.1f kT) rejects %.0f%% of the attempts "
                "that reach it. The result stays exact, but comes slowly. %s",
                self._label,
                math.sqrt(max(self._squares / self._count - (self._sum / self._count) ** 2, 0)),
                100 - 100 * self._passing / self._count,
                _REMEDIES[self._engine],
            )
