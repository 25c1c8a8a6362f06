"""The pairs within the cutoff that involve a few atoms, as OpenMM sums them under PME."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erf

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.compile_cache import cached_njit
from ncmcmove.engines.forcefield import ForceField

_CELL = 0.7  # nm; the atoms in one share a search for neighbours
_TERMS = 24  # of the polynomial that stands for erf, to ten digits
compiled: Any = partial(cached_njit, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})


def direct_sum(
    terms: ForceField, alpha: float, x: Floats, box: Floats, atoms: Ints, partners: tuple[Ints, Ints]
) -> float:
    """In kJ/mol. `partners` are the rows' starts and the columns of the excluded pairs, both ways round."""
    assert terms.cutoff is not None
    counts = np.ceil(box.diagonal() / _CELL)
    cells = np.floor(x[atoms] @ np.linalg.inv(box) % 1 * counts) @ [1e6, 1e3, 1]
    order = np.argsort(cells, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(cells[order])) + 1, len(atoms))
    near = _around(x.T, atoms, box, terms.cutoff)
    near[atoms] = False
    # Each chosen atom counts its pairs with those that come before it here.
    pool = np.concatenate([np.flatnonzero(near), atoms[order]])
    return _sum(
        np.ascontiguousarray(x[pool].T),
        pool,
        np.append(0, ends) + len(pool) - len(atoms),
        (terms.charges, terms.kinds.astype(np.int64, copy=False), terms.sterics),
        partners,
        box,
        (terms.switch_distance or terms.cutoff, terms.cutoff),
        _smooth_part(alpha, terms.cutoff),
    )


@cache
def _smooth_part(alpha: float, cutoff: float) -> Floats:
    """erf(alpha r) / r, by falling powers of 2 (r / cutoff)^2 - 1. Unlike erfc, that runs in vector code."""

    def exact(t: Floats) -> Floats:
        r = cutoff * np.sqrt((t + 1) / 2)
        return erf(alpha * r) / r

    found = Chebyshev.interpolate(exact, _TERMS - 1).convert(kind=Polynomial).coef
    return np.pad(found, (0, _TERMS - len(found)))[::-1].astype(float)


@compiled
def _squared_distances(x: Floats, point: Floats, box: Floats, found: Floats) -> None:
    """From a point to the first columns of `x`."""
    ax, bx, by, cx, cy, cz = box[0, 0], box[1, 0], box[1, 1], box[2, 0], box[2, 1], box[2, 2]
    px, py, pz = point[0], point[1], point[2]
    for k in range(len(found)):
        dx, dy, dz = x[0, k] - px, x[1, k] - py, x[2, k] - pz
        c = np.rint(dz / cz)
        b = np.rint((dy - c * cy) / by)
        a = np.rint((dx - c * cx - b * bx) / ax)
        found[k] = (dx - c * cx - b * bx - a * ax) ** 2 + (dy - c * cy - b * by) ** 2 + (dz - c * cz) ** 2


@compiled
def _squared_reach(reach: float, box: Floats) -> float:
    """Beyond half of a skewed box, the image that OpenMM's rule finds need not be the nearest."""
    skewed = box[1, 0] != 0 or box[2, 0] != 0 or box[2, 1] != 0
    return math.inf if skewed and reach >= min(box[0, 0], box[1, 1], box[2, 2]) / 2 else reach * reach


@compiled
def _around(x: Floats, atoms: Ints, box: Floats, cutoff: float) -> Any:
    """Marks the columns of `x` in a sphere that holds all within `cutoff` of these."""
    found = np.empty(x.shape[1])
    _squared_distances(x, x[:, atoms[len(atoms) // 2]], box, found)
    widest = 0.0
    for atom in atoms:
        widest = max(widest, found[atom])
    return ~(found > _squared_reach(math.sqrt(widest) + cutoff, box))


def atoms_near(positions: Floats, atoms: Ints, box: Floats, cutoff: float) -> Ints:
    """All that are within `cutoff` of one of `atoms`, and some more unless that is a single atom."""
    return np.flatnonzero(_around(positions.T, atoms, box, cutoff))


@partial(cached_njit, nogil=True, error_model="numpy", fastmath={"contract", "arcp", "reassoc"})
def _row(pairs: Floats, count: int, switch: float, cutoff: float, smooth: Floats) -> float:
    """`pairs` holds the squared distances, the products of the charges, c12 and c6."""
    energy, scale, per_width = 0.0, 2 / (cutoff * cutoff), 1 / (cutoff - switch) if switch < cutoff else 0.0
    for k in range(count):
        square, part = pairs[0, k], 0.0
        per_r = 1 / math.sqrt(square)
        for power in range(_TERMS):
            part = part * (square * scale - 1) + smooth[power]
        per_r6, t = (per_r * per_r) ** 3, max(square * per_r - switch, 0.0) * per_width
        steric = (pairs[2, k] * per_r6 - pairs[3, k]) * per_r6 * (1 - t * t * t * (10 - t * (15 - 6 * t)))
        energy += steric + pairs[1, k] * (per_r - part)
    return energy


@compiled
def _sum(
    x: Floats,
    pool: Ints,
    starts: Ints,
    parameters: tuple[Floats, Ints, Floats],
    partners: tuple[Ints, Ints],
    box: Floats,
    ranges: tuple[float, float],
    smooth: Floats,
) -> float:
    """Over the groups of columns that `starts` bounds, each column with all the earlier ones."""
    (charges, kinds, sterics), (first_partner, excluded), (switch, cutoff) = parameters, partners, ranges
    near_x, pairs, squares = np.empty(x.shape), np.empty((4, len(pool))), np.empty(len(pool))
    near, within, slots = (
        np.empty(len(pool), np.int64),
        np.empty(len(pool), np.uint64),
        np.full(len(kinds), 0),
    )
    energy = 0.0
    for group in range(len(starts) - 1):
        first, end, count = starts[group], starts[group + 1], 0
        _squared_distances(x, x[:, first], box, squares[:end])
        reach2 = _squared_reach(math.sqrt(squares[first:end].max()) + cutoff, box)
        for k in range(end):
            # Written in any case, and counted only if it is near: a branch here would be a coin toss.
            within[count], count = k, count + (not squares[k] > reach2)
        for slot in range(count):
            k = within[slot]
            near[slot], slots[pool[k]] = pool[k], slot
            near_x[0, slot], near_x[1, slot], near_x[2, slot] = x[0, k], x[1, k], x[2, k]
        for own in range(count - (end - first), count):
            i, found = near[own], np.uint64(0)
            _squared_distances(near_x, near_x[:, own], box, squares[:own])
            for k in range(first_partner[i], first_partner[i + 1]):
                if near[slots[excluded[k]]] == excluded[k]:
                    squares[slots[excluded[k]]] = math.inf
            for k in range(own):
                within[found], found = k, found + np.uint64(not squares[k] >= cutoff * cutoff)
            charge, table = charges[i], sterics[kinds[i]]
            for k in range(found):
                j = np.uint64(near[within[k]])
                pairs[0, k], pairs[1, k] = squares[within[k]], charge * charges[j]
                pairs[2, k], pairs[3, k] = table[np.uint64(kinds[j]), 0], table[np.uint64(kinds[j]), 1]
            energy += _row(pairs, np.int64(found), switch, cutoff, smooth)
    return energy
