"""Which atoms move in one stretch of pocket dynamics. Nothing is fixed, so the edge moves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import lattice_shift
from ncmcmove.core.units import plain
from ncmcmove.moves.base import Proposal
from ncmcmove.moves.freeze import CENTRE_SPREAD, Focus, FreedSphere, Freeze, MobileChooser, MobileSet
from ncmcmove.moves.pocket import Pocket

JITTER = 0.08  # of the radius, either way
LARGE_SHARE, LARGE_FACTOR = 0.1, 1.3  # how often a large pocket is mixed in, and its radius
_WIDEST_PART = 0.45  # nm from its centroid; wider groups get several spheres
_DIRECTIONS = np.random.default_rng(0).standard_normal((200, 3))
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)


class Part(NamedTuple):
    """A compact piece of the site."""

    anchor: Ints
    extent: float  # what a sphere around their centroid needs, to hold as much as the radius around each


def site_parts(pocket: Pocket, structure: Structure, proposals: Sequence[Proposal]) -> list[Part]:
    """From the starting positions, which owe nothing to the chain."""
    assert structure.positions is not None
    x, parts = structure.positions, list[Part]()
    if pocket.around is not None:
        atoms = structure.select(pocket.around)
    else:
        focuses = [(each, each.focus or Focus(each.moved)) for each in proposals if not each.relaxes]
        focuses = focuses or [(each, each.focus) for each in proposals if each.focus]
        atoms = np.unique(np.concatenate([np.empty(0, int), *(focus.atoms for _, focus in focuses)]))
        for each, focus in focuses:
            if len(focus.points) and (structure.masses[each.anchor] > 0).all():
                offsets = focus.points - x[each.anchor].mean(axis=0)
                reach = np.linalg.norm(offsets - lattice_shift(offsets, structure.box), axis=1).max()
                parts.append(Part(each.anchor, float(reach)))
    atoms = atoms[structure.masses[atoms] > 0]
    # A centroid needs one molecule, since others may sit in another image.
    for molecule in np.unique(structure.molecules[atoms]):
        parts += _compact(x, atoms[structure.molecules[atoms] == molecule])
    if not parts:
        raise NCMCError("No atom of the pocket's site has a mass. Name atoms that can move with `around`.")
    return parts


def _compact(x: Floats, atoms: Ints) -> list[Part]:
    offsets = x[atoms] - x[atoms].mean(axis=0)
    if np.linalg.norm(offsets, axis=1).max() <= _WIDEST_PART:
        return [Part(atoms, float((offsets @ _DIRECTIONS.T).max(axis=0).mean()))]
    side = offsets @ np.linalg.svd(offsets, full_matrices=False)[2][0] > 0
    return sorted(_compact(x, atoms[side]) + _compact(x, atoms[~side]), key=lambda part: part.anchor[0])


class PocketChooser(MobileChooser):
    """Frees solute and solvent alike, around centres and to a radius that are drawn for each stretch."""

    def __init__(self, pocket: Pocket, structure: Structure, parts: Sequence[Part], always: Ints) -> None:
        anchors = np.unique(np.concatenate([always, *(part.anchor for part in parts)]))
        super().__init__(
            Freeze(radius=pocket.radius, solvent="mobile", follow=True), structure, anchors, anchors
        )
        self._parts, self._radius = parts, plain(pocket.radius)

    def draw(
        self,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
        centre: Floats | None = None,
    ) -> MobileSet:
        if not self.follows:
            return self.fixed
        scale = LARGE_FACTOR if rng.random() < LARGE_SHARE else rng.uniform(1 - JITTER, 1 + JITTER)
        spheres = [
            FreedSphere(
                anchor,
                positions[anchor].mean(axis=0) + rng.normal(0, CENTRE_SPREAD, 3),
                scale * self._radius + extent,
            )
            for anchor, extent in self._parts
        ]
        return self._freed_by(spheres, positions, box, kt, rng)
