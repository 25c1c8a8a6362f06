"""Advice: each piece names a cause, prints the figure of this run that shows it, and gives a command."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.analysis import molecule
from ncmcmove.analysis.findings import Findings, duration
from ncmcmove.analysis.overlaps import CLASH, overlaps
from ncmcmove.analysis.report.commands import Advice, Commands
from ncmcmove.analysis.slow_neighbour import slow_neighbour, swaying_rotamer
from ncmcmove.analysis.surroundings import LEAST_CHANGES, LEAST_TIME
from ncmcmove.chemistry.rotamers import turns_with_a_chi
from ncmcmove.core.units import parse_quantity, plain
from ncmcmove.ncmc.correction_watch import ENOUGH, LEAST_PASSING

Row = dict[str, Any]

_LOW_PASSING, _HIGH_WORK, _MANY_FAILED = 0.05, 3.0, 0.1
_OFTEN = 0.25  # of the displacements
_FEW = 5  # attempts, whose median says little
_MOSTLY = 0.8  # of the time
_STUCK = 10  # stretches in a row that were not kept


class Sway(NamedTuple):
    """A slow neighbour that a coordinate follows, and how many times the length it calls for."""

    advice: Advice
    factor: float = 1.0


def advise(
    findings: Sequence[Findings], moves: Sequence[Row], commands: Commands, answered: Collection[str] = ()
) -> Iterator[Advice]:
    """Coordinates that are `answered` by another method need none."""
    open_ = [each for each in findings if each.label not in answered]
    swayed = {each.label: piece for each in open_ if (piece := _on_slow_neighbour(each, commands))}
    yield from (each.advice for each in swayed.values())
    for row in moves:
        acts = [
            (each, move)
            for each in findings
            for move in each.runs[0].moves_on(each.label)
            if move["label"] == row["move"]
        ]
        subjects = [each for each, _ in acts if each in open_]
        if subjects or not acts:
            kind = acts[0][1]["type"] if acts else "relax"
            yield from (each.on(row["move"]) for each in _on_move(row, kind, subjects, commands))
            unexplained = [each for each in subjects if each.label not in swayed]
            yield from _on_changes_of_state(row, kind, unexplained, moves, commands)
    yield from _on_length([each for each in open_ if not each.judgement.converged], swayed, commands)
    yield from (piece for each in open_ for piece in _on_symmetry(each, commands))
    yield from _on_surroundings([each for each in open_ if each.judgement.converged], commands)


def advise_on_pocket(rows: Sequence[Row], commands: Commands) -> Iterator[Advice]:
    """For the worst run."""
    if not rows:
        return
    pocket = commands.runs[0].settings.get("pocket") or {}
    if (row := max(rows, key=lambda row: row["failed"]))["failed"] > _MANY_FAILED * row["stretches"]:
        step = _plain(pocket.get("timestep") or ("6 fs" if pocket.get("substeps", 1) > 1 else "4 fs"), "time")
        yield commands.change(
            f"{row['failed']} of {row['stretches']} stretches of pocket dynamics blew up.",
            {"minimize": True, "pocket.timestep": f"{500 * step:g} fs"},
        ).on(row["run"])
    elif (row := max(rows, key=lambda row: row["longest_rejection"]))["longest_rejection"] >= _STUCK:
        radius = _plain(pocket.get("radius") or "12 angstrom", "length")
        yield commands.change(
            f"the chain stuck, with {row['longest_rejection']} pocket stretches rejected in a row and "
            f"{row['share_kept']:.0%} kept in all. The correction has a spread of "
            f"{row['correction_spread']:.1f} kT, which grows with the pocket's {row['atoms']} atoms.",
            {"pocket.radius": f"{8 * radius:.3g} angstrom"},
        ).on(row["run"])


def _plain(text: str, kind: Any) -> float:
    return float(plain(parse_quantity(text, kind)))


def _on_move(row: Row, kind: str, subjects: Sequence[Findings], commands: Commands) -> Iterator[Advice]:
    attempts, steps = row["attempts"], (commands.setting("protocol", kind) or {}).get("lambda_steps", 0)
    if not attempts:
        count = commands.runs[0].settings["moves_per_iteration"] or 0
        cause = f"it was never tried, at {count} attempts an iteration."
        # Dynamics alone may have been meant, and have been enough.
        if count or not all(each.judgement.converged for each in subjects):
            yield commands.change(cause, {"moves_per_iteration": max(4 * count, 10)})
        return
    if row["failed"] > _MANY_FAILED * attempts:
        step = _plain((commands.setting("protocol", kind) or {})["timestep"], "time")
        yield commands.change(
            f"{row['failed']} of {attempts} attempts blew up, in {steps} steps of {1000 * step:g} fs.",
            {"protocol.timestep": f"{500 * step:g} fs", "protocol.lambda_steps": max(2 * steps, 200)},
            kind,
        )
    if row["stage_1"] * attempts >= ENOUGH and row["stage_2"] < LEAST_PASSING:
        yield commands.change(
            f"the end-point correction (spread {row['correction_spread']:.1f} kT) rejects "
            f"{1 - row['stage_2']:.0%} of the attempts that reach it. The openmm engine needs next to none.",
            {"engine": "openmm"},
        )
    if (bonds := _bonds_in_the_way(row, kind, subjects)) >= 2:
        yield commands.rotors(
            f"{row['acceptance']:.1%} of its attempts were accepted. The ligand is flexible, with "
            f"{bonds} rotatable bonds, and a rigid rotation seldom fits it back in. Turn those instead."
        )


def _bonds_in_the_way(row: Row, kind: str, subjects: Sequence[Findings]) -> int:
    """The rotatable bonds of a ligand whose rigid rotation is seldom accepted."""
    poses = [each.description for each in subjects if each.description["kind"] == "pose"]
    is_poor = kind == "rotation" and row["acceptance"] < 0.05
    return max(map(molecule.rotatable_bonds, poses), default=0) if is_poor else 0


def _on_changes_of_state(
    row: Row, kind: str, subjects: Sequence[Findings], moves: Sequence[Row], commands: Commands
) -> Iterator[Advice]:
    """The works are a coordinate's, so all the moves on it share one piece of advice."""
    lagging = next((each for each in subjects if not each.judgement.converged), None)
    if lagging is None or not row["attempts"] or _bonds_in_the_way(row, kind, subjects) >= 2:
        return
    labels = {move["label"] for move in lagging.runs[0].moves_on(lagging.label)}
    peers = [each for each in moves if each["move"] in labels and each["attempts"]]
    total = {key: sum(each[key] for each in peers) for key in ("accepted", "attempts")}
    if row is peers[0] and total["attempts"] >= _FEW:
        steps = (commands.setting("protocol", kind) or {}).get("lambda_steps", 0)
        subject = lagging.label if len(peers) > 1 else row["move"]
        yield from (each.on(subject) for each in _on_work(total, kind, steps, lagging, commands))


