"""Nonbonded forces between listed clusters, sixteen pairs of atoms at a time."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.local.clustered.clusters import CHARGE, DEPTH, SIZE, Atoms, Clusters, Kinds
from ncmcmove.engines.local.clustered.cutoff_step import CutoffStep, step_pair
from ncmcmove.engines.local.clustered.pair_list import (
    DISTANT,
    FORMULAS,
    FROZEN,
    GENERAL,
    MASKED,
    MOBILE,
    PairList,
    cluster_i,
    cluster_j,
)
from ncmcmove.engines.local.clustered.quads import QUAD, add_to_i, add_to_j, load_i, load_j
from ncmcmove.engines.local.geometry import dot
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import (
    Lanes,
    Vectors,
    components,
    inverse_sqrt,
    mask_from_bits,
    spread,
    total,
    vectors,
    where,
)
from ncmcmove.engines.local.memory import load
from ncmcmove.engines.local.pairs import LambdaStep
from ncmcmove.engines.local.potentials import Coulomb, Coupling, Sterics, faded_pair

Own = tuple[Lanes, Lanes, Lanes, Lanes]  # i's charges, two terms of its sizes, and its depths


class ShortRange(NamedTuple):
    """Coulomb's polynomial goes on for two more powers here."""

    coulomb: Coulomb
    c8: float
    c10: float
    sterics: Sterics
    step: CutoffStep


@formula
def polynomial_slope(r2: Lanes, form: ShortRange) -> Lanes:
    """The derivative, over r, of what is added to 1/r."""
    c, times = form.coulomb, np.float32
    high = times(6) * c.c6 + r2 * (times(8) * form.c8 + r2 * (times(10) * form.c10))
    return times(2) * c.c2 + r2 * (times(4) * c.c4 + r2 * high)


@formula
def polynomial(r2: Lanes, form: ShortRange) -> Lanes:
    c = form.coulomb
    return c.c0 + r2 * (c.c2 + r2 * (c.c4 + r2 * (c.c6 + r2 * (form.c8 + r2 * form.c10))))


@formula
def _push_j(forces: Floats, j: int, push: Vectors) -> None:
    x, y, z = components(push)
    add_to_j(forces, (j, 0, 0), x)
    add_to_j(forces, (j, 1, 0), y)
    add_to_j(forces, (j, 2, 0), z)


@formula
def _push_i(forces: Floats, i: int, push: Vectors) -> None:
    x, y, z = components(push)
    add_to_i(forces, (i, 0, 0), x)
    add_to_i(forces, (i, 1, 0), y)
    add_to_i(forces, (i, 2, 0), z)


@formula
def _apart(rows: Floats, j: int, here: Vectors) -> tuple[Lanes, Lanes]:
    d = cluster_j(rows, j) - here
    r2 = dot(d, d)
    return r2, inverse_sqrt(r2)


@formula
def _ruled_force(rows: Floats, j: int, apart: tuple[Lanes, Lanes], own: Own, form: ShortRange) -> Lanes:
    """Over the distance."""
    (r2, per_r), (charge, size_factor, size, depth) = apart, own
    per_r2 = per_r * per_r
    sigma = load_j(rows, (j, SIZE, 0)) * size_factor + size
    s2 = sigma * sigma * per_r2
    s6 = s2 * s2 * s2
    steric = depth * load_j(rows, (j, DEPTH, 0)) * s6 * (s6 - 0.5)
    field = per_r2 * per_r - polynomial_slope(r2, form)
    if form.step.push > 0:  # it takes 6% of the loop's time
        in_shell = r2 > form.step.inner2
        steric = where(in_shell, steric * form.step.steric_gain, steric)
        field += where(in_shell, form.step.push, 0)
    electric = charge * load_j(rows, (j, CHARGE, 0)) * field
    return where(r2 < form.coulomb.cutoff2, steric * per_r2 + electric, 0)


@formula
def _ruled_row(
    pairs: PairList,
    clusters: Clusters,
    row: int,
    number: int,
    kind: int,
    here: Vectors,
    own: Own,
    form: ShortRange,
) -> Vectors:
    """The force that i gives to its partners under one formula. `kind` is that number, as a constant."""
    rows, partners, given = clusters.rows, pairs.partners, vectors(0, 0, 0)
    first, end = np.uint64(pairs.ends[row, number]), np.uint64(pairs.ends[row + 1, number])
    apart = _apart(rows, partners[number, first], here)
    for k in range(first, end):
        # The next partner's distances are begun now, since each is one long chain of dependent steps.
        j, coming = partners[number, k], _apart(rows, partners[number, k + np.uint64(1)], here)
        force, apart = _ruled_force(rows, j, apart, own, form), coming
        if kind == MASKED:
            force = where(mask_from_bits(pairs.masks[number, k]), force, 0)
        push = (cluster_j(rows, j) - here) * force
        given += push
        if kind != FROZEN:
            _push_j(clusters.forces, j, push)
    return given


