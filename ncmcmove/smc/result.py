"""What SMC gives, and the files that hold it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp, softmax

from ..arrays import Floats
from ..storage.checkpoint import read_archive
from ..units import Quantity
from .population import Stage

if TYPE_CHECKING:
    from ..analysis.smc import SMCAnalysis

RESULT = "smc.npz"


def jackknife_error(estimates: Floats) -> Floats:
    """From the estimates that each leave one repeat out."""
    return np.sqrt(len(estimates) - 1) * estimates.std(axis=0)


@dataclass(frozen=True)
class Record:
    """All of a result but its structures."""

    stages: list[list[Stage]]  # of each repeat
    descriptions: list[dict[str, Any]]  # of the coordinates
    values: Floats  # (repeats, walkers, the coordinates' parts)
    engine: str

    @property
    def log_zs(self) -> Floats:
        return np.array([stages[-1].log_z for stages in self.stages])

    def pooled(self, by_repeat: Floats) -> tuple[Floats, Floats]:
        """A mean with each repeat weighted by its Z, and the standard error, which needs several."""
        log_zs, count = self.log_zs, len(self.stages)
        others = [
            softmax(np.delete(log_zs, k)) @ np.delete(by_repeat, k, axis=0) for k in range(count) if count > 1
        ]
        mean = softmax(log_zs) @ by_repeat
        return mean, jackknife_error(np.array(others)) if others else np.nan * mean

    @property
    def log_z(self) -> float:
        return float(logsumexp(self.log_zs)) - math.log(len(self.stages))

    @property
    def log_z_error(self) -> float:
        others = [
            logsumexp(np.delete(self.log_zs, k)) for k in range(len(self.stages)) if len(self.stages) > 1
        ]
        return float(jackknife_error(np.array(others))) if others else math.nan

    @classmethod
    def read(cls, folder: Path) -> "Record":
        stored = read_archive(folder / RESULT)
        stored["stages"] = [[Stage(*stage) for stage in stages] for stages in stored["stages"]]
        return cls(**stored)


@dataclass(frozen=True)
class SMCResult:
    """`lambdas`, `effective_sizes` and `ancestors` are the first repeat's; `record.stages` has them all."""

    positions: Quantity  # (walkers, atoms, 3), of equal weight, drawn from all repeats
    boxes: Quantity | None
    record: Record

    @property
    def log_z(self) -> float:
        """ln Z(1) / Z(0)."""
        return self.record.log_z

    @property
    def log_z_error(self) -> float:
        return self.record.log_z_error

    @property
    def lambdas(self) -> Floats:
        return np.array([0.0, *(stage.value for stage in self.record.stages[0][:-1])])

    @property
    def effective_sizes(self) -> Sequence[float]:
        return [stage.effective_size for stage in self.record.stages[0]]

    @property
    def ancestors(self) -> Sequence[int]:
        return [stage.ancestors for stage in self.record.stages[0]]

    @property
    def populations(self) -> Any:
        """A pandas table."""
        return self.analyze().populations

    def analyze(self, states: Any = None) -> "SMCAnalysis":
        from ..analysis.smc import SMCAnalysis  # which loads matplotlib and RDKit

        return SMCAnalysis(self.record, states or {}, Path())