def _on_work(row: Row, kind: str, steps: int, findings: Findings, commands: Commands) -> Iterator[Advice]:
    """The one cause that the figures point to, if changes of state are seldom accepted."""
    jumps = findings.jumps.where(np.isfinite(findings.jumps.cost) & (findings.jumps.end >= 0))
    # States that were never visited have no number, so with one state every attempt counts.
    jumps = jumps.where((jumps.start != jumps.end) | (findings.count == 1))
    if len(jumps.cost) < _FEW:
        return
    passing, work = float(np.exp(-jumps.cost.clip(0)).mean()), float(np.median(jumps.cost))
    if passing >= _LOW_PASSING or work <= _HIGH_WORK:
        return
    seen = (
        f"{row['accepted'] or 'none'} of its {row['attempts']} attempts got through, and a change of state "
        f"takes a median work of {work:.1f} kT."
    )
    found, freeze = overlaps(findings), commands.setting("freeze", kind)
    within = f"within {10 * CLASH:g} angstrom of"
    if freeze and freeze["solvent"] == "frozen" and found.solvent >= max(_OFTEN, found.solute):
        cause = (
            f"Frozen solvent is in the way: in the last frame, {found.solvent:.0%} of them land {within} it."
        )
        yield commands.change(f"{seen} {cause}", {"freeze.solvent": "mobile"}, kind)
    elif found.solute >= _OFTEN:
        yield commands.tune(
            f"{seen} In the last frame, {found.solute:.0%} of them land {within} a neighbour, which must "
            f"make way. These atoms clash: {'; '.join(found.pairs)}."
        )
    elif (wasted := _round_trip_work(jumps.start, jumps.end, jumps.cost)) > 2 * _HIGH_WORK:
        cause = f"The switch is too short: there and back, it wastes {wasted:.1f} kT."
        yield commands.change(f"{seen} {cause}", {"protocol.lambda_steps": max(4 * steps, 1000)}, kind)
    elif math.isfinite(wasted):
        cause = f"There and back it wastes only {wasted:.1f} kT, so the switch is sound, and a state is rare."
        yield Advice(f"{seen} {cause} Its free energy is in the details.")
    else:
        yield commands.change(
            f"{seen} Only {max(found.solvent, found.solute):.0%} of them clash, and too few went the "
            "other way to tell a rare state from a switch that is too short. A longer one will show which.",
            {"protocol.lambda_steps": max(4 * steps, 1000)},
            kind,
        )


