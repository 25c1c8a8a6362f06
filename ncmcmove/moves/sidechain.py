"""A turn of one side-chain dihedral, from one rotamer well to another."""

import logging
import math
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ncmcmove.chemistry.coordinates import Dihedral
from ncmcmove.chemistry.rotamers import Chi, find_chis, why_no_chi
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError, NeedsPositions
from ncmcmove.core.settings import Selection
from ncmcmove.core.space import wrap_angle
from ncmcmove.core.units import Angle, Length, plain
from ncmcmove.moves.base import Frame, Move, Proposal
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.turn import Turn

logger = logging.getLogger(__name__)

_EXPLAINED = 6  # residues


@register_move("sidechain")
class SidechainMove(Move):
    """Turns one chi, picked uniformly from all chis of the residues."""

    residues: Selection | None = Field(default=None, description="Residues with no chi are passed over.")
    ligand: Selection | None = Field(
        default=None, description="The pocket: only side chains near these atoms at the start."
    )
    within: Length = Field(default="4 angstrom", description="How near, between heavy atoms.")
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
        if self.residues is None and self.ligand is None:
            raise ValueError("Give `residues`, or a `ligand` for the side chains of its pocket.")
        if self.wells is not None:
            gaps = [abs(wrap_angle(plain(a) - plain(b))) for a, b in combinations(self.wells, 2)]
            if min(gaps, default=0.0) < 1e-6:
                raise ValueError("`wells` needs two or more different centres.")
        if plain(self.jitter) < 0 or (self.well_width is not None and plain(self.well_width) <= 0):
            raise ValueError("`well_width` must be positive, and `jitter` must not be negative.")
        return self

    def proposals(self, structure: Structure) -> list[Proposal]:
        return [
            (WellJump if self.biased else ChiTurn)(self, structure, chi)
            for chi in self.chosen_chis(structure)
        ]

    def pinned(self, structure: Structure) -> Self:
        if self.ligand is None:
            return self
        return self.replace(residues=[chi.rotor.bond[0] for chi in self.chosen_chis(structure)], ligand=None)

    def chosen_chis(self, structure: Structure) -> list[Chi]:
        everything = np.flatnonzero(~structure.is_solvent)
        atoms = everything if self.residues is None else structure.select(self.residues)
        chis = find_chis(structure, atoms) if self.ligand is None else self._in_pocket(structure, atoms)
        if isinstance(self.residues, int) and structure.residue_index[self.residues] + 1 != self.residues:
            logger.warning(
                'residues: %d is an atom index, in residue %s. For a residue, write ":%d" or "residue %d".',
                self.residues,
                structure.residue_title(structure.residue_index[self.residues]),
                *[self.residues] * 2,
            )
        found, chis = chis, [chi for chi in chis if self.chis is None or chi.number in self.chis]
        if not chis:
            which = "" if self.chis is None else f" among {list(self.chis)}"
            where = (
                f"in {self.residues!r}" if self.ligand is None else f"within {self.within} of {self.ligand!r}"
            )
            raise NCMCError(
                f"No residue {where} has a chi{which} to turn{self._why(structure, atoms, found)}."
            )
        return chis

    def _why(self, structure: Structure, atoms: Ints, found: list[Chi]) -> str:
        if self.ligand is not None:
            return ". Widen `within`, or name the `residues`"
        last = {chi.residue: chi.number for chi in found}
        residues = np.unique(structure.residue_index[atoms]).tolist()
        reasons = [
            f"{structure.residue_title(k)} ends at chi{last[k]}" if k in last else why_no_chi(structure, k)
            for k in residues[:_EXPLAINED]
        ]
        return f": {'; '.join(reasons)}{'; and so on' * (len(residues) > _EXPLAINED)}"

    def _in_pocket(self, structure: Structure, atoms: Ints) -> list[Chi]:
        if structure.positions is None:
            raise NeedsPositions("A pocket is chosen from positions.")
        ligand, heavy = structure.select(self.ligand), ~structure.is_hydrogen & ~structure.is_virtual
        near = heavy & within(structure.positions, structure.box, ligand[heavy[ligand]], plain(self.within))
        near[ligand] = False
        chosen = np.isin(structure.residue_index, structure.residue_index[atoms])
        chis = find_chis(structure, np.flatnonzero(near & chosen))
        lining = {chi.residue for chi in chis if near[chi.rotor.side].any()}
        return [chi for chi in chis if chi.residue in lining]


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
        return self.jump(start, (start + int(rng.integers(1, len(self.wells)))) % len(self.wells), rng)

    def jump(self, start: int, end: int, rng: np.random.Generator) -> Jump:
        return Jump(
            start, end, self.wells[end] - self.wells[start] + rng.uniform(-self._jitter, self._jitter)
        )

    def displace(self, frame: Frame, choice: Jump) -> tuple[Floats, float]:
        return super().displace(frame, choice.angle)

    def reverse(self, frame: Frame, choice: Jump) -> Jump:
        return Jump(choice.end, choice.start, -choice.angle)

    def finish(self, frame: Frame, choice: Jump) -> float:
        return 0.0 if self.well(frame) == choice.end else -math.inf
