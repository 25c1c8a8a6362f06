"""The report on an SMC run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from ..smc.result import Record
from . import molecule
from .page import Page, Report, Section
from .plots import smc_figure
from .states import Definition, check_labels, find_states

FEW_ANCESTORS = 10
LEAST_REPEATS = 3


class SMCAnalysis(Report):
    def __init__(self, record: Record, definitions: Mapping[str, Definition], home: Path) -> None:
        check_labels(definitions, [each["label"] for each in record.descriptions])
        self.record, self._home, (repeats, walkers, _) = record, home, record.values.shape
        ends = np.cumsum([each["width"] for each in record.descriptions])
        self._values = np.split(record.values.reshape(repeats * walkers, -1), ends[:-1], axis=1)
        self._states = [
            find_states(each, values, definitions.get(each["label"]))
            for each, values in zip(record.descriptions, self._values, strict=False)
        ]
        rows = []
        for description, values, states in zip(record.descriptions, self._values, self._states, strict=False):
            inside = states.assign(values).reshape(repeats, walkers, 1) == np.arange(len(states.names))
            for name, mean, error in zip(states.names, *record.pooled(inside.mean(axis=1)), strict=True):
                rows.append(
                    {
                        "coordinate": description["label"],
                        "state": name,
                        "population": float(mean),
                        "error": float(error),
                    }
                )
        stages = [
            {"repeat": number, "lambda": stage.value}
            | {key: value for key, value in stage._asdict().items() if key != "value"}
            for number, each in enumerate(record.stages, 1)
            for stage in each
        ]
        self._tables = {"populations": rows, "stages": stages}
        self.advice = list(self._warnings())
        self.converged = not self.advice

    @property
    def verdict(self) -> str:
        error = f" +/- {self.record.log_z_error:.2f}" if len(self.record.stages) > 1 else ""
        opinion = (
            "The repeats support the populations." if self.converged else "Not converged: see the advice."
        )
        return f"{opinion} ln Z(1)/Z(0) = {self.record.log_z:.2f}{error}."

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "log_z": self.record.log_z,
            "log_z_error": self.record.log_z_error,
            "engine": self.record.engine,
        }

    def _warnings(self) -> Any:
        repeats, weights = len(self.record.stages), softmax(self.record.log_zs)
        if (fewest := min(stages[-1].ancestors for stages in self.record.stages)) < FEW_ANCESTORS:
            yield (
                f"The population collapsed onto {fewest} ancestors. Use more walkers, or a higher `overlap`."
            )
        if repeats < LEAST_REPEATS:
            yield f"Errors come from independent runs: set `repeats` to {LEAST_REPEATS} or more."
        elif 1 / (weights @ weights) < 2:
            yield "One repeat outweighs the others, since their log_z differ so much. Use more walkers."
        if any(
            stages[-1].effective_size < 0.1 * self.record.values.shape[1] for stages in self.record.stages
        ):
            yield (
                "The reweighting to the true energy keeps few walkers. Free fewer atoms, "
                "or use `engine: openmm`."
            )

    def _page(self, illustrated: bool) -> Page:
        sections, weights = [], np.repeat(softmax(self.record.log_zs), self.record.values.shape[1])
        for description, values, states in zip(
            self.record.descriptions, self._values, self._states, strict=False
        ):
            label = description["label"]
            sections.append(
                Section(label, states.notes(), {"Populations, with standard errors": self._rows_of(label)})
            )
            if illustrated:
                angles = values[:, 0] if description["kind"] == "dihedral" else None
                sections[-1].images += [
                    ("Stages and histogram", smc_figure(self.record, angles, weights)),
                    *molecule.pictures(description),
                ]
        repeats = [
            {
                "repeat": number,
                "stages": len(each),
                "log_z": each[-1].log_z,
                "ancestors": each[-1].ancestors,
                "seconds": sum(stage.seconds for stage in each),
            }
            for number, each in enumerate(self.record.stages, 1)
        ]
        tables = {"Repeats": repeats} | (
            {"Stages; the last of each reweights to the true energy": self._tables["stages"]}
            if illustrated
            else {}
        )
        return Page(
            self.verdict,
            self.converged,
            self.advice,
            [*sections, Section(f"On the {self.record.engine} engine", [], dict(tables))],
        )
