"""Atoms in compact clusters of four: the alchemical ones, then the other mobile ones, then the frozen."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.clustered.quads import QUAD
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import WIDTH
from ncmcmove.engines.local.memory import aligned
from ncmcmove.engines.local.terms import blocks_for

CHARGE, SIZE, DEPTH = 3, 4, 5  # a cluster's rows, after x, y and z
ALL_PRESENT = 0b1111
NOWHERE = 1e6  # nm
# A pair of clusters needs the general formula if one's `sorts` share a bit with the other's `clashes`.
ANY_SORT, ALCHEMICAL_SORT, ODD_SORTS = 1 << 0, 1 << 1, 29


class Kinds(NamedTuple):
    """Lennard-Jones types. Most pairs follow a mixing rule, and the others are looked up."""

    sizes: Floats  # whose sum, or product, is a pair's sigma
    depths: Floats  # whose product is 48 epsilon
    geometric: bool
    sorts: Ints
    clashes: Ints
    table: Floats  # (types, types, c12 c6)


class Atoms(NamedTuple):
    """The mobile atoms by their local index, then each image of a frozen atom that they can reach."""

    x: Floats  # (atoms, 4); the mobile ones' are filled in at each sorting
    charges: Floats
    kinds: Ints
    n_alchemical: int
    n_mobile: int
    exclusion_starts: Ints  # for each mobile atom
    exclusions: Ints


class Clusters(NamedTuple):
    rows: Floats  # (clusters, 8, 4)
    forces: Floats  # (clusters, 4, 4)
    atoms: Ints  # (clusters, 4); a spare slot repeats an atom
    present: Ints  # a bit for each slot that is not spare
    sorts: Ints
    clashes: Ints
    slots: Ints  # each atom's 4 x cluster + slot
    boxes: Floats  # (groups, centre and half-size, lanes): one lane a cluster
    group_boxes: Floats  # the same, with one lane a group
    order: Ints
    pending: Ints
    n_alchemical: int  # in clusters
    n_mobile: int
    first_frozen: int


def _quads_for(count: int) -> int:
    return -(-count // QUAD)


def make_clusters(n_alchemical: int, n_mobile: int, n_atoms: int) -> Clusters:
    faded = _quads_for(n_alchemical)
    mobile = faded + _quads_for(n_mobile - n_alchemical)
    first_frozen = blocks_for(mobile) * WIDTH
    tiers = blocks_for(blocks_for(first_frozen + _quads_for(n_atoms - n_mobile)))
    count = tiers * WIDTH * WIDTH
    boxes = aligned((tiers * WIDTH, 6, WIDTH))
    boxes[:, :3] = NOWHERE
    return Clusters(
        aligned((count, 8, QUAD)),
        aligned((count, 4, QUAD)),
        np.zeros((count, QUAD), np.int32),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros(n_atoms, np.int32),
        boxes,
        aligned((tiers, 6, WIDTH)),
        np.arange(n_atoms, dtype=np.int32),
        np.zeros((64, 2), np.int64),
        faded,
        mobile,
        first_frozen,
    )


@kernel
def _partition(order: Ints, x: Floats, axis: int, low: int, high: int, middle: int) -> None:
    """Hoare's selection: no atom before `middle` lies beyond one after it."""
    high -= 1
    while low < high:
        pivot, left, right = x[order[middle], axis], low, high
        while left <= right:
            while x[order[left], axis] < pivot:
                left += 1
            while x[order[right], axis] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@formula
def _longest_axis(order: Ints, x: Floats, low: int, high: int) -> int:
    longest, length = 0, np.float32(-1)
    for axis in range(3):
        bottom = top = x[order[low], axis]
        for k in range(low + 1, high):
            bottom, top = min(bottom, x[order[k], axis]), max(top, x[order[k], axis])
        if top - bottom > length:
            longest, length = axis, top - bottom
    return longest


