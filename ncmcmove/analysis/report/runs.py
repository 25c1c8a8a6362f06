"""The report on NCMC/MD runs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from ncmcmove.analysis import efficiency, molecule
from ncmcmove.analysis.answers import CONVERGED, NOT_CONVERGED, Additions, Answer, by_target, weakest
from ncmcmove.analysis.findings import FRAME_COLUMNS, WORK_COLUMNS, Findings, duration
from ncmcmove.analysis.overlay import overlay
from ncmcmove.analysis.records import Run
from ncmcmove.analysis.report.advice import advise, advise_on_pocket
from ncmcmove.analysis.report.commands import Commands
from ncmcmove.analysis.report.page import Drawing, Page, Report, Section
from ncmcmove.analysis.report.plots import figure_of
from ncmcmove.analysis.report.scene import scene
from ncmcmove.analysis.representatives import write_representatives
from ncmcmove.analysis.states import Definition, check_labels
from ncmcmove.core.errors import NCMCError
from ncmcmove.drivers.umbrella_profile import Profile
from ncmcmove.storage.identity import settings_changes

_DISTRIBUTION = "temperature", "pressure", "restraints"
_UMBRELLA_COLUMNS = "umbrella", "umbrella_error"


class Analysis(Report):
    """`populations`, `moves` and `rates` are pandas tables. `findings` holds the arrays, by coordinate."""

    def __init__(
        self,
        runs: Sequence[Run],
        states: Mapping[str, Definition],
        reference: Profile | None,
        home: Path,
        additions: Additions | None = None,
    ) -> None:
        _check_poolable(runs)
        labels = list(runs[0].coordinates)
        check_labels(states, labels)
        self.runs, self._home, self._reference = runs, home, reference
        self._additions = additions or Additions()
        by_work = self._additions.by_work
        self.findings = {label: Findings(label, runs, states.get(label), by_work) for label in labels}
        if reference and not any(map(self._reference_for, self.findings.values())):
            raise NCMCError(f"The umbrella profile is of {reference.label}, which no move of this run turns.")
        self.costs, findings = efficiency.costs(runs), list(self.findings.values())
        self._added = by_target(self._additions.answers)
        self._answers = {each.label: each.answers() for each in findings} | self._added
        self._tables = {
            "populations": [row for label in self._answers for row in self._population_rows(label)],
            "acceptance": efficiency.move_rows(runs),
            "rates": [efficiency.rate_row(each, self.costs) for each in findings],
        }
        pocket = efficiency.pocket_rows(runs)
        self._tables |= {"stretches": pocket} if pocket else {}
        commands = Commands(runs, home, self._additions.run_file, self._additions.go_on)
        self.advice = [
            *self._additions.advice,
            *advise(findings, self._tables["acceptance"], commands, self._added),
            *advise_on_pocket(pocket, commands),
            *([reference.doubt] if reference and reference.doubt else []),
        ]
        self.converged = bool(self._answers) and all(each.verdict != NOT_CONVERGED for each in self.answers)
        self.surroundings_renewed = bool(self._answers) and all(map(self._renewed, self._answers))

    @property
    def answers(self) -> list[Answer]:
        return [answer for answers in self._answers.values() for answer in answers]

    @property
    def verdict(self) -> str:
        worst = [weakest(answers) for answers in self._answers.values()]
        lagging = [each.target for each in worst if each.verdict == NOT_CONVERGED]
        if self.converged and self.surroundings_renewed:
            if self._added:
                return "Converged: the populations of the states that were found can be believed."
            return (
                "Converged: the states that were visited were crossed often enough to believe their "
                "populations."
            )
        if self.converged:
            first, seen = weakest(worst), duration(self.costs["md_time"] + self.costs["pocket_time"])
            return (
                f"Converged in these surroundings, over {seen} of dynamics. They do not count as renewed "
                f"around {first.target}{f': {first.reason}' * bool(first.reason)}."
            )
        if not lagging:
            return "Not converged: no move acts on a coordinate, so there are no states to judge."
        if len(lagging) == 1:
            return f"{lagging[0]} is {self._verdict_on(lagging[0])}."
        tests = Counter(test for label in lagging for test in self._failed(label))
        counts = ", ".join(f"{test} ({count})" for test, count in tests.items())
        return (
            f"Not converged: {len(lagging)} of {len(worst)} coordinates need a longer run or better moves."
            + f" They fail on {counts}." * bool(tests)
        )

    @property
    def moves(self) -> pandas.DataFrame:
        return pandas.DataFrame(self._tables["acceptance"])

    @property
    def rates(self) -> pandas.DataFrame:
        return pandas.DataFrame(self._tables["rates"])

    def transitions(self, label: str) -> pandas.DataFrame:
        """Changes between consecutive frames, from a row's state to a column's."""
        each = self.findings[label]
        return pandas.DataFrame(each.crossings, each.states.names, each.states.names)

    def to_dict(self) -> dict[str, Any]:
        coordinates = {
            label: {
                "verdict": self._verdict_on(label),
                "converged": weakest(self._answers[label]).verdict != NOT_CONVERGED,
                "surroundings_renewed": self._renewed(label),
                "failed_tests": self._failed(label),
                "r_hat": each.judgement.r_hat,
                "round_trips": each.judgement.round_trips,
                "runs_disagree": each.populations.runs_disagree,
                "iterations_needed": each.populations.length_needed,
                "equilibration": each.populations.discarded,
                "states": each.states.names,
                "same_by_symmetry": each.states.same_by_symmetry,
                "populations_by_run": each.populations.by_run.tolist(),
                "transitions": each.crossings.tolist(),
            }
            | (
                dict(zip(("occupancy", "occupancy_error"), each.occupancy(), strict=True))
                if _counts(each)
                else {}
            )
            for label, each in self.findings.items()
        }
        return (
            super().to_dict()
            | {"runs": [str(run.path) for run in self.runs], "coordinates": coordinates}
            | {"notes": self._additions.notes}
            | self.costs
        )

    def _verdict_on(self, label: str) -> str:
        if label not in self._added:
            return self.findings[label].verdict
        worst = weakest(self._added[label])
        return f"{worst.verdict}, by {worst.method}{f': {worst.reason}' * bool(worst.reason)}"

    def _renewed(self, label: str) -> bool:
        if label in self._added:
            return bool(weakest(self._added[label]).verdict == CONVERGED)
        return self.findings[label].judgement.surroundings_renewed

    def _failed(self, label: str) -> Sequence[str]:
        return [] if label in self._added else self.findings[label].judgement.failed

    def _population_rows(self, label: str) -> list[dict[str, Any]]:
        if label not in self._added:
            each = self.findings[label]
            return [row | self._reference_cells(each, k) for k, row in enumerate(each.rows())]
        optional = (
            *FRAME_COLUMNS * self._additions.by_work,
            *_UMBRELLA_COLUMNS * (self._reference is not None),
        )
        blank = dict.fromkeys([*WORK_COLUMNS, *optional], np.nan)
        return [
            {"coordinate": label}
            | answer.model_dump(include={"state", "population", "error", "low", "high"})
            | blank
            for answer in self._added[label]
        ]

    def _write_extras(self, folder: Path) -> dict[str, Any]:
        return {"structures": write_representatives(folder, list(self.findings.values()))}

    def _reference_for(self, findings: Findings) -> Profile | None:
        fits = self._reference is not None and list(self._reference.atoms) == findings.description["atoms"]
        return self._reference if fits else None

    def _reference_cells(self, findings: Findings, state: int) -> dict[str, float]:
        if self._reference is None:
            return {}
        profile = self._reference_for(findings)
        found = (
            profile.population(findings.states.assign(profile.angles[:, None]) == state)
            if profile
            else (np.nan, np.nan)
        )
        return dict(zip(_UMBRELLA_COLUMNS, found, strict=True))

    def _drawings(self, in_3d: bool) -> list[Drawing]:
        drawings = []
        for label, each in self.findings.items():
            states = overlay(each) if in_3d else []
            view = scene(states, each.states.names) if states else None
            drawings.append(Drawing(label, molecule.pictures(each.description), view))
        return [each for each in drawings if each.images or each.scene]

    def _page(self, illustrated: bool) -> Page:
        sections = [self._section(each, illustrated) for each in self.findings.values()]
        time = "{iterations} iterations: {md_seconds:.0f} s of MD and {move_seconds:.0f} s of moves.".format(
            **self.costs
        )
        seen = f"The chains saw {duration(self.costs['md_time'])} of whole-box dynamics"
        tables = {"Acceptance; work in kT": self._tables["acceptance"], "Transitions": self._tables["rates"]}
        if "stretches" in self._tables:
            seen += f", and kept {duration(self.costs['pocket_time'])} of pocket dynamics"
            tables["Pocket dynamics; times in ps"] = self._tables["stretches"]
        sections += [Section(title, [], {"": rows}) for title, rows in self._additions.tables.items()]
        return Page(
            self.verdict,
            self.converged and self.surroundings_renewed,
            self.advice,
            [*sections, Section("Efficiency", [time], dict(tables))],
            self.answers,
            [*self._additions.notes, f"{seen}."],
        )

    def _section(self, each: Findings, illustrated: bool) -> Section:
        names, found = each.states.names, each.populations
        notes = [f"It is {self._verdict_on(each.label)}.", *each.states.notes()]
        if _counts(each):
            mean, error = each.occupancy()
            notes.append(
                f"Its mean occupancy is {mean:.2f}{f' +/- {error:.2f}' if found.converged else ''} waters."
            )
        frames = np.bincount(np.concatenate(each.chains), minlength=each.count)
        unseen = [name for name, seen in zip(names, frames, strict=True) if not seen]
        if unseen and each.description["kind"] == "dihedral":
            notes.append(
                f"No frame is in {' or '.join(unseen)}: either that is rare, or the moves do not reach it."
            )
        if any(found.discarded):
            notes.append(f"{sum(found.discarded)} iterations are left out as equilibration.")
        linked = np.isfinite(each.free_energies.value) & (each.label not in self._added)
        if not found.converged and linked.any():
            notes.append(
                "The estimates from work are tentative, and get no errors: "
                "they cannot see what the chain has not reached."
            )
        if linked.any() and (apart := [name for name, one in zip(names, linked, strict=True) if not one]):
            blank = np.isnan(each.free_energies.population).all()
            notes.append(
                "The estimates from work cover only the states that attempts link both ways, and not "
                f"{' or '.join(apart)}{', so they give no populations' * int(blank)}."
            )
        rows = self._rows_of(each.label)
        section = Section(each.label, notes, {"Populations with 95% intervals; free energies in kT": rows})
        if len(self.runs) > 1:
            section.tables["Populations by run"] = [
                {"run": run.path.name}
                | {f"in {name}": share for name, share in zip(names, shares.tolist(), strict=True)}
                for run, shares in zip(self.runs, found.by_run, strict=True)
            ]
        if illustrated:
            section.tables["Transitions"] = [
                {"from": name}
                | {f"to {other}": count for other, count in zip(names, counts.tolist(), strict=True)}
                for name, counts in zip(names, each.crossings, strict=True)
            ]
            section.images.append(
                ("Populations, work, trace and histogram", figure_of(each, self._reference_for(each)))
            )
        return section


def _counts(findings: Findings) -> bool:
    return bool(findings.description["kind"] == "occupancy")


def _check_poolable(runs: Sequence[Run]) -> None:
    def target(run: Run) -> dict[str, Any]:
        system = {key: run.checkpoint.system[key] for key in ("atoms", "forces")}
        return (
            {key: run.settings[key] for key in _DISTRIBUTION}
            | system
            | {"coordinates": list(run.coordinates)}
        )

    for run in runs[1:]:
        if changes := settings_changes(target(runs[0]), target(run)):
            raise NCMCError(
                f"{run.path} cannot be pooled with {runs[0].path}. These differ: {'; '.join(changes)}."
            )
        run.measure_as(runs[0])
    starts = [(run.settings["seed"], run.checkpoint.system["starting coordinates"]) for run in runs]
    if len(set(starts)) < len(starts):
        raise NCMCError("Two of the runs have the same seed and start, so they are not independent.")
