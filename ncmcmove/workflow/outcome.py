"""What a folder of `sample` shows so far."""

import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ncmcmove.analysis.answers import Additions, Answer
from ncmcmove.analysis.records import Run
from ncmcmove.analysis.report.page import Page, Report
from ncmcmove.analysis.report.runs import Analysis
from ncmcmove.analysis.states import States, find_states
from ncmcmove.storage.checkpoint import stored_iteration
from ncmcmove.storage.folder import CHECKPOINT
from ncmcmove.workflow.hard import HardFindings
from ncmcmove.workflow.held import HeldChain, file_of
from ncmcmove.workflow.journal import PLAN, Journal
from ncmcmove.workflow.targets import Target


def runs_in(folder: Path) -> list[Run]:
    return [Run(path) for path in sorted(folder.glob("replica-*/")) if stored_iteration(path / CHECKPOINT)]


def hard_findings(journal: Journal, number: int, runs: list[Run]) -> HardFindings:
    target = Target.parse(journal.get("plan")["targets"][number])
    files = (file_of(journal.folder, number, k) for k in range(journal.get("held")[str(number)]["chains"]))
    chains = [chain for chain in map(HeldChain.read, files) if chain is not None]
    # The names that the report's plots and pictures have, if the free chains showed the same states.
    states = _states(runs, target.labels[0])[0]
    names = [states.names[k] for k in states.assign(np.array(target.wells)[:, None])]
    if not len(set(names)) == len(names) == len(states.names):
        names = [f"{round(centre)} deg" for centre in target.wells]
    return HardFindings(target, chains, names, runs[0].coordinates[target.labels[0]]["names"])


def conclude(journal: Journal, reached: bool, command: Sequence[str]) -> Report:
    """Also leaves in the folder what `analyze` needs to say the same."""
    notes = [note for each in journal.get("notes").values() for note in each]
    if not (runs := runs_in(journal.folder)):
        return Unsampled(journal.folder, notes, journal.spent)
    hard = [hard_findings(journal, int(number), runs) for number in journal.get("held", {})]
    hard = [each for each in hard if len(each.works.work)]
    more = f"{math.ceil(2 * journal.budget / 60)} min"
    go_on = shlex.join([*command, "--budget", more]) if command else f"nm.sample(..., budget={more!r})"
    advice = [f"It stopped at its budget, after {journal.spent / 60:.1f} minutes. To go on, run: {go_on}"]
    additions = Additions(
        run_file=PLAN,
        go_on=go_on,
        by_work=True,
        answers=[answer for each in hard for answer in each.answers()],
        notes=[*(note for each in hard for note in each.notes()), *notes],
        advice=[*(text for each in hard for text in each.advice()), *advice * (not reached)],
        tables={f"Switches between the held chains of {each.label}; in kT": each.table() for each in hard},
    )
    additions.save(journal.folder)
    return Analysis(runs, {}, None, journal.folder, additions)


def present_estimate(journal: Journal) -> str:
    """In percent, with no judgement."""
    runs, shares = runs_in(journal.folder), dict[str, Any]()
    for label in runs[0].coordinates if runs else ():
        states, values = _states(runs, label)
        shares[label] = np.bincount(states.assign(values), minlength=len(states.names)) / len(values)
    for number in list(journal.get("held", {})):
        found = hard_findings(journal, int(number), runs)
        shares[found.label] = found.estimate.population
    return ", ".join(f"{label} {':'.join(map(_percent, each))}" for label, each in shares.items())


def _percent(share: float) -> str:
    return f"{100 * share:.0f}" if np.isfinite(share) else "?"


def _states(runs: list[Run], label: str) -> tuple[States, np.ndarray]:
    values = np.vstack([run.frames(label) for run in runs])
    return find_states(runs[0].coordinates[label], values), values


class Unsampled(Report):
    """The budget ended before any chain had a frame."""

    def __init__(self, home: Path, notes: list[str], spent: float) -> None:
        self._home, self._tables, self._notes = home, {"populations": []}, notes
        self.converged = self.surroundings_renewed = False
        self.advice = [
            f"Setting up has taken {spent:.0f} s so far; on a new install, compiling takes a minute. "
            "Run the same command with a larger --budget, and it goes on."
        ]

    @property
    def answers(self) -> list[Answer]:
        return []

    @property
    def verdict(self) -> str:
        return "Not converged: the budget ended before the first sample."

    def to_dict(self) -> dict[str, Any]:
        empty: Mapping[str, Any] = {"runs": [], "coordinates": {}, "notes": self._notes}
        return super().to_dict() | dict(empty)

    def _page(self, illustrated: bool) -> Page:
        return Page(self.verdict, False, self.advice, [], [], self._notes)