@kernel
def _bisect(order: Ints, x: Floats, pending: Ints, start: int, end: int) -> None:
    """Halves space again and again, so that each cluster, and each group of sixteen, is compact."""
    pending[0, 0], pending[0, 1], count = start, end, 1
    while count:
        count -= 1
        low, high = pending[count, 0], pending[count, 1]
        while high - low > QUAD:
            unit = QUAD * WIDTH if high - low > QUAD * WIDTH else QUAD
            middle = low + (high - low + unit - 1) // unit // 2 * unit
            _partition(order, x, _longest_axis(order, x, low, high), low, high, middle)
            pending[count, 0], pending[count, 1], count, high = middle, high, count + 1, middle


@kernel
def form(clusters: Clusters, atoms: Atoms, kinds: Kinds, start: int, end: int, first: int) -> None:
    """Sorts the atoms from `start` to `end` into the clusters from `first` on."""
    order, rows = clusters.order, clusters.rows
    _bisect(order, atoms.x, clusters.pending, start, end)
    faded = start < atoms.n_alchemical
    for low in range(start, end, QUAD):
        cluster, count = first + (low - start) // QUAD, min(QUAD, end - low)
        sorts, clashes = ANY_SORT | ALCHEMICAL_SORT * faded, ALCHEMICAL_SORT | ANY_SORT * faded
        for slot in range(QUAD):
            atom = order[low + min(slot, count - 1)]
            kind = atoms.kinds[atom]
            clusters.atoms[cluster, slot] = atom
            if slot < count:
                clusters.slots[atom] = QUAD * cluster + slot
            for axis in range(3):
                rows[cluster, axis, slot] = atoms.x[atom, axis]
            rows[cluster, CHARGE, slot] = atoms.charges[atom]
            rows[cluster, SIZE, slot], rows[cluster, DEPTH, slot] = kinds.sizes[kind], kinds.depths[kind]
            sorts, clashes = sorts | kinds.sorts[kind], clashes | kinds.clashes[kind]
        clusters.present[cluster] = (1 << count) - 1
        clusters.sorts[cluster], clusters.clashes[cluster] = sorts, clashes
        for axis in range(3):
            a, b, c, d = (
                rows[cluster, axis, 0],
                rows[cluster, axis, 1],
                rows[cluster, axis, 2],
                rows[cluster, axis, 3],
            )
            _set_box(clusters.boxes, cluster, axis, min(a, b, c, d), max(a, b, c, d))


@formula
def _set_box(boxes: Floats, number: int, axis: int, bottom: float, top: float) -> None:
    boxes[number >> 4, axis, number & 15] = (top + bottom) / 2
    boxes[number >> 4, axis + 3, number & 15] = (top - bottom) / 2


@kernel
def bound_groups(clusters: Clusters, groups: int) -> None:
    """Puts a box around each of the first groups of sixteen clusters."""
    boxes = clusters.boxes
    for group in range(groups):
        for axis in range(3):
            bottom = top = boxes[group, axis, 0]
            for lane in range(WIDTH):
                centre, half = boxes[group, axis, lane], boxes[group, axis + 3, lane]
                if centre < NOWHERE:
                    bottom, top = min(bottom, centre - half), max(top, centre + half)
            _set_box(clusters.group_boxes, group, axis, bottom, top)


@kernel
def load_clusters(clusters: Clusters, x: Floats) -> None:
    """Takes the mobile atoms' present positions, and clears their forces."""
    for cluster in range(clusters.n_mobile):
        for slot in range(QUAD):
            atom = clusters.atoms[cluster, slot]
            for axis in range(3):
                clusters.rows[cluster, axis, slot] = x[atom, axis]
                clusters.forces[cluster, axis, slot] = 0.0


@kernel
def unload_forces(clusters: Clusters, f: Floats) -> None:
    for cluster in range(clusters.n_mobile):
        for slot in range(QUAD):
            atom = clusters.atoms[cluster, slot]
            for axis in range(3):
                f[atom, axis] += clusters.forces[cluster, axis, slot]
