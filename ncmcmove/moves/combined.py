"""Several displacements in one switch."""

import copy
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.moves.base import Cast, Frame, Move, Proposal, Venue
from ncmcmove.moves.freeze import Focus
from ncmcmove.moves.registry import AnyMove, register_move

MOST_COMBINATIONS = 200


@register_move("combined")
class CombinedMove(Move):
    """Makes one proposal of each of its moves in the same switch, with all their atoms faded."""

    moves: tuple[AnyMove, ...] = Field(description="Two or more moves, each with a `type`.")

    def __init__(self, moves: Sequence[Any] | None = None, **values: Any) -> None:
        super().__init__(**values, **({} if moves is None else {"moves": moves}))

    @field_validator("moves")
    @classmethod
    def _share_a_switch(cls, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        if len(moves) < 2:
            raise ValueError("Give at least two moves to combine.")
        if any(move.protocol or move.freeze or move.weight != 1 for move in moves):
            raise ValueError(
                "They share one switch: give `protocol`, `freeze` and `weight` to the combined move."
            )
        return moves

    def proposals(self, structure: Structure) -> list[Proposal]:
        options = [move.proposals(structure) for move in self.moves]
        if any(each[0].relaxes for each in options):
            raise NCMCError("A relax move displaces nothing. List it beside the combined move.")
        if sum(each[0].casts for each in options) > 1:
            raise NCMCError("A combined move can hold only one water hop.")
        if (count := math.prod(map(len, options))) > MOST_COMBINATIONS:
            raise NCMCError(
                f"These moves have {count} combinations, and the limit is {MOST_COMBINATIONS}. "
                "Name single bonds, or use a rotamer move for all chis of a residue."
            )
        # The same move twice gives every pair of its proposals, once.
        distinct = {frozenset(p.label for p in parts): parts for parts in itertools.product(*options)}
        kept = [parts for labels, parts in distinct.items() if len(labels) == len(parts)]
        if not kept:
            raise NCMCError("The moves to combine are the same.")
        return [Combination(" + ".join(part.label for part in parts), parts) for parts in kept]

    def members(self) -> list[Move]:
        widened = [self.alchemical] if self.alchemical is not None else []
        return [
            each.replace(alchemical=widened + ([] if each.alchemical is None else [each.alchemical]) or None)
            for move in self.moves
            for each in move.members()
        ]

    def pinned(self, structure: Structure) -> Self:
        return self.replace(moves=[move.pinned(structure) for move in self.moves])

    def relative_to(self, folder: Path) -> Self:
        return self.replace(moves=[move.relative_to(folder) for move in self.moves])


class Steps(NamedTuple):
    choices: tuple[Any, ...]
    backwards: bool


class Combination(Proposal):
    """Displacements need not commute, so half the time they go in the order that undoes the other half."""

    def __init__(self, label: str, parts: Sequence[Proposal]) -> None:
        self.label, self.parts, self.casts = label, tuple(parts), any(part.casts for part in parts)
        self.atoms = np.unique(np.concatenate([part.atoms for part in parts]))
        self.moved = np.unique(np.concatenate([part.moved for part in parts]))
        self.anchor = next((p for p in parts if not np.isin(p.anchor, self.moved).any()), parts[0]).anchor
        self.bonds = tuple(dict.fromkeys(bond for part in parts for bond in part.bonds))
        self.coordinates = tuple({each.label: each for part in parts for each in part.coordinates}.values())
        self._slots = [np.searchsorted(self.atoms, part.atoms) for part in parts]
        if any(part.focus for part in parts):
            focuses = [part.focus or Focus(part.moved) for part in parts]
            self.focus = Focus(
                np.concatenate([each.atoms for each in focuses]),
                np.vstack([each.points for each in focuses]),
                max(each.solvent_radius for each in focuses),
            )

    def cast(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Cast | None:
        (caster,) = (part for part in self.parts if part.casts)
        if (cast := caster.cast(positions, box, rng)) is None:
            return None
        return cast._replace(proposal=self._with(caster, cast.proposal))

    def venue(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Venue | None:
        (caster,) = (part for part in self.parts if part.casts)
        venue = caster.venue(positions, box, rng)
        return venue and venue._replace(proposal=self._with(caster, venue.proposal))

    def masses(self, structure: Structure) -> Floats | None:
        return next((found for part in self.parts if (found := part.masses(structure)) is not None), None)

    def _with(self, old: Proposal, new: Proposal) -> Proposal:
        twin = copy.copy(self)
        twin.parts = tuple(new if part is old else part for part in self.parts)
        return twin

    def choose(self, frame: Frame, rng: np.random.Generator) -> Steps | None:
        choices = tuple(part.choose(self._seen(frame, k), rng) for k, part in enumerate(self.parts))
        return None if any(each is None for each in choices) else Steps(choices, rng.random() < 0.5)

    def displace(self, frame: Frame, choice: Steps) -> tuple[Floats, float]:
        return self._walk(frame, choice)[:2]

    def reverse(self, frame: Frame, choice: Steps) -> Steps:
        before = self._walk(frame, choice)[2]
        undone = (part.reverse(before[k], choice.choices[k]) for k, part in enumerate(self.parts))
        return Steps(tuple(undone), not choice.backwards)

    def finish(self, frame: Frame, choice: Steps) -> float:
        return sum(part.finish(self._seen(frame, k), choice.choices[k]) for k, part in enumerate(self.parts))

    def scatter(self, frame: Frame, rng: np.random.Generator) -> Floats:
        frame = Frame(frame.positions.copy(), frame.box)
        for k in self._order(rng.random() < 0.5):
            frame.positions[self._slots[k]] = self.parts[k].scatter(self._seen(frame, k), rng)
        return frame.positions

    def state_in(self, positions: Floats, box: Floats | None) -> str:
        return ", ".join(filter(None, (part.state_in(positions, box) for part in self.parts)))

    def state(self, positions: Floats) -> str:
        return ", ".join(filter(None, (part.state(positions) for part in self.parts)))

    def _walk(self, frame: Frame, choice: Steps) -> tuple[Floats, float, dict[int, Frame]]:
        """With what each part saw."""
        frame, log_ratio, before = Frame(frame.positions.copy(), frame.box), 0.0, {}
        for k in self._order(choice.backwards):
            before[k] = self._seen(frame, k)
            x, share = self.parts[k].displace(before[k], choice.choices[k])
            moved = np.isin(self.parts[k].atoms, self.parts[k].moved)
            frame.positions[self._slots[k][moved]] = x[moved]
            log_ratio += share
        return frame.positions, log_ratio, before

    def _order(self, backwards: bool) -> range:
        return range(len(self.parts))[:: -1 if backwards else 1]

    def _seen(self, frame: Frame, part: int) -> Frame:
        return Frame(frame.positions[self._slots[part]], frame.box)
