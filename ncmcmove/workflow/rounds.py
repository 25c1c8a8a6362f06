"""Steps 5 and 6 in turn, until the answer is good enough or the budget is spent."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.populations import Populations
from ncmcmove.analysis.records import Run
from ncmcmove.analysis.verdict import Verdict
from ncmcmove.ncmc.learning import Lessons
from ncmcmove.workflow import chains, held, judge
from ncmcmove.workflow.crew import Crew
from ncmcmove.workflow.journal import Journal, Snapshot
from ncmcmove.workflow.lessons import lessons_for
from ncmcmove.workflow.lining import Lining
from ncmcmove.workflow.outcome import hard_findings, runs_in
from ncmcmove.workflow.pace import Pace
from ncmcmove.workflow.seed import chain_count
from ncmcmove.workflow.side_moves import SideMoves
from ncmcmove.workflow.status import Status
from ncmcmove.workflow.targets import Target

_FREE = "free"
_LEAST_TURN = 0.005  # of the budget; less is not worth setting up for


@dataclass
class Rounds:
    """The free chains, and the held chains of each hard target, take turns to reach their next length."""

    crew: Crew
    journal: Journal
    status: Status
    targets: Sequence[Target]
    settings: Mapping[str, Any]  # of the chains
    starts: Sequence[Snapshot]
    lining: Lining
    pace: Pace | None
    error: float
    reserve: float  # seconds for the report

    def run(self) -> bool:
        """Returns whether the error was reached."""
        self.status.begin("sample")
        self._judging, done = 0.0, set[str]()
        while waiting := [name for name in (_FREE, *self._held) if name not in done]:
            for turn, name in enumerate(waiting):
                if self._left < _LEAST_TURN * self.journal.budget:
                    return False
                seconds = self._left / (len(waiting) - turn)
                if self._free_turn(seconds) if name == _FREE else self._held_turn(int(name), seconds):
                    done.add(name)
        return True

    @property
    def _left(self) -> float:
        return self.journal.left - self.reserve - self._judging

    @property
    def _held(self) -> dict[str, dict[str, int]]:
        return dict(self.journal.get("held", {}))

    def _free_turn(self, seconds: float) -> bool:
        """Returns whether no more is needed."""
        journal, began = self.journal, monotonic()
        free = journal.get(_FREE, {"length": judge.FIRST_LENGTH, "effort": {}, "seconds": 0.0})
        answered = {self.targets[int(number)].labels[0] for number in self._held}
        if answered >= {label for each in self.targets for label in each.labels}:
            return True
        length = free["length"]
        aside = SideMoves.parse(free["side_moves"]) if "side_moves" in free else SideMoves()
        shares = chains.Shares(free["effort"], free.get("lessons", {}), aside)
        reached = chains.extend(self.crew, self.settings, self.starts, length, shares, seconds)
        journal.note(free=(free := free | {"seconds": free["seconds"] + monotonic() - began}))
        if min(reached) < length:
            return False

        began, runs = monotonic(), runs_in(journal.folder)
        labels = [label for label in runs[0].coordinates if label not in answered]
        findings = {label: Findings(label, runs, None, by_work=True) for label in labels}
        self._judging = 2 * (monotonic() - began)  # the last judgement is of longer chains
        for number, target in enumerate(self.targets if self.settings["moves_per_iteration"] else ()):
            found = findings.get(target.labels[0]) if target.wells else None
            share = self._left / (len(self._held) + 1 + (len(findings) > 1))
            if found and judge.is_hard(found.judgement, length, free["seconds"], self._left, share):
                self._hold(number, findings.pop(found.label))
        results = {label: (each.judgement, each.populations) for label, each in findings.items()}
        if all(judge.is_enough(*each, self.error) for each in results.values()):
            return True
        errors = (f"{label} {_standing(*each)}" for label, each in results.items())
        self.status.say(f"At {length} iterations a chain: {'; '.join(errors)}.")
        effort = judge.effort(results, self.error)
        effort |= {self.targets[int(number)].labels[0]: judge.LEAST_EFFORT for number in self._held}
        lessons: Lessons = {}
        for target in self.targets:
            if len(target.labels) == 1 and target.labels[0] in findings:
                lessons |= lessons_for(target, findings[target.labels[0]])
        free |= {"effort": effort, "lessons": lessons, "side_moves": self._side_moves(runs, aside).to_dict()}
        journal.note(free=free | {"length": judge.next_length(length)})
        return False

    def _side_moves(self, runs: Sequence[Run], earlier: SideMoves) -> SideMoves:
        found = SideMoves.planned(self.lining.laggards(runs, earlier.laggards), runs, self.pace)
        for each in found.laggards:
            if (key := f"side chain {each.residue}") not in self.journal.get("notes"):
                changes = f"{each.crossings} change" + "s" * (each.crossings != 1)
                note = (
                    f"{each.title} is beside a target, and had shown {len(each.rotamers)} rotamers by "
                    f"iteration {runs[0].iterations}, with {changes}. So it got moves too."
                )
                self._remark(key, note)
            if each.stuck and (key := f"stuck side chain {each.residue}") not in self.journal.get("notes"):
                note = (
                    f"{each.title} made no round trip in the round that ended at iteration "
                    f"{runs[0].iterations}, in spite of its moves. So they got a tenth of the time."
                )
                self._remark(key, note)
        return found

    def _remark(self, key: str, note: str) -> None:
        self.journal.remark(key, [note])
        self.status.say(note)

    def _hold(self, number: int, found: Findings) -> None:
        count = chain_count(self.crew.size, len(self.targets[number].wells))
        note = (
            f"{found.label} changed state in {found.crossings.sum()} of {sum(map(len, found.chains))} "
            "iterations, which is too seldom to count. So a chain was held in each state."
        )
        self._remark(f"held {number}", note)
        rung = held.first_rung(self.targets[number], found.crossings)
        state = {"chains": count, "rung": rung, "length": judge.FIRST_LENGTH}
        self.journal.note(held=self._held | {number: state})

    def _held_turn(self, number: int, seconds: float) -> bool:
        journal, target, state = self.journal, self.targets[number], self._held[str(number)]
        runs, length, count = runs_in(journal.folder), state["length"], state["chains"]
        periodic = self.starts[0][1] is not None
        ends = [(run.checkpoint.positions, run.checkpoint.box if periodic else None) for run in runs]
        tasks = [
            (self.settings, target, (number, k), [*ends[k:], *ends[:k], *self.starts], state["rung"], length)
            for k in range(count)
        ]
        reached = self.crew.map(held.extend, tasks, seconds)
        if any(each is not None and each < length for each in reached):
            return False
        began, found = monotonic(), hard_findings(journal, number, runs)
        self._judging = max(self._judging, 2 * (monotonic() - began))
        if judge.is_precise(found.estimate, self.error) and not found.doubt:
            return True
        share = self._left / (len(self._held) * math.ceil(count / self.crew.size))
        rung = state["rung"] + found.wants_longer(state["rung"], share)
        journal.note(
            held=self._held | {str(number): state | {"rung": rung, "length": judge.next_length(length)}}
        )
        answer = found.answers()[0]
        why = (
            f": {answer.reason}"
            if answer.reason
            else f", with an error of {np.nanmax(found.estimate.error):.3f}"
        )
        self.status.say(f"At {length} iterations a held chain: {found.label} is {answer.verdict}{why}.")
        return False


def _standing(verdict: Verdict, found: Populations) -> str:
    if not math.isfinite(error := judge.largest_error(found)):
        return "has not converged"
    return f"has an error of {error:.3f}" + ("" if verdict.surroundings_renewed else f", but {verdict.doubt}")