def _round_trip_work(start: np.ndarray, end: np.ndarray, cost: np.ndarray) -> float:
    """The sum of the medians both ways, in which free energy cancels. Of the best pair of states, or NaN."""
    works = {(i, j): cost[(start == i) & (end == j)] for i, j in np.unique([start, end], axis=1).T.tolist()}
    medians = {pair: float(np.median(each)) for pair, each in works.items() if len(each) >= _FEW}
    return min(
        (work + medians[j, i] for (i, j), work in medians.items() if i < j and (j, i) in medians),
        default=math.nan,
    )


def _on_slow_neighbour(findings: Findings, commands: Commands) -> Sway | None:
    """Where the state changes often enough, and the chains still do not settle."""
    if findings.judgement.converged or "crossings" in findings.judgement.failed:
        return None
    main, runs = int(findings.populations.mean.argmax()), findings.runs
    distances = [run.neighbours(findings.label) or {} for run in runs]
    if (found := slow_neighbour([chain == main for chain in findings.chains], distances)) is None:
        return _on_slow_rotamer(findings, main, commands)
    atom = found.name.removeprefix("atom ")
    name, (near, far) = findings.description["names"].get(atom, found.name), found.distances
    cause = (
        f"it follows a slow neighbour. {findings.states.names[main]} holds {found.shares[0]:.0%} with {name} "
        f"at {10 * near:.1f} angstrom and {found.shares[1]:.0%} with it at {10 * far:.1f}, and that distance "
        f"has {math.floor(found.samples)} effective samples."
    )
    if not turns_with_a_chi(re.split(r"[^A-Z]", name.split("/")[-1])[0], name.split()[-1]):
        return Sway(commands.extend(cause, 2).on(findings.label), 2)
    moves = runs[0].settings["moves"]
    move = {"type": "sidechain", "residues": [int(atom)], "weight": max(each["weight"] for each in moves)}
    advice = commands.change(f"{cause} Move its side chain too.", {f"moves.{len(moves)}": move})
    return Sway(advice.on(findings.label))


def _on_slow_rotamer(findings: Findings, main: int, commands: Commands) -> Sway | None:
    rotamers = [run.rotamers(findings.label) for run in findings.runs]
    if (found := swaying_rotamer([chain == main for chain in findings.chains], rotamers)) is None:
        return None
    slow, (outside, inside) = found
    cause = (
        f"it follows a slow side chain. {findings.states.names[main]} holds {inside:.0%} with {slow.chi} "
        f"near {slow.well:.0f} degrees and {outside:.0%} otherwise, and that well has {slow.changes} of the "
        f"{LEAST_CHANGES} changes needed."
    )
    factor = LEAST_CHANGES / max(slow.changes, 1)
    return Sway(commands.extend(cause, factor).on(findings.label), factor)


