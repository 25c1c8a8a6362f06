"""A jump of a whole side chain, from one rotamer to another."""

from itertools import groupby

import numpy as np

from ncmcmove.chemistry.structure import Structure
from ncmcmove.moves.base import Frame, Proposal
from ncmcmove.moves.combined import Combination, Steps
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.sidechain import ChiTurn, SidechainMove, WellJump


@register_move("rotamer")
class RotamerMove(SidechainMove):
    """Turns all chis of one residue at once, to any other combination of their wells."""

    def proposals(self, structure: Structure) -> list[Proposal]:
        found = list[Proposal]()
        for _, group in groupby(self.chosen_chis(structure), lambda chi: chi.residue):
            chis = list(group)
            label = f"{self.type} {structure.residue_title(chis[0].residue)}"
            if self.biased:
                found.append(RotamerJump(label, [WellJump(self, structure, chi) for chi in chis]))
            else:
                found.append(Combination(label, [ChiTurn(self, structure, chi) for chi in chis]))
        return found


class RotamerJump(Combination):
    """Some chis may stay in their wells, but never all."""

    parts: tuple[WellJump, ...]

    def choose(self, frame: Frame, rng: np.random.Generator) -> Steps | None:
        wells = [part.well(self._seen(frame, k)) for k, part in enumerate(self.parts)]
        starts = [well for well in wells if well is not None]
        if len(starts) < len(wells):
            return None
        shape = [len(part.wells) for part in self.parts]
        strides = np.unravel_index(rng.integers(1, np.prod(shape)), shape)
        jumps = (
            part.jump(start, (start + int(stride)) % len(part.wells), rng)
            for part, start, stride in zip(self.parts, starts, strides, strict=True)
        )
        return Steps(tuple(jumps), rng.random() < 0.5)
