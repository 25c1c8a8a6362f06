"""The report on an SMC run."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

from ncmcmove.analysis import molecule
from ncmcmove.analysis.answers import Answer, answers_from, standing
from ncmcmove.analysis.report.page import Drawing, Page, Report, Section
from ncmcmove.analysis.report.plots import smc_figure
from ncmcmove.analysis.states import Definition, check_labels, find_states
from ncmcmove.smc.result import LEAST_TURNED, Record

FEW_ANCESTORS = 10
LEAST_REPEATS = 3
LEAST_KEPT = 0.2  # of the pockets' stretches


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
        self._failures = dict(self._warnings())
        self.advice, self.converged = list(self._failures.values()), not self._failures
        self.surroundings_renewed = False  # a result holds no record of them over time
        self._log_z_error = record.log_z_error if self.converged else math.nan
        rows = []
        for description, values, states in zip(record.descriptions, self._values, self._states, strict=False):
            inside = states.assign(values).reshape(repeats, walkers, 1) == np.arange(len(states.names))
            for name, mean, error in zip(states.names, *record.pooled(inside.mean(axis=1)), strict=True):
                rows.append(
                    {
                        "coordinate": description["label"],
                        "state": name,
                        "population": float(mean),
                        # Repeats that all miss a state agree exactly, which is no measure of the error.
                        "error": float(error) if self.converged and error > 1e-12 else math.nan,
                    }
                )
        left_out = ("value", "kept") if record.stages[0][0].kept is None else ("value",)
        stages = [
            {"repeat": number, "lambda": stage.value}
            | {key: value for key, value in stage._asdict().items() if key not in left_out}
            for number, each in enumerate(record.stages, 1)
            for stage in each
        ]
        self._tables = {"populations": rows, "stages": stages}

    @property
    def answers(self) -> list[Answer]:
        """Intervals are Student's, over the repeats."""
        reach, rows = stats.t.ppf(0.975, max(len(self.record.stages) - 1, 1)), []
        for row in self._tables["populations"]:
            low, high = np.clip(row["population"] + np.array([-reach, reach]) * row["error"], 0, 1)
            rows.append(row | ({"low": low, "high": high} if math.isfinite(low) else {}))
        reason = f"it fails on {', '.join(self._failures)}" if self._failures else ""
        return answers_from(rows, verdict=standing(self.converged, False), reason=reason, method="SMC")

    @property
    def verdict(self) -> str:
        error = f" +/- {self._log_z_error:.2f}" if self.converged else ""
        opinion = (
            "The repeats support the populations, in the surroundings that they saw."
            if self.converged
            else f"Not converged: it fails on {' and '.join(self._failures)}; see the advice."
        )
        ends = ", between the paper's end states" if self.record.paper_shifts else ""
        return (
            f"{opinion} ln Z(1)/Z({self.record.first_lambda or 0:g}) = {self.record.log_z:.2f}{error}{ends}."
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "log_z": self.record.log_z,
            "log_z_error": self._log_z_error,
            "engine": self.record.engine,
        }

    def _warnings(self) -> Iterator[tuple[str, str]]:
        """Each test that fails, with advice."""
        repeats, weights = len(self.record.stages), softmax(self.record.log_weights)
        fewest, at_first = (min(stages[k].ancestors for stages in self.record.stages) for k in (-1, 0))
        if self.record.first_lambda and not self.record.turned and at_first < FEW_ANCESTORS:
            yield (
                "ancestors",
                f"At lambda {self.record.first_lambda:g} the conformers seldom changed, which left "
                f"{at_first} ancestors from the start. Lower `first_lambda`, "
                "or use more `conformers` or walkers.",
            )
        elif fewest < FEW_ANCESTORS:
            yield (
                "ancestors",
                f"The population collapsed onto {fewest} of its snapshots. Use more walkers and snapshots, "
                "or a higher `overlap`. In a buried site, a `pocket` with a `first_lambda` "
                "of about 0.15 keeps more.",
            )
        kept = [stage.kept for stages in self.record.stages for stage in stages if stage.kept is not None]
        if kept and np.mean(kept) < LEAST_KEPT:
            yield (
                "kept stretches",
                f"The pockets kept only {np.mean(kept):.0%} of their stretches. Give them a smaller radius "
                "or a longer cutoff, and minimise a structure that has clashes.",
            )
        if self.record.renewals and (least := min(self.record.renewals)) < LEAST_KEPT:
            yield (
                "renewal",
                f"A renewal kept only {least:.0%} of its stretches, so that repeat's surroundings are hardly "
                "new. Give the pocket a longer cutoff, and minimise a structure that has clashes.",
            )
        if self.record.turned and (least := min(self.record.turned)) < LEAST_TURNED:
            yield (
                "changes of state",
                f"Only {least:.0%} of a repeat's walkers changed every state on their way down, so it "
                "favours the states that it began in. Lower `first_lambda`, or use more `conformers`.",
            )
        if repeats < LEAST_REPEATS:
            yield "repeats", f"Errors come from independent runs: set `repeats` to {LEAST_REPEATS} or more."
        elif 1 / (weights @ weights) < 2:
            also = ", or a longer `renewal`" if self.record.walkers_renewed else ""
            yield (
                "agreement",
                f"One repeat outweighs the others, since their log_z differ so much. Use more walkers{also}.",
            )
        if any(
            stages[-1].effective_size < 0.1 * self.record.values.shape[1] for stages in self.record.stages
        ):
            yield (
                "effective samples",
                "The reweighting to the true energy keeps few walkers. Free fewer atoms, "
                "or use `engine: openmm`.",
            )

    def _surroundings(self) -> list[str]:
        if renewals := self.record.renewals:
            if self.record.turned:
                own = (
                    "Each walker made a round trip in surroundings of its own, so the repeats count equally."
                )
            elif self.record.walkers_renewed:
                own = "Each walker has surroundings of its own, from one chain that runs through the repeats."
            else:
                own = "Each repeat has surroundings of its own, and so all count equally."
            return [f"{own} The renewals kept {np.mean(renewals):.0%} of their stretches."]
        if self.record.stages[0][0].kept is None:
            return []
        return [
            "All repeats start from the input, so their error leaves out whatever is slower than their "
            "whole-box MD. In a protein, give them a `renewal`."
        ]

    def _drawings(self, in_3d: bool) -> list[Drawing]:
        pictures = ((each["label"], molecule.pictures(each)) for each in self.record.descriptions)
        return [Drawing(label, images) for label, images in pictures if images]

    def _page(self, illustrated: bool) -> Page:
        sections, weights = [], np.repeat(softmax(self.record.log_weights), self.record.values.shape[1])
        for description, values, states in zip(
            self.record.descriptions, self._values, self._states, strict=False
        ):
            label = description["label"]
            sections.append(
                Section(label, states.notes(), {"Populations, with standard errors": self._rows_of(label)})
            )
            if illustrated:
                angles = values[:, 0] if description["kind"] == "dihedral" else None
                sections[-1].images.append(("Stages and histogram", smc_figure(self.record, angles, weights)))
        repeats = [
            {
                "repeat": number,
                "stages": len(each),
                "log_z": float(self.record.reported_log_zs[number - 1]),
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
            [*sections, Section(f"On the {self.record.engine} engine", self._surroundings(), dict(tables))],
            self.answers,
        )