def _on_length(
    lagging: Sequence[Findings], swayed: Mapping[str, Sway], commands: Commands
) -> Iterator[Advice]:
    """For the coordinate that needs the longest run."""
    for each in lagging:
        frames = np.bincount(np.concatenate(each.chains), minlength=each.count)
        for name, seen, left in zip(each.states.names, frames, each.crossings.sum(axis=1), strict=True):
            if seen > 1 and not left and each.crossings.any():
                cause = f"the state {name} was never left in {seen} frames, so it may be far overcounted."
                yield commands.tune(cause).on(each.label)
    if not lagging:
        return
    runs = commands.runs
    iterations = sum(run.iterations for run in runs)
    own = {each.label: each.populations.length_needed / iterations for each in lagging}
    factors = own | {label: max(own[label], each.factor) for label, each in swayed.items()}
    slowest = max(lagging, key=lambda each: factors[each.label])
    transitions = int(slowest.crossings.sum())
    md, moves = sum(run.md_seconds for run in runs), sum(run.move_seconds for run in runs)
    seen = f"it made {transitions} transitions in {iterations} iterations."
    if slowest.by_moves > slowest.by_md and md > _MOSTLY * (md + moves) and not runs[0].stretches:
        count = runs[0].settings["moves_per_iteration"] or 1
        yield commands.change(
            f"moves made {slowest.by_moves} of its transitions and MD {slowest.by_md}, but MD took "
            f"{md / (md + moves):.0%} of the time.",
            {"moves_per_iteration": min(math.ceil(count * md / max(moves, 1e-9)), 20 * count)},
        ).on(slowest.label)
    if not transitions:
        seen = f"its state was never left in {iterations} iterations."
    if len(runs) > 1 and {"balance", "round trips"} & set(slowest.judgement.failed):
        seen += " More replicas will not help: they must be longer, or start in different states."
    factor = max(factors[slowest.label], 1.5)
    minutes = (factor - 1) * (md + moves) / 60
    need = (
        f"It needs {'about' if transitions else 'more than'} {factor:.{int(factor < 10)}f} times the length"
    )
    need += " for its slow neighbour" * (factors[slowest.label] > max(own[slowest.label], 1.5))
    more = f"another {math.ceil(minutes)} min{' in all chains together' * (len(runs) > 1)}"
    yield commands.extend(f"{seen} {need}, or {more}.", factor).on(slowest.label)


def _on_symmetry(findings: Findings, commands: Commands) -> Iterator[Advice]:
    """The one case where the truth is known. It is no test of the verdict, which would stop on agreement."""
    found = findings.populations
    for group in findings.states.same_by_symmetry:
        states = [findings.states.names.index(name) for name in group]
        share = found.mean[states].mean()
        if np.any((share < found.low[states]) | (share > found.high[states])):
            cause = (
                f"{' and '.join(group)} are the same by symmetry, so each holds {share:.0%}, but their 95% "
                f"intervals miss that, at {' and '.join(f'{each:.0%}' for each in found.mean[states])}. "
                "One run in twenty does so by chance. If a longer one does too, the errors are too small, "
                "or the force field treats like atoms differently."
            )
            yield commands.extend(cause, 2).on(findings.label)


def _on_surroundings(converged: Sequence[Findings], commands: Commands) -> Iterator[Advice]:
    if (each := next((each for each in converged if each.judgement.doubt), None)) is None:
        return
    cause = (
        f"its populations hold for the surroundings that {duration(each.time_seen)} of dynamics showed, and "
        f"others may give others: {each.judgement.doubt}. Go by the 95% intervals, which are widened for "
        "that, and not by the errors."
    )
    run, around = commands.runs[0], each.surroundings
    pocket, mostly_confined = run.settings.get("pocket") or {}, around.free_time < max(around.times) / 2
    if not run.stretches:
        advice = commands.change(f"{cause} Pocket dynamics renews them far sooner.", {"pocket": True})
    elif mostly_confined and around.free_time < LEAST_TIME and not pocket.get("wide"):
        advice = commands.change(f"{cause} Wide stretches move that too.", {"pocket.wide": True})
    else:
        advice = commands.extend(cause, max(1.1 * LEAST_TIME / max(around.free_time, 1), 2))
    yield advice.on(each.label)
