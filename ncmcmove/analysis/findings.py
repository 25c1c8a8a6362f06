"""What the runs show about one coordinate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Ints
from .free_energy import BLOCKS, Jumps, estimate_free_energies
from .populations import estimate_populations
from .records import Run
from .states import Definition, find_states

_BATCHES = 10


class Findings:
    def __init__(self, label: str, runs: Sequence[Run], definition: Definition | None) -> None:
        self.label, self.runs, self.description = label, runs, runs[0].coordinates[label]
        self.values = [run.frames(label) for run in runs]
        self.states = find_states(self.description, np.vstack(self.values), definition)
        self.chains = [self.states.assign(values) for values in self.values]
        self.count = len(self.states.names)
        self.populations = estimate_populations(self.chains, self.count)

        self.crossings = np.zeros((self.count, self.count), int)  # from a row's state to a column's
        self.by_moves = self.by_md = 0
        for run, chain in zip(runs, self.chains, strict=True):
            np.add.at(self.crossings, (chain[:-1], chain[1:]), 1)
            between = self.states.assign(run.after_moves(label))
            self.by_moves += int(np.sum(between[1:] != chain[:-1]))
            self.by_md += int(np.sum(between[1:] != chain[1:]))
        np.fill_diagonal(self.crossings, 0)

        self.jumps = Jumps(*map(np.concatenate, zip(*map(self._jumps, range(len(runs))), strict=True)))
        counted = self.jumps.where((self.jumps.block >= 0) & (self.jumps.start >= 0))
        self.free_energies = estimate_free_energies(counted, self.count, int(self.populations.mean.argmax()))

    @property
    def verdict(self) -> str:
        found = self.populations
        if found.converged:
            return f"converged, with {found.transitions} transitions"
        if found.runs_disagree:
            return "not converged: the runs disagree by more than their errors allow"
        need = "about" if found.transitions else "more than"
        return (
            f"not converged: {found.transitions} transitions; "
            f"it needs {need} {found.length_needed} iterations in all"
        )

    def occupancy(self) -> tuple[float, float]:
        """The mean number of waters in a site, and its error."""
        kept = [
            values[first:, 0] for values, first in zip(self.values, self.populations.discarded, strict=True)
        ]
        means = [batch.mean() for each in kept for batch in np.array_split(each, min(_BATCHES, len(each)))]
        error = np.std(means, ddof=1) / np.sqrt(len(means)) if self.populations.converged else np.nan
        return float(np.concatenate(kept).mean()), float(error)

    def rows(self) -> list[dict[str, Any]]:
        found, free = self.populations, self.free_energies
        columns = {
            "population": found.mean,
            "error": found.error,
            "low": found.low,
            "high": found.high,
            "free_energy": free.value,
            "free_energy_error": free.error,
            "population_from_work": free.population,
            "population_from_work_error": free.population_error,
        }
        return [
            {"coordinate": self.label, "state": name}
            | {key: float(column[k]) for key, column in columns.items()}
            for k, name in enumerate(self.states.names)
        ]

    def _jumps(self, number: int) -> Jumps:
        run, first = self.runs[number], self.populations.discarded[number]
        tries, blocks = run.tries(self.label), max(BLOCKS // len(self.runs), 1)
        ended = np.isfinite(tries.end).all(axis=1)
        end: Ints = np.full(len(tries.end), -1)
        end[ended] = self.states.assign(tries.end[ended])
        block = number * blocks + (tries.iteration - first) * blocks // (run.iterations - first)
        return Jumps(
            np.where(tries.iteration < first, -1, block),
            self.states.assign(tries.start),
            end,
            tries.cost,
            tries.correction,
        )
