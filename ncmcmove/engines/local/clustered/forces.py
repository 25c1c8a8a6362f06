"""The local energy V for many mobile atoms, at a cost that is linear in their number."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.clustered.clusters import Atoms, Clusters, Kinds, load_clusters, unload_forces
from ncmcmove.engines.local.clustered.pair_forces import ShortRange, general_forces, ruled_forces
from ncmcmove.engines.local.clustered.pair_list import PairList, is_stale, rebuild
from ncmcmove.engines.local.clustered.wave_forces import WaveSpace, smooth_pairs, wave_forces
from ncmcmove.engines.local.clustered.waves import Waves
from ncmcmove.engines.local.holds import Holds
from ncmcmove.engines.local.jit import kernel
from ncmcmove.engines.local.lanes import highest, maximum, vectors
from ncmcmove.engines.local.listed_terms import (
    ACROSS,
    LEFT_REGION,
    LIST_FULL,
    OK,
    Listed,
    lambda_step,
    listed_forces,
)
from ncmcmove.engines.local.memory import gather
from ncmcmove.engines.local.soft_pairs import SoftList, SoftPairs, soft_forces
from ncmcmove.engines.local.terms import Terms
from ncmcmove.engines.local.virtual_sites import pass_forces_to_parents, place_sites

SMOOTH_INTERVAL = 2  # time steps between two kicks by the smooth forces; with 3, water heats at 4 fs
SMOOTH_COUPLING, SMOOTH_WEIGHT = 7, 8  # two more columns of the couplings


class Surroundings(NamedTuple):
    """What depends on the box and the frozen coordinates. It serves mobile atoms within `region`."""

    form: ShortRange
    kinds: Kinds
    waves: Waves
    smooth_pairs: Terms
    holds: Holds
    region: Floats  # lowest and highest corner
    block_atoms: Ints  # (blocks, lanes): the mobile atoms
    frozen_atoms: Ints  # the System's index of each image
    frozen_x: Floats


class Workspace(NamedTuple):
    x: Floats
    f: Floats
    atoms: Atoms
    clusters: Clusters
    pairs: PairList
    waves: WaveSpace
    span: Floats
    scratch: Floats


def with_smooth_steps(couplings: Floats) -> Floats:
    """Says when the smooth forces kick, how hard, and at which coupling. That reads the same backwards."""
    steps = len(couplings) - 2
    from_end = np.minimum(np.arange(steps + 1), np.arange(steps + 1)[::-1])
    due = from_end % SMOOTH_INTERVAL == 0
    if np.diff(np.flatnonzero(due)).max(initial=0) > SMOOTH_INTERVAL:
        due |= from_end == from_end.max()
    points = np.flatnonzero(due)
    gaps, held, weights = np.diff(points), couplings[:, ACROSS + 2].astype(float), np.zeros(steps + 2)
    weights[0] = 1
    if steps:
        held[1:-1] = np.repeat(np.add.reduceat(held[1:-1], points[:-1]) / gaps, gaps)
        weights[points] = (np.append(gaps[0], gaps) + np.append(gaps, gaps[-1])) / 2
    return np.column_stack([couplings, held, weights]).astype(np.float32)


@kernel
def _load_positions(positions: Floats, around: Surroundings, space: Workspace) -> bool:
    """Rounds to single precision, and says if all mobile atoms are in the region."""
    x, f, region = space.x, space.f, around.region
    for atom in range(len(positions)):
        for axis in range(4):
            x[atom, axis], f[atom, axis] = positions[atom, axis], 0.0
    high = minus_low = vectors(-np.inf, -np.inf, -np.inf)
    for block in range(len(around.block_atoms)):
        here = gather(x, around.block_atoms, (block, 0))
        high, minus_low = maximum(here, high), maximum(-here, minus_low)
    top, minus_bottom, inside = highest(high), highest(minus_low), True
    for axis in range(3):
        inside &= -minus_bottom[axis] > region[0, axis] and top[axis] < region[1, axis]
        space.span[axis] = top[axis] + minus_bottom[axis]
    return inside


@kernel
def _smooth(around: Surroundings, space: Workspace, coupling: float, weight: float) -> tuple[float, float]:
    atoms, x, f = space.atoms, space.x, space.f
    mesh = wave_forces(around.waves, space.waves, atoms.charges, atoms.n_alchemical, coupling, x, f, weight)
    single = smooth_pairs(around.smooth_pairs, around.form, coupling, x, f, weight)
    return mesh[0] + single[0], mesh[1] + single[1]


@kernel
def evaluate(
    listed: Listed,
    around: Surroundings,
    space: Workspace,
    soft: tuple[SoftPairs, SoftList],
    positions: Floats,
    couplings: Floats,
    row: int,
    blend: float,
    with_energy: bool,
) -> tuple[int, float, float]:
    """As the all-pairs `evaluate`."""
    x, f, pairs, clusters, form = space.x, space.f, space.pairs, space.clusters, around.form
    place_sites(listed.virtual_sites, positions)
    if not _load_positions(positions, around, space):
        return LEFT_REGION, 0.0, 0.0
    weight = couplings[row, SMOOTH_WEIGHT]
    if with_energy or (weight > 0 and is_stale(pairs, x)):
        cutoff = np.sqrt(np.float64(form.coulomb.cutoff2))
        if not rebuild(pairs, clusters, space.atoms, around.kinds, around.holds.cell, x, space.span, cutoff):
            return LIST_FULL, 0.0, 0.0
    load_clusters(clusters, x)

    energy, work = listed_forces(listed, around.holds, x, f, space.scratch, couplings, row, blend)
    if not with_energy:
        ruled_forces(pairs, clusters, around.kinds.geometric, form, weight)
    step = lambda_step(couplings, row, blend)
    near = general_forces(
        pairs, clusters, space.atoms, around.kinds, form, step, with_energy, weight, space.scratch
    )
    energy, work = energy + near[0], work + near[1]
    unload_forces(clusters, f)
    if len(soft[0].kinds):
        tabulated = soft_forces(soft[0], soft[1], around.holds.cell, x, f, step)
        energy, work = energy + tabulated[0], work + tabulated[1]

    if weight > 0 and len(around.waves.frozen):
        before, after = (
            np.float64(couplings[row, SMOOTH_COUPLING]),
            np.float64(couplings[row + 1, SMOOTH_COUPLING]),
        )
        # The energy is a quadratic in the coupling, so the slope halfway gives the work exactly.
        smooth, slope = _smooth(around, space, (before + after) / 2, np.float64(weight))
        if with_energy and before != after:
            smooth = _smooth(around, space, after, 0.0)[0]
        energy, work = energy + smooth, work + slope * (after - before)
    pass_forces_to_parents(listed.virtual_sites, positions, f)
    return OK, energy, work
