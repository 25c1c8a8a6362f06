"""The pairs of clusters that have atoms within the cutoff.

A list is kept until some atom has moved by `STALE`. Whole clusters reach far beyond the cutoff, and the
forces are faint there, so the few pairs that it misses meanwhile weigh far less than the time step's
own error. Clusters that were further apart than `CLOSE` act only with the smooth forces, every few steps.
Energies always come from a new list.
"""

import math
from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.clustered.clusters import ALL_PRESENT, Atoms, Clusters, Kinds, bound_groups, form
from ncmcmove.engines.local.clustered.quads import QUAD, load_i, load_j
from ncmcmove.engines.local.geometry import Cell, dot, load_vectors
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import (
    WIDTH,
    Vectors,
    absolute,
    bits_from_mask,
    lowest_bit,
    maximum,
    vectors,
)
from ncmcmove.engines.local.memory import aligned

SKIN, STALE = 0.01, 0.16  # nm
CLOSE = 0.68  # of a list's reach. With less, pairs that cross it while their force is strong make heat.
# The formulas, from the quickest: no force on the partner, no mask, a mask, and looked up or alchemical.
FROZEN, MOBILE, MASKED, GENERAL = range(4)
DISTANT, FORMULAS = 4, 8  # added to a formula's number; how many numbers there are
EVERY_PAIR, LATER_PAIRS = 0xFFFF, 0b0000_1000_1100_1110


class PairList(NamedTuple):
    """A row holds one mobile cluster, in one image, and its partners under each formula."""

    owners: Ints
    shifts: Floats  # (rows, 4)
    ends: Ints  # (rows + 1, formulas); row r's partners run from ends[r] to ends[r + 1]
    partners: Ints  # (formulas, capacity)
    masks: Ints  # the same: a bit for each pair of atoms that interacts
    n_rows: Ints  # one number
    excluded: Ints  # for each cluster; all zero between rows
    built_at: Floats


def make_pair_list(clusters: Clusters, n_mobile: int, room: int) -> PairList:
    """`room` doubles whenever it was too little."""
    rows, capacity = 2 * room * clusters.n_mobile + 32, 100 * room * clusters.n_mobile + len(clusters.rows)
    return PairList(
        np.zeros(rows, np.int32),
        aligned((rows, 4)),
        np.zeros((rows + 1, FORMULAS), np.int64),
        np.zeros((FORMULAS, capacity), np.uint32),
        np.zeros((FORMULAS, capacity), np.uint16),
        np.zeros(1, np.int64),
        np.zeros(len(clusters.rows), np.int32),
        aligned((n_mobile, 4)),
    )


@formula
def cluster_i(clusters: Clusters, i: int, shifts: Floats, row: int) -> Vectors:
    rows = clusters.rows
    here = vectors(load_i(rows, (i, 0, 0)), load_i(rows, (i, 1, 0)), load_i(rows, (i, 2, 0)))
    return here + vectors(shifts[row, 0], shifts[row, 1], shifts[row, 2])


@formula
def cluster_j(rows: Floats, j: int) -> Vectors:
    return vectors(load_j(rows, (j, 0, 0)), load_j(rows, (j, 1, 0)), load_j(rows, (j, 2, 0)))


@formula
def _near(boxes: Floats, number: int, centre: Vectors, half: Vectors, reach2: float) -> int:
    gap = maximum(
        absolute(load_vectors(boxes, number, 0) - centre) - load_vectors(boxes, number, 3) - half, 0
    )
    return bits_from_mask(dot(gap, gap) < reach2)


@formula
def _between(block: int, low: int, high: int) -> int:
    """The bits of a block's lanes whose numbers run from `low` up to `high`."""
    first = block * WIDTH
    return (1 << min(max(high - first, 0), WIDTH)) - (1 << min(max(low - first, 0), WIDTH))


@kernel
def _mark_exclusions(pairs: PairList, clusters: Clusters, atoms: Atoms, i: int, keep: int) -> None:
    """`keep` is 1 to set the marks, and 0 to clear them."""
    for slot in range(QUAD):
        atom = clusters.atoms[i, slot]
        for k in range(atoms.exclusion_starts[atom], atoms.exclusion_starts[atom + 1]):
            other = clusters.slots[atoms.exclusions[k]]
            pairs.excluded[other >> 2] = keep * (pairs.excluded[other >> 2] | 1 << QUAD * slot + (other & 3))
    pairs.excluded[i] = keep * (pairs.excluded[i] | EVERY_PAIR - LATER_PAIRS)


