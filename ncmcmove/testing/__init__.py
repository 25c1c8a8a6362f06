"""Checks with which the author of a move can prove it. Each raises AssertionError with the cause."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.units import plain_array
from ncmcmove.moves import FlipMove, Frame, Move, RotationMove, SidechainMove
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.testing.harness import LIMIT, Estimates, pocket_by_plain_monte_carlo, sample
from ncmcmove.testing.systems import pocket, pocket_observables

__all__ = ["check_distribution", "check_reversibility", "pocket", "sample"]


def check_distribution(
    move: Move,
    observables: Iterable[str] = (),
    *,
    solvent: str = "vacuum",
    iterations: int = 1500,
    seed: int = 1,
    **options: Any,
) -> Estimates:
    """Samples `pocket(solvent)`, and compares with plain Monte Carlo within four standard errors.

    The pocket has a valine, ":VAL", and a ligand, ":LIG", whose bond C2-C3 is slow. A few instant moves mix
    whatever this move leaves alone. The `options` are MoveProvider's.
    """
    instant: dict[str, Any] = {
        "protocol": Protocol(lambda_steps=0),
        "freeze": Freeze(radius="0 nm"),
        "weight": 0.15 * move.weight,
    }
    helpers = [
        RotationMove(ligand=":LIG", **instant),
        FlipMove(bond=(8, 9), **instant),
        SidechainMove(residues=":VAL", **instant),
    ]
    found = sample(
        pocket(solvent), [move, *helpers], pocket_observables, iterations, seed, attempts=6, **options
    )
    known = pocket_by_plain_monte_carlo(solvent)
    for name in observables or known:
        if not (deviation := found[name].deviation(known[name])) < LIMIT:
            raise AssertionError(
                f"{name}: {found[name].mean:.3f}, not {known[name].mean:.3f}; "
                f"{deviation:.1f} standard errors away."
            )
    return found


def check_reversibility(move: Move, model: Model | None = None, *, trials: int = 50, seed: int = 1) -> int:
    """Each displacement must be undone by its reverse, with the inverse ratio. Returns their count."""
    model, rng, tried = model or pocket(), np.random.default_rng(seed), 0
    x, box = plain_array(model.positions), None if model.box is None else plain_array(model.box)
    structure = Structure(model.topology, model.system, x, box)
    for proposal in move.proposals(structure):
        if proposal.casts:
            raise NotImplementedError(f"The reverse of {proposal.label!r} starts with a pick of its own.")
        for _ in range(trials):
            start = x + rng.normal(0, 0.01, x.shape)
            frame = Frame(start[proposal.atoms], box)
            if (choice := proposal.choose(frame, rng)) is None:
                continue
            there, log_ratio = proposal.displace(frame, choice)
            if log_ratio == -np.inf:
                continue
            undo, end = proposal.reverse(frame, choice), start.copy()
            back, log_inverse = proposal.displace(Frame(there, box), undo)
            end[proposal.atoms] = there
            lengths = [
                np.linalg.norm(np.subtract(*each[structure.constraints.T]), axis=1) for each in (start, end)
            ]
            faults = {
                "changes the positions that it is given": not np.array_equal(
                    frame.positions, start[proposal.atoms]
                ),
                "moves atoms that are not in `moved`": np.abs(
                    np.delete(end - start, proposal.moved, axis=0)
                ).max(initial=0)
                > 1e-9,
                "breaks a constraint": not np.allclose(lengths[0], lengths[1], atol=1e-9, rtol=0),
                "is not undone by its reverse": not np.allclose(back, frame.positions, atol=1e-9, rtol=0),
                "has a reverse whose ratio is not the inverse": not abs(log_ratio + log_inverse) < 1e-9,
                "rejects the end of its reverse": proposal.finish(Frame(back, box), undo) == -np.inf,
            }
            for fault in filter(faults.get, faults):
                raise AssertionError(f"The proposal {proposal.label!r} {fault}.")
            tried += 1
    return tried
