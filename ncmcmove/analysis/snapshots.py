"""Structures that stand for states, and a group put where an attempt would have put it."""

import math
from typing import NamedTuple

import numpy as np

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.records import Description, Run
from ncmcmove.analysis.states import placed
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import best_rotation, dihedral, rotation_about


class Snapshot(NamedTuple):
    positions: Floats  # of all atoms; NaN for those that a trajectory leaves out
    box: Floats | None
    sampled: bool = True  # or else the last frame, with the group put in the state


def nearest_frame(findings: Findings, state: int) -> tuple[Run, int] | None:
    """The stored one that is nearest to the state's centre."""
    best = []
    for number, (run, values, chain) in enumerate(
        zip(findings.runs, findings.values, findings.chains, strict=True)
    ):
        if run.trajectory is None:
            continue
        interval, ends = run.settings["trajectory"][0]["interval"], np.arange(1, len(chain) + 1)
        frames, rest = np.divmod(ends * run.settings["md_steps"], interval) if interval else (ends, 0 * ends)
        if len(stored := np.flatnonzero((chain == state) & (rest == 0) & (frames > 0))):
            gaps = _gaps(findings, values[stored], state)
            best.append((gaps.min(), number, int(frames[stored[gaps.argmin()]]) - 1))
    return (findings.runs[min(best)[1]], min(best)[2]) if best else None


def snapshot_of(findings: Findings, state: int, needed: Ints) -> Snapshot | None:
    """With the `needed` atoms. None for a state that no chain was in."""
    if found := nearest_frame(findings, state):
        run, number = found
        if (atoms := run.stored_atoms) is not None and np.isin(needed, atoms).all():
            frame, x = run.stored_frame(number), np.full(run.checkpoint.positions.shape, np.nan)
            x[atoms] = frame.xyz[0]
            return Snapshot(x, None if run.box is None else frame.unitcell_vectors[0])
    for run, chain in zip(findings.runs, findings.chains, strict=True):
        if chain[-1] == state:
            return Snapshot(run.checkpoint.positions, run.box)
    values = np.vstack(findings.values)[np.concatenate(findings.chains) == state]
    if not len(values) or findings.description["kind"] not in ("dihedral", "pose"):
        return None
    run, description = findings.runs[0], findings.description
    x = run.checkpoint.positions.copy()
    x[movers(description)] = displaced(description, x, values[_gaps(findings, values, state).argmin()])
    return Snapshot(x, run.box, sampled=False)


def _gaps(findings: Findings, values: Floats, state: int) -> Floats:
    measure = findings.states.distance
    return measure(values, state) if measure else np.zeros(len(values))


def movers(description: Description) -> list[int]:
    """The heavy atoms that a dihedral or a pose moves, or its hydrogens if there are no others."""
    if description["kind"] == "pose":
        return list(description["atoms"])
    elements = dict(zip(description["molecule"]["atoms"], description["molecule"]["elements"], strict=True))
    off_axis = [atom for atom in description["moved"] if atom in elements and atom != description["atoms"][2]]
    return [atom for atom in off_axis if elements[atom] > 1] or off_axis


def displaced(description: Description, x: Floats, value: Floats) -> Floats:
    """The positions of the `movers`, with the coordinate at this value."""
    if description["kind"] == "dihedral":
        points = x[description["atoms"]]
        turn = rotation_about(points[2] - points[1], math.radians(value[0]) - dihedral(points))
        return (x[movers(description)] - points[2]) @ turn.T + points[2]
    ligand = placed(description, value[None])[0]
    if not description["pocket"]:
        return ligand
    start, now = np.array(description["pocket_start"]), x[description["pocket"]]
    return (ligand - start.mean(axis=0)) @ best_rotation(start, now) + now.mean(axis=0)