@kernel
def _add_row(pairs: PairList, clusters: Clusters, i: int, low: int, high: int, reach: float) -> None:
    """The partners from `low` up to `high`, at the shift that the next row already holds."""
    row, boxes, shifts, ends = np.uint64(pairs.n_rows[0]), clusters.boxes, pairs.shifts, pairs.ends
    here, reach2 = cluster_i(clusters, i, shifts, row), np.float32(reach * reach)
    close2 = np.float32(CLOSE * CLOSE) * reach2
    block, lane = i >> 4, i & 15
    centre = vectors(boxes[block, 0, lane], boxes[block, 1, lane], boxes[block, 2, lane])
    centre += vectors(shifts[row, 0], shifts[row, 1], shifts[row, 2])
    half = vectors(boxes[block, 3, lane], boxes[block, 4, lane], boxes[block, 5, lane])
    own = EVERY_PAIR
    if clusters.present[i] != ALL_PRESENT:
        own = (1 << QUAD * lowest_bit(clusters.present[i] + 1)) - 1
    clashes, found = clusters.clashes[i], 0
    for formula_number in range(FORMULAS):
        ends[row + 1, formula_number] = ends[row, formula_number]
    for tier in range(low >> 8, (high + 255) >> 8):
        groups = _near(clusters.group_boxes, tier, centre, half, reach2)
        groups &= _between(tier, low >> 4, (high + 15) >> 4)
        while groups:
            group = tier * WIDTH + lowest_bit(groups)
            groups &= groups - 1
            near = _near(boxes, group, centre, half, reach2) & _between(group, low, high)
            while near:
                j = np.uint32(group * WIDTH + lowest_bit(near))
                near &= near - 1
                d = here - cluster_j(clusters.rows, j)
                mask = own & clusters.present[j] * 0x1111 & ~pairs.excluded[j]
                number = max(
                    MOBILE * (j < clusters.first_frozen),
                    MASKED * (mask != EVERY_PAIR),
                    GENERAL * (clashes & clusters.sorts[j] != 0),
                )
                r2 = dot(d, d)
                number += DISTANT * ((bits_from_mask(r2 < close2) == 0) & (number != GENERAL))
                # Written in any case, and counted only if it is near: a branch here would be a coin toss.
                own_list = np.uint64(number)
                end, counts = ends[row + np.uint64(1), own_list], bits_from_mask(r2 < reach2) & mask != 0
                pairs.partners[own_list, np.uint64(end)], pairs.masks[own_list, np.uint64(end)] = j, mask
                ends[row + np.uint64(1), own_list], found = end + counts, found + counts
    pairs.owners[row] = i
    pairs.n_rows[0] += found > 0


@formula
def _has_room(pairs: PairList, clusters: Clusters) -> bool:
    row, longest = pairs.n_rows[0], 0
    for number in range(FORMULAS):
        longest = max(longest, pairs.ends[row, number])
    return row < len(pairs.owners) and longest + len(clusters.rows) < pairs.partners.shape[1]


@kernel
def _add_images(pairs: PairList, clusters: Clusters, cell: Cell, span: Floats, reach: float) -> bool:
    """Pairs across the box, where the mobile atoms span nearly all of it. A shift stands for its opposite."""
    wide_x, wide_y, wide_z = span[0] + reach, span[1] + reach, span[2] + reach
    for c in range(int(wide_z * cell.per_cz) + 1):
        y0 = c * cell.cy
        for b in range(math.ceil((-wide_y - y0) * cell.per_by), math.floor((wide_y - y0) * cell.per_by) + 1):
            x0 = c * cell.cx + b * cell.bx
            first, last = math.ceil((-wide_x - x0) * cell.per_ax), math.floor((wide_x - x0) * cell.per_ax)
            for a in range(first, last + 1):
                forwards = c > 0 or b > 0 or (b == 0 and a > 0)
                for i in range(clusters.n_mobile * forwards):
                    if not _has_room(pairs, clusters):
                        return False
                    row = pairs.n_rows[0]
                    pairs.shifts[row, 0], pairs.shifts[row, 1] = x0 + a * cell.ax, y0 + b * cell.by
                    pairs.shifts[row, 2] = c * cell.cz
                    _add_row(pairs, clusters, i, np.int64(0), clusters.n_mobile, reach)
    return True


@kernel
def is_stale(pairs: PairList, x: Floats) -> bool:
    then, stale = pairs.built_at, False
    for atom in range(len(then)):
        dx, dy, dz = x[atom, 0] - then[atom, 0], x[atom, 1] - then[atom, 1], x[atom, 2] - then[atom, 2]
        stale |= dx * dx + dy * dy + dz * dz > np.float32(STALE * STALE)
    return stale


@kernel
def rebuild(
    pairs: PairList,
    clusters: Clusters,
    atoms: Atoms,
    kinds: Kinds,
    cell: Cell,
    x: Floats,
    span: Floats,
    cutoff: float,
) -> bool:
    """Sorts the mobile atoms anew, and finds their partners. False if those do not fit."""
    for atom in range(atoms.n_mobile):
        for axis in range(4):
            atoms.x[atom, axis] = pairs.built_at[atom, axis] = x[atom, axis]
    form(clusters, atoms, kinds, np.int64(0), atoms.n_alchemical, np.int64(0))
    form(clusters, atoms, kinds, atoms.n_alchemical, atoms.n_mobile, clusters.n_alchemical)
    bound_groups(clusters, clusters.first_frozen >> 4)
    pairs.n_rows[0] = 0
    for i in range(clusters.n_mobile):
        if not _has_room(pairs, clusters):
            return False
        for axis in range(3):
            pairs.shifts[pairs.n_rows[0], axis] = 0.0
        _mark_exclusions(pairs, clusters, atoms, i, np.int64(1))
        # Work must miss nothing.
        reach = cutoff + (2 * STALE if i < clusters.n_alchemical else SKIN)
        _add_row(pairs, clusters, i, i, len(clusters.rows), reach)
        _mark_exclusions(pairs, clusters, atoms, i, np.int64(0))
    return cell.ax == 0 or _add_images(pairs, clusters, cell, span, cutoff + SKIN)
