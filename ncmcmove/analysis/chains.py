"""The report on NCMC/MD runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from ..errors import NCMCError
from ..storage.identity import settings_changes
from ..umbrella import Profile
from . import efficiency, molecule
from .advice import advise
from .findings import Findings
from .page import Page, Report, Section
from .plots import figure_of
from .records import Run
from .states import Definition, check_labels
from .structures import write_representatives

_DISTRIBUTION = "temperature", "pressure", "restraints"


class Analysis(Report):
    """`populations`, `moves` and `rates` are pandas tables. `findings` holds the arrays, by coordinate."""

    def __init__(
        self, runs: Sequence[Run], states: Mapping[str, Definition], reference: Profile | None, home: Path
    ) -> None:
        _check_poolable(runs)
        labels = list(runs[0].coordinates)
        check_labels(states, labels)
        self.runs, self._home, self._reference = runs, home, reference
        self.findings = {label: Findings(label, runs, states.get(label)) for label in labels}
        if reference and not any(map(self._reference_for, self.findings.values())):
            raise NCMCError(f"The umbrella profile is of {reference.label}, which no move of this run turns.")
        self.costs, findings = efficiency.costs(runs), list(self.findings.values())
        self._tables = {
            "populations": [
                row | self._reference_cells(each, k) for each in findings for k, row in enumerate(each.rows())
            ],
            "acceptance": efficiency.move_rows(runs),
            "rates": [efficiency.rate_row(each, self.costs) for each in findings],
        }
        self.advice = list(advise(findings, self._tables["acceptance"]))
        self.converged = bool(findings) and all(each.populations.converged for each in findings)

    @property
    def verdict(self) -> str:
        lagging = [label for label, each in self.findings.items() if not each.populations.converged]
        if self.converged:
            return (
                "Converged: the states that were visited were crossed often enough to believe their "
                "populations."
            )
        if len(lagging) == 1:
            return f"{lagging[0]} is {self.findings[lagging[0]].verdict}."
        return (
            "Not converged: "
            f"{len(lagging)} of {len(self.findings)} coordinates need a longer run or better moves."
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
                "verdict": each.verdict,
                "converged": each.populations.converged,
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
            | self.costs
        )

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
        return dict(zip(("umbrella", "umbrella_error"), found, strict=True))

    def _page(self, illustrated: bool) -> Page:
        sections = [self._section(each, illustrated) for each in self.findings.values()]
        time = "{iterations} iterations: {md_seconds:.0f} s of MD and {move_seconds:.0f} s of moves.".format(
            **self.costs
        )
        tables = {"Acceptance; work in kT": self._tables["acceptance"], "Transitions": self._tables["rates"]}
        return Page(
            self.verdict,
            self.converged,
            self.advice,
            [*sections, Section("Efficiency", [time], dict(tables))],
        )

    def _section(self, each: Findings, illustrated: bool) -> Section:
        names, found = each.states.names, each.populations
        notes = [f"It is {each.verdict}.", *each.states.notes()]
        if _counts(each):
            mean, error = each.occupancy()
            notes.append(
                f"Its mean occupancy is {mean:.2f}{f' +/- {error:.2f}' if found.converged else ''} waters."
            )
        if any(found.discarded):
            notes.append(f"{sum(found.discarded)} iterations are left out as equilibration.")
        if not found.converged and np.isfinite(each.free_energies.value).any():
            notes.append(
                "The estimates from work are tentative: "
                "their errors cannot see what the chain has not reached."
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
            section.images += molecule.pictures(each.description)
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
