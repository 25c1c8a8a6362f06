"""Acceptance, rates of transition, and where the time went."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.records import Run
from ncmcmove.ncmc.attempt import Stretch


def move_rows(runs: Sequence[Run]) -> list[dict[str, Any]]:
    rows = []
    for label in dict.fromkeys(move["label"] for run in runs for move in run.moves):
        attempts = [attempt for run in runs for attempt in run.attempts[label]]
        outcomes = Counter(attempt.outcome for attempt in attempts)
        works = [attempt.work for attempt in attempts if math.isfinite(attempt.work)]
        corrections = [attempt.correction for attempt in attempts if math.isfinite(attempt.correction)]
        rows.append(
            {
                "move": label,
                "attempts": len(attempts),
                "accepted": outcomes["accepted"],
                "acceptance": _ratio(outcomes["accepted"], len(attempts)),
                "stage_1": _ratio(len(corrections), len(attempts)),
                "stage_2": _ratio(outcomes["accepted"], len(corrections)),
                "skipped": outcomes["skipped"],
                "failed": outcomes["failed"],
                "median_work": float(np.median(works)) if works else math.nan,
                "correction_spread": float(np.std(corrections)) if len(corrections) > 1 else math.nan,
                "seconds": sum(attempt.seconds for attempt in attempts),
            }
        )
    return rows


def costs(runs: Sequence[Run]) -> dict[str, float]:
    switching = sum(
        a.force_evaluations for run in runs for attempts in run.attempts.values() for a in attempts
    )
    return {
        "iterations": sum(run.iterations for run in runs),
        "md_seconds": sum(run.md_seconds for run in runs),
        "move_seconds": sum(run.move_seconds for run in runs),
        "force_evaluations": switching + sum(run.iterations * run.settings["md_steps"] for run in runs),
        "md_time": sum(run.md_time for run in runs),
        "pocket_time": sum(run.pocket_time for run in runs),
    }


def pocket_rows(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """One for each run that tried any stretch. Times are in ps."""
    return [
        {
            "run": run.path.name,
            "pocket_time": run.pocket_time,
            "md_time": run.md_time,
            "stretches": len(run.stretches),
            "share_kept": _ratio(
                sum(each.outcome == "accepted" for each in run.stretches), len(run.stretches)
            ),
            "failed": sum(each.outcome == "failed" for each in run.stretches),
            "longest_rejection": _longest_rejection(run.stretches),
            "atoms": round(float(np.mean([each.atoms for each in run.stretches]))),
            "correction_spread": _spread(run.stretches),
            "seconds": sum(each.seconds for each in run.stretches),
        }
        for run in runs
        if run.stretches
    ]


def _longest_rejection(stretches: Sequence[Stretch]) -> int:
    """The most in a row that were not kept."""
    runs = groupby(each.outcome == "accepted" for each in stretches)
    return max((len(list(run)) for kept, run in runs if not kept), default=0)


def _spread(stretches: Sequence[Stretch]) -> float:
    corrections = [each.correction for each in stretches if math.isfinite(each.correction)]
    return float(np.std(corrections)) if len(corrections) > 1 else math.nan


def rate_row(findings: Findings, spent: dict[str, float]) -> dict[str, Any]:
    transitions = int(findings.crossings.sum())
    return {
        "coordinate": findings.label,
        "transitions": transitions,
        "by_moves": findings.by_moves,
        "by_md": findings.by_md,
        "per_hour": _ratio(3600 * transitions, spent["md_seconds"] + spent["move_seconds"]),
        "per_million_force_evaluations": _ratio(1e6 * transitions, spent["force_evaluations"]),
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
