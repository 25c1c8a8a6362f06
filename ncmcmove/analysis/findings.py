"""What the runs show about one coordinate."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncmcmove.analysis.answers import Answer, answers_from, standing
from ncmcmove.analysis.free_energy import BLOCKS, Jumps, estimate_free_energies
from ncmcmove.analysis.populations import populations_of
from ncmcmove.analysis.records import Run, Tries
from ncmcmove.analysis.states import Definition, find_states
from ncmcmove.analysis.surroundings import Surroundings, pooled
from ncmcmove.analysis.verdict import MATTERS, judge
from ncmcmove.analysis.work_populations import blocks_of_a_chain, populations_by_work
from ncmcmove.core.arrays import Floats, Ints

WORK_COLUMNS = "free_energy", "free_energy_error", "population_from_work", "population_from_work_error"
FRAME_COLUMNS = "population_from_frames", "population_from_frames_error"
_BATCHES = 10


def duration(picoseconds: float) -> str:
    return f"{picoseconds:.3g} ps" if picoseconds < 999.5 else f"{picoseconds / 1000:.4g} ns"


class Findings:
    """With `by_work`, the populations are from the works of all attempts, wherever those can serve."""

    def __init__(
        self, label: str, runs: Sequence[Run], definition: Definition | None, by_work: bool = False
    ) -> None:
        self.label, self.runs, self.description = label, runs, runs[0].coordinates[label]
        self.values = [run.frames(label) for run in runs]
        self.states = find_states(self.description, np.vstack(self.values), definition)
        self.chains = [self.states.assign(values) for values in self.values]
        self.count = len(self.states.names)
        times = [run.md_time + run.pocket_time for run in runs]
        self.time_seen = sum(times)  # ps
        confined = [run.confined_time for run in runs]
        rotamers = pooled(run.rotamers(label) for run in runs)
        self.surroundings = Surroundings(times, self._neighbours(), self._works(), confined, rotamers)
        self.starts = [self._start(run, chain) for run, chain in zip(runs, self.chains, strict=True)]
        self.judgement = judge(self.chains, self.count, self.surroundings, self.starts, self.states.names)
        self.populations = self.counted = populations_of(self.judgement)

        self.crossings = np.zeros((self.count, self.count), int)  # from a row's state to a column's
        self.by_moves = self.by_md = 0
        for run, chain in zip(runs, self.chains, strict=True):
            np.add.at(self.crossings, (chain[:-1], chain[1:]), 1)
            between = self.states.assign(run.after_moves(label))
            self.by_moves += int(np.sum(between[1:] != chain[:-1]))
            self.by_md += int(np.sum(between[1:] != chain[1:]))
        np.fill_diagonal(self.crossings, 0)

        self.jumps = self._jumps(max(BLOCKS // len(runs), 1))
        main = int(self.populations.mean.argmax())
        self.free_energies = estimate_free_energies(_kept(self.jumps), self.count, main)
        if not self.populations.converged:  # the works, too, come from chains that are not at equilibrium
            blank = np.full(self.count, np.nan)
            self.free_energies = self.free_energies._replace(error=blank, population_error=blank)
        elif by_work and self.by_moves >= self.by_md:  # the works know nothing of what MD crosses
            jumps = _kept(self._jumps(blocks_of_a_chain(len(runs))))
            self.populations = populations_by_work(self.judgement, jumps) or self.counted
        self._by_work = by_work

    @property
    def verdict(self) -> str:
        found, judgement = self.populations, self.judgement
        if found.converged and judgement.surroundings_renewed:
            return f"converged, with {found.transitions} transitions"
        if found.converged:
            return (
                f"converged in these surroundings, with {found.transitions} transitions in "
                f"{duration(self.time_seen)} of dynamics: {judgement.doubt}"
            )
        failed = "; ".join(f"{each.test} ({each.reason})" for each in judgement.failures)
        need = "about" if found.transitions else "more than"
        return f"not converged: it fails on {failed}; it needs {need} {found.length_needed} iterations in all"

    def answers(self) -> list[Answer]:
        judgement = self.judgement
        reason = f"it fails on {', '.join(judgement.failed)}" if judgement.failures else judgement.doubt
        verdict = standing(judgement.converged, judgement.surroundings_renewed)
        method = {} if self.populations is self.counted else {"method": "the works of all attempts"}
        return answers_from(self.rows(), verdict=verdict, reason=reason or "", **method)

    def chances_of_changing(self) -> dict[str, float]:
        """For each move, the mean chance that an attempt passes stage 1 and ends in another state."""
        found: dict[str, list[float]] = defaultdict(list)
        for run in self.runs:
            for move in run.moves_on(self.label):
                tries = run.tries(self.label, move)
                start, end = self.states.assign(tries.start), self._ends(tries)
                chances = np.exp(-np.nan_to_num(tries.cost, nan=np.inf).clip(0))
                found[move["label"]] += (chances * ((end != start) & (end >= 0))).tolist()
        return {label: float(np.mean(each or [0])) for label, each in found.items()}

    def occupancy(self) -> tuple[float, float]:
        """The mean number of waters in a site, and its error."""
        kept = [
            values[first:, 0] for values, first in zip(self.values, self.populations.discarded, strict=True)
        ]
        means = [batch.mean() for each in kept for batch in np.array_split(each, min(_BATCHES, len(each)))]
        counts, mixing = np.concatenate(kept), self.judgement.mixing
        if not self.populations.converged:
            return float(counts.mean()), np.nan
        # A short chain's batches are not independent, so the states' effective sizes set a floor.
        floor = counts.var() / mixing.samples[mixing.mean >= min(MATTERS, mixing.mean.max())].min()
        return float(counts.mean()), float(np.sqrt(max(np.var(means, ddof=1) / len(means), floor)))

    def rows(self) -> list[dict[str, Any]]:
        found, free = self.populations, self.free_energies
        columns = {
            "population": found.mean,
            "error": found.error,
            "low": found.low,
            "high": found.high,
        } | dict(zip(WORK_COLUMNS, free, strict=True))
        if self._by_work:
            columns |= dict(zip(FRAME_COLUMNS, (self.counted.mean, self.counted.error), strict=True))
        return [
            {"coordinate": self.label, "state": name}
            | {key: float(column[k]) for key, column in columns.items()}
            for k, name in enumerate(self.states.names)
        ]

    def _start(self, run: Run, chain: Ints) -> int:
        """The state before any move. By the first frame, some chains have crossed already."""
        tries = run.tries(self.label)
        return int(
            self.states.assign(tries.start[[tries.iteration.argmin()]])[0] if len(tries.start) else chain[0]
        )

    def _neighbours(self) -> dict[str, list[Floats]] | None:
        found, names = defaultdict(list), self.description["names"]
        for run in self.runs:
            if (own := run.neighbours(self.label)) is None:
                return None
            for name, values in own.items():
                found[f"the distance to {names.get(name.removeprefix('atom '), name)}"].append(values)
        return found

    def _works(self) -> dict[str, list[Floats]]:
        """Apart for each move and pair of states, since a change that helps one way hinders the other."""
        found, names = defaultdict(list), self.states.names
        for run in self.runs:
            for move in run.moves_on(self.label):
                tries = run.tries(self.label, move)
                start, end = self.states.assign(tries.start), self._ends(tries)
                for i, j in np.unique([start, end], axis=1).T:
                    for kind, values in ("work", tries.cost), ("correction", tries.correction):
                        if min(i, j) >= 0 and i != j:
                            chosen = values[(start == i) & (end == j) & np.isfinite(values)]
                            found[f"the {kind} of {move['label']} from {names[i]} to {names[j]}"].append(
                                chosen
                            )
        return found

    def _ends(self, tries: Tries) -> Ints:
        """-1 where an attempt got nowhere."""
        ended, end = np.isfinite(tries.end).all(axis=1), np.full(len(tries.end), -1)
        end[ended] = self.states.assign(tries.end[ended])
        return end

    def _jumps(self, blocks: int) -> Jumps:
        """With that many blocks to a run."""
        parts = []
        for number, (run, first) in enumerate(zip(self.runs, self.counted.discarded, strict=True)):
            tries = run.tries(self.label)
            block = number * blocks + (tries.iteration - first) * blocks // (run.iterations - first)
            states = self.states.assign(tries.start), self._ends(tries)
            parts.append(
                (np.where(tries.iteration < first, -1, block), *states, tries.cost, tries.correction)
            )
        return Jumps(*map(np.concatenate, zip(*parts, strict=True)))


def _kept(jumps: Jumps) -> Jumps:
    return jumps.where((jumps.block >= 0) & (jumps.start >= 0))
