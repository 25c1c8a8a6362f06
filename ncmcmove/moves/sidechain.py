"""A turn of one side-chain dihedral, from one rotamer well to another."""

import logging
import math
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats
from ..chemistry.coordinates import Dihedral
from ..chemistry.rotamers import Chi, find_chis
from ..chemistry.structure import Structure
from ..errors import NCMCError
from ..settings import Selection
from ..space import wrap_angle
from ..units import Angle, plain
from .base import Frame, Move, Proposal
from .registry import register_move
from .turn import Turn

logger = logging.getLogger(__name__)


@register_move("sidechain")
class SidechainMove(Move):
    """Turns one chi, picked uniformly from all chis of the residues."""

    residues: Selection = Field(description="Residues with no chi are passed over.")
    biased: bool = Field(
        default=True, description="Jump between rotamer wells; otherwise by a uniform angle."
    )
    chis: tuple[int, ...] | None = Field(default=None, description="Only these chis, such as [1, 2].")
    wells: tuple[Angle, ...] | None = Field(
        default=None, description="Well centres, in the place of the library's."
    )
    well_width: Angle | None = Field(
        default=None, description="Narrow wells. By default they tile the circle."
    )
    jitter: Angle = Field(
        default="0 degrees", description="A uniform addition to the jump, up to this either way."
    )

    @model_validator(mode="after")
    def _has_distinct_wells(self) -> Self:
        if self.wells is not None:
            gaps = [abs(wrap_angle(plain(a) - plain(b))) for a, b in combinations(self.wells, 2)]
            if min(gaps, default=0.0) < 1e-6:
                raise ValueError("`wells` needs two or more different centres.")
        if plain(self.jitter) < 0 or (self.well_width is not None and plain(self.well_width) <= 0):
            raise ValueError("`well_width` must be positive, and `jitter` must not be negative.")
        return self

    def proposals(self, structure: Structure) -> list[Proposal]:
        chis = find_chis(structure, structure.select(self.residues))
        if isinstance(self.residues, int) and structure.residue_index[self.residues] + 1 != self.residues:
            logger.warning(
                'residues: %d is an atom index, in residue %d. For residue %d, write ":%d".',
                *(self.residues, structure.residue_index[self.residues] + 1, self.residues, self.residues),
            )
        chis = [chi for chi in chis if self.chis is None or chi.number in self.chis]
        if not chis:
            which = "" if self.chis is None else f" among {list(self.chis)}"
            raise NCMCError(
                f"No residue in {self.residues!r} has a chi{which} to turn. Glycine and alanine have none, "
                "and proline and disulfides close a ring."
            )
        return [(WellJump if self.biased else ChiTurn)(self, structure, chi) for chi in chis]


class ChiTurn(Turn):
    def __init__(self, move: SidechainMove, structure: Structure, chi: Chi) -> None:
        super().__init__(move.type, structure, chi.rotor)
        self.label = f"{move.type} {chi.label}"
        self.wells = chi.wells if move.wells is None else tuple(map(plain, move.wells))
        self.coordinates = (Dihedral(chi.label, self.dihedral_atoms, self.moved, self.wells),)
        self._reach = math.pi if move.well_width is None else plain(move.well_width) / 2
        self._jitter = plain(move.jitter)


class Jump(NamedTuple):
    start: int
    end: int
    angle: float


class WellJump(ChiTurn):
    """The reverse jump is drawn as often, provided that chi starts in one well and ends in the other."""

    def well(self, frame: Frame) -> int | None:
        angle = self.angle(frame)
        nearest = self.nearest_well(angle)
        return nearest if abs(wrap_angle(angle - self.wells[nearest])) <= self._reach else None

    def choose(self, frame: Frame, rng: np.random.Generator) -> Jump | None:
        if (start := self.well(frame)) is None:
            return None
        end = (start + int(rng.integers(1, len(self.wells)))) % len(self.wells)
        return Jump(
            start, end, self.wells[end] - self.wells[start] + rng.uniform(-self._jitter, self._jitter)
        )

    def displace(self, frame: Frame, choice: Jump) -> tuple[Floats, float]:
        return super().displace(frame, choice.angle)

    def reverse(self, frame: Frame, choice: Jump) -> Jump:
        return Jump(choice.end, choice.start, -choice.angle)

    def finish(self, frame: Frame, choice: Jump) -> float:
        return 0.0 if self.well(frame) == choice.end else -math.inf
