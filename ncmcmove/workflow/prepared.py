"""What a system that `prepare` made brings to `sample`: the ligand's poses, and how settled it is."""

import numpy as np

from ncmcmove.analysis.findings import duration
from ncmcmove.chemistry.provenance import provenance_of
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.moves import DartMove, Move

_MOST_STARTS = 8  # each is a chain, and all share the budget


def darts(structure: Structure, ligand: Ints) -> list[Move]:
    """Between the input's poses, if there were several and this is their ligand."""
    provenance = provenance_of(structure.topology)
    if provenance is None or provenance.poses is None:
        return []
    if not np.array_equal(ligand, structure.select(mask := f":{provenance.ligand}")):
        return []
    return [DartMove(ligand=mask, poses=[provenance.poses]).pinned(structure)]


def starting_poses(move: Move) -> int:
    return min(len(move.poses), _MOST_STARTS) if isinstance(move, DartMove) else 0


def settling_notes(structure: Structure, has_pocket: bool) -> list[str]:
    if (provenance := provenance_of(structure.topology)) is None:
        return []
    box = (
        f"The box had {duration(provenance.equilibration)} of equilibration when it was prepared."
        if provenance.equilibration
        else "The box had no equilibration when it was prepared. Its volume needs some: give --equilibration."
    )
    return [box, *["Pocket dynamics ran to settle the site, before any sample."] * has_pocket]
