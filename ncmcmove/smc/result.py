"""What SMC gives, and the files that hold it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from ncmcmove.core.arrays import Floats
from ncmcmove.core.units import Quantity
from ncmcmove.smc.population import Stage
from ncmcmove.storage.checkpoint import read_archive

RESULT = "smc.npz"
LEAST_TURNED = 0.8  # of the walkers on round trips, or the repeat would remember the state that it began in


def jackknife_error(estimates: Floats) -> Floats:
    """From the estimates that each leave one repeat out."""
    return np.sqrt(len(estimates) - 1) * estimates.std(axis=0)


def repeat_log_weights(log_zs: Floats, renewed: bool) -> Floats:
    """A renewed repeat's surroundings come from the true System already, so its Z would count them twice."""
    return np.zeros(len(log_zs)) if renewed else log_zs


@dataclass(frozen=True)
class Record:
    """All of a result but its structures."""

    stages: list[list[Stage]]  # of each repeat
    descriptions: list[dict[str, Any]]  # of the coordinates
    values: Floats  # (repeats, walkers, the coordinates' parts)
    engine: str
    paper_shifts: list[float] | None = None  # of each repeat's log_z, from the true end state to the paper's
    first_lambda: float | None = None  # if it is above 0
    renewals: list[float] | None = None  # the share of the stretches kept before each repeat, if it had any
    walkers_renewed: bool | None = None  # if they were drawn along those renewals
    turned: list[float] | None = None  # with round trips, each repeat's share that changed every state

    @property
    def log_zs(self) -> Floats:
        """To the true end state."""
        return np.array([stages[-1].log_z for stages in self.stages])

    @property
    def reported_log_zs(self) -> Floats:
        """To the end state that `faded_terms` asks for."""
        return self.log_zs + (self.paper_shifts or 0)

    @property
    def count_equally(self) -> bool:
        return bool(self.turned or (self.renewals and not self.walkers_renewed))

    @property
    def log_weights(self) -> Floats:
        return repeat_log_weights(self.log_zs, self.count_equally)

    def pooled(self, by_repeat: Floats) -> tuple[Floats, Floats]:
        """A weighted mean over the repeats, and the standard error, which needs several."""
        logs, count = self.log_weights, len(self.stages)
        others = [
            softmax(np.delete(logs, k)) @ np.delete(by_repeat, k, axis=0) for k in range(count) if count > 1
        ]
        mean = softmax(logs) @ by_repeat
        return mean, jackknife_error(np.array(others)) if others else np.nan * mean

    @property
    def log_z(self) -> float:
        return self._pooled_log_z(self.reported_log_zs)

    @property
    def log_z_error(self) -> float:
        others = [
            self._pooled_log_z(np.delete(self.reported_log_zs, k))
            for k in range(len(self.stages))
            if len(self.stages) > 1
        ]
        return float(jackknife_error(np.array(others))) if others else math.nan

    def _pooled_log_z(self, log_zs: Floats) -> float:
        return float(log_zs.mean() if self.count_equally else logsumexp(log_zs) - math.log(len(log_zs)))

    def to_values(self) -> dict[str, Any]:
        values = vars(self) | {"stages": [[stage.as_stored() for stage in each] for each in self.stages]}
        return {key: value for key, value in values.items() if value is not None}

    @classmethod
    def read(cls, folder: Path) -> "Record":
        stored = read_archive(folder / RESULT)
        stored["stages"] = [[Stage(*stage) for stage in stages] for stages in stored["stages"]]
        return cls(**stored)


@dataclass(frozen=True)
class Ensemble:
    """`lambdas`, `effective_sizes` and `ancestors` are the first repeat's; `record.stages` has them all."""

    positions: Quantity  # (walkers, atoms, 3), of equal weight, drawn from all repeats
    boxes: Quantity | None
    record: Record

    @property
    def log_z(self) -> float:
        """ln Z(1) / Z(0), or over Z at `first_lambda`."""
        return self.record.log_z

    @property
    def log_z_error(self) -> float:
        return self.record.log_z_error

    @property
    def lambdas(self) -> Floats:
        later = (stage.value for stage in self.record.stages[0][:-1])
        return np.array([self.record.first_lambda or 0.0, *later])

    @property
    def effective_sizes(self) -> Sequence[float]:
        return [stage.effective_size for stage in self.record.stages[0]]

    @property
    def ancestors(self) -> Sequence[int]:
        return [stage.ancestors for stage in self.record.stages[0]]
