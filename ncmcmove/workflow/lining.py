"""Step 6: the side chains around the targets that have shown two rotamers, and seldom change between them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ncmcmove.analysis.records import Run
from ncmcmove.chemistry.nearby_chis import lining_chis
from ncmcmove.chemistry.rotamers import Chi, wells_of
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import dihedrals
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.binding import bind
from ncmcmove.planning.scanning import RARE, count_crossings
from ncmcmove.workflow.targets import Target

_REACH = 0.5  # nm; further than a contact, since the side chain may touch only in its other rotamer
_SEEN = 0.05  # of all frames
_MOST_SIDE_CHAINS = 3
_ROUND_TRIP = 2  # crossings


class Laggard(NamedTuple):
    """The slow chis of one residue."""

    title: str
    residue: int
    chis: list[int]  # 1 for chi1
    rotamers: list[list[int]]  # those seen, by the number of each chi's well
    crossings: int  # of the slowest chi, in all chains
    stuck: bool = False  # whether it went a whole round with moves, and made no round trip

    def covers(self, chi: Chi) -> bool:
        return chi.residue == self.residue and chi.number in self.chis

    def has_not_gained_on(self, earlier: "Laggard") -> bool:
        """Other rotamers mean other jumps, which have had no trial."""
        same = (self.residue, self.chis, self.rotamers) == (earlier.residue, earlier.chis, earlier.rotamers)
        return same and self.crossings < earlier.crossings + _ROUND_TRIP

    @property
    def effort(self) -> float:
        """A stuck one keeps a little, since its surroundings may yet make room."""
        return 0.1 if self.stuck else 1.0


class Lining:
    def __init__(self, structure: Structure, targets: Sequence[Target]) -> None:
        bound = bind([each.move for each in targets], structure, Protocol(), Freeze())
        coordinates = [one for each in bound if not each.proposal.casts for one in each.proposal.coordinates]
        moved = np.concatenate([np.empty(0, int), *(each.moved for each in coordinates)])
        # A target's own residue is left out, so that only recorded attempts turn it.
        own = structure.residue_index[moved]
        self._chis = [chi for chi in lining_chis(structure, moved, _REACH) if chi.residue not in own]

    def laggards(self, runs: Sequence[Run], earlier: Sequence[Laggard]) -> list[Laggard]:
        if not self._chis:
            return []
        atoms = np.array([chi.rotor.dihedral for chi in self._chis])
        return find_laggards(self._chis, [dihedrals(run.stored_positions(atoms)) for run in runs], earlier)


def find_laggards(chis: Sequence[Chi], chains: Sequence[Floats], earlier: Sequence[Laggard]) -> list[Laggard]:
    """The slowest few. Each chain has a row of angles a frame, and a column a chi.

    One that lagged `earlier` stays, since it may cross only by the moves that it then got.
    """
    slow: list[tuple[Chi, Ints, int]] = []
    for column, chi in enumerate(chis):
        centres, angles = np.array(chi.wells), [chain[:, column] for chain in chains]
        wells = wells_of(np.concatenate(angles), centres)
        crossings = sum(count_crossings(each, centres) for each in angles)
        if len(_seen([wells])) > 1 and (crossings < RARE or any(each.covers(chi) for each in earlier)):
            slow.append((chi, wells, crossings))
    found = sorted(_by_residue(slow), key=lambda each: each.crossings)[:_MOST_SIDE_CHAINS]
    return [each._replace(stuck=any(map(each.has_not_gained_on, earlier))) for each in found]


def _by_residue(slow: Sequence[tuple[Chi, Ints, int]]) -> Iterator[Laggard]:
    """Chis go together, since a leucine's two rotamers differ in both."""
    for residue, group in groupby(slow, lambda entry: entry[0].residue):
        chis, wells, crossings = zip(*group, strict=True)
        if len(rotamers := _seen(wells)) > 1:
            title = chis[0].label.rpartition(" chi")[0]
            yield Laggard(title, residue, [chi.number for chi in chis], rotamers, min(crossings))


def _seen(wells: Sequence[Ints]) -> list[list[int]]:
    counts = Counter(map(tuple, np.column_stack(wells).tolist()))
    least = _SEEN * counts.total()
    return sorted(list(rotamer) for rotamer, count in counts.items() if count >= least and -1 not in rotamer)