@kernel
def ruled_forces(
    pairs: PairList, clusters: Clusters, geometric: bool, form: ShortRange, weight: float
) -> None:
    """Nearly all pairs, and most of a step's time. Distant ones count `weight` times. It gives no energy."""
    rows = clusters.rows
    for row in range(pairs.n_rows[0]):
        i = pairs.owners[row]
        here, size = cluster_i(clusters, i, pairs.shifts, row), load_i(rows, (i, SIZE, 0))
        size_factor, size = (size, spread(0)) if geometric else (spread(1), size)
        given = vectors(0, 0, 0)
        for reach in range(0, FORMULAS if weight > 0 else DISTANT, DISTANT):
            scale = weight if reach else np.float32(1)
            own = load_i(rows, (i, CHARGE, 0)) * scale, size_factor, size, load_i(rows, (i, DEPTH, 0)) * scale
            given += _ruled_row(pairs, clusters, row, reach + FROZEN, np.int64(FROZEN), here, own, form)
            given += _ruled_row(pairs, clusters, row, reach + MOBILE, np.int64(MOBILE), here, own, form)
            given += _ruled_row(pairs, clusters, row, reach + MASKED, np.int64(MASKED), here, own, form)
        _push_i(clusters.forces, i, -given)


@formula
def _looked_up(clusters: Clusters, atoms: Atoms, kinds: Kinds, i: int, j: int, scratch: Floats) -> None:
    for a in range(QUAD):
        first = np.uint32(atoms.kinds[np.uint32(clusters.atoms[i, a])])
        for b in range(QUAD):
            second = np.uint32(atoms.kinds[np.uint32(clusters.atoms[j, b])])
            scratch[0, QUAD * a + b] = kinds.table[first, second, 0]
            scratch[1, QUAD * a + b] = kinds.table[first, second, 1]


@kernel
def general_forces(
    pairs: PairList,
    clusters: Clusters,
    atoms: Atoms,
    kinds: Kinds,
    form: ShortRange,
    step: LambdaStep,
    everything: bool,
    weight: float,
    scratch: Floats,
) -> tuple[float, float]:
    """The energy after a lambda step, and its work: of `everything`, or of what `ruled_forces` leaves."""
    rows, ends, shapes = clusters.rows, pairs.ends, (form.coulomb, form.sterics)
    on = Coupling(np.float32(1), np.float32(0), np.float32(1))  # type: ignore[arg-type]
    total_energy = total_work = 0.0
    for row in range(pairs.n_rows[0]):
        if not everything and ends[row, GENERAL] == ends[row + 1, GENERAL]:
            continue
        i = pairs.owners[row]
        here, charge = cluster_i(clusters, i, pairs.shifts, row), load_i(rows, (i, CHARGE, 0))
        energy, work, given = spread(0), spread(0), vectors(0, 0, 0)
        for number in range(0 if everything else GENERAL, FORMULAS if everything else GENERAL + 1):
            scale = weight if number >= DISTANT else np.float32(1)
            for k in range(ends[row, number], ends[row + 1, number]):
                j, before, after = np.int32(pairs.partners[number, k]), on, on
                if max(i, j) < clusters.n_alchemical:
                    before, after = step.before_within, step.after_within
                elif min(i, j) < clusters.n_alchemical:
                    before, after = step.before, step.after
                _looked_up(clusters, atoms, kinds, i, j, scratch)
                d, charges = cluster_j(rows, j) - here, charge * load_j(rows, (j, CHARGE, 0))
                r2, present = dot(d, d), mask_from_bits(pairs.masks[number, k])
                parameters = charges, load(scratch, (0, 0)), load(scratch, (1, 0))
                pair = faded_pair(r2, present, parameters, shapes, before, after, step.blend)
                near = present & (r2 < form.coulomb.cutoff2)
                high = where(near, charges * r2 * r2 * r2, 0)
                rest, change = high * r2 * (form.c8 + r2 * form.c10), after[2] - before[2]
                energy, work = energy + pair[0] + rest * after[2], work + pair[1] + rest * change
                slope = high * (8 * form.c8 + r2 * (10 * form.c10)) * (before[2] + change * step.blend)
                if min(i, j) >= clusters.n_alchemical:
                    edge = step_pair(r2, parameters, form.coulomb.cutoff2, form.step)
                    energy, slope = energy + where(near, edge[0], 0), slope - where(near, edge[1], 0)
                push = d * ((pair[2] - slope) * scale)
                given += push
                _push_j(clusters.forces, j, push)
        _push_i(clusters.forces, i, -given)
        total_energy, total_work = total_energy + total(energy), total_work + total(work)
    return total_energy, total_work
