"""Advice in plain words, from the data."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..advice import ENOUGH, LEAST_PASSING
from ..arrays import Floats
from ..space import best_rotation, dihedral, distances, rotation_about
from . import molecule
from .findings import Findings
from .states import placed

CLASH = 0.28  # nm between heavy atoms
_LOW_PASSING, _HIGH_WORK, _MANY_FAILED = 0.02, 5.0, 0.1


def advise(findings: Sequence[Findings], moves: Sequence[dict[str, Any]]) -> Iterator[str]:
    for row in moves:
        label = row["move"]
        subjects = [
            each
            for each in findings
            if any(move["label"] == label for move in each.runs[0].moves_on(each.label))
        ]
        yield from (f"{label}: {text}" for text in _on_move(row, subjects))
    for each in findings:
        yield from (f"{each.label}: {text}" for text in _on_states(each))


def _on_move(row: dict[str, Any], subjects: Sequence[Findings]) -> Iterator[str]:
    if not row["attempts"]:
        yield "it was never tried. Raise its weight, or moves_per_iteration."
        return
    if not row["accepted"]:
        clashes = "; ".join(pair for each in subjects for pair in _clashes(each))
        yield f"none of its {row['attempts']} attempts was accepted." + (
            f" Displaced in the last frame, these atoms clash: {clashes}. Make sure that they are mobile, "
            "add them to the move's `alchemical` atoms, or turn them too in a combined move."
            if clashes
            else ""
        )
    for each in subjects:
        is_rigid_turn = each.description["kind"] == "pose" and row["acceptance"] < 0.05
        if is_rigid_turn and (bonds := molecule.rotatable_bonds(each.description)) >= 2:
            yield (
                f"the ligand is flexible, with {bonds} rotatable bonds, "
                "and a rigid rotation seldom fits it back "
                "in. Use torsion or flip moves; `ncmcmove rotors` lists the bonds."
            )
    if row["attempts"] >= ENOUGH and row["stage_1"] < _LOW_PASSING and row["median_work"] > _HIGH_WORK:
        yield (
            f"the switch is probably too short: its median work is {row['median_work']:.0f} kT. "
            "Raise lambda_steps, or let `ncmcmove tune` find the length."
        )
    if row["stage_1"] * row["attempts"] >= ENOUGH and row["stage_2"] < LEAST_PASSING:
        yield (
            f"the end-point correction (spread {row['correction_spread']:.1f} kT) rejects "
            f"{1 - row['stage_2']:.0%} "
            "of the attempts that reach it. Use `engine: openmm`, a longer protocol cutoff, "
            "or fewer mobile atoms."
        )
    if row["failed"] > _MANY_FAILED * row["attempts"]:
        yield (
            f"{row['failed']} attempts blew up. Turn the charges off before the sterics are far gone, "
            "or lengthen "
            "the switch; `switch_frames` shows where it happens."
        )


def _on_states(findings: Findings) -> Iterator[str]:
    frames = np.bincount(np.concatenate(findings.chains), minlength=findings.count)
    for name, seen, left in zip(findings.states.names, frames, findings.crossings.sum(axis=1), strict=True):
        if seen > 1 and not left:
            yield f"the state {name} was never left, so its population may be far too high."
    unseen = [name for name, seen in zip(findings.states.names, frames, strict=True) if not seen]
    if unseen and findings.description["kind"] == "dihedral":
        yield f"no frame is in {' or '.join(unseen)}: either that is rare, or the moves do not reach it."


def _clashes(findings: Findings) -> list[str]:
    """The pairs that most often come too near when the last frame is displaced as the attempts were."""
    run, description = findings.runs[0], findings.description
    names, x = {int(atom): name for atom, name in description["names"].items()}, run.checkpoint.positions
    elements = dict(zip(description["molecule"]["atoms"], description["molecule"]["elements"], strict=True))
    ends = run.tries(findings.label).end
    if description["kind"] not in ("dihedral", "pose") or not len(
        ends := ends[np.isfinite(ends).all(axis=1)][:50]
    ):
        return []
    moved = (
        description["atoms"]
        if description["kind"] == "pose"
        else [a for a in description["moved"] if elements.get(a, 1) > 1]
    )
    own = {*description["moved"], *description["atoms"]}
    others, pairs = [atom for atom in names if atom not in own and elements.get(atom, 6) > 1], Counter[str]()
    for end in ends:
        for atom, position in zip(moved, _displaced(description, x, moved, end), strict=True):
            gaps = distances(
                x[others], position, run.checkpoint.box if run.checkpoint.system["periodic"] else None
            )
            before = np.linalg.norm(x[others] - x[atom], axis=1)
            pairs.update(
                f"{names[atom]} with {names[others[k]]}"
                for k in np.flatnonzero(gaps < np.minimum(CLASH, before - 0.05))
            )
    return [pair for pair, _ in pairs.most_common(3)]


def _displaced(description: dict[str, Any], x: Floats, moved: list[int], end: Floats) -> Floats:
    if description["kind"] == "dihedral":
        points = x[description["atoms"]]
        return (x[moved] - points[2]) @ rotation_about(
            points[2] - points[1], math.radians(end[0]) - dihedral(points)
        ).T + points[2]
    ligand = placed(description, end[None])[0]
    if not description["pocket"]:
        return ligand
    start, now = np.array(description["pocket_start"]), x[description["pocket"]]
    return (ligand - start.mean(axis=0)) @ best_rotation(start, now) + now.mean(axis=0)
