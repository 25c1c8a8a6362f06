"""Distance constraints (RATTLE), in double precision.

Clusters of up to three constraints, which are water and every X-H group, are solved sixteen at a
time as 3 x 3 systems. Larger clusters are iterated one constraint at a time.
"""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.geometry import dot, load_vectors
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import Lanes, Vectors, absolute, bits_from_mask, components, where
from ncmcmove.engines.local.memory import gather, load, scatter_add
from ncmcmove.engines.local.terms import Terms, pack

TOLERANCE = 1e-9  # nm^2, on a squared length
VELOCITY_TOLERANCE = 1e-9  # nm^2/ps
MAX_ITERATIONS = 500

# Rows of a small cluster's values: three of each.
LENGTH2, FIRST_MOBILITY, SECOND_MOBILITY, COUPLING = 0, 3, 6, 9

Triple = tuple[Lanes, Lanes, Lanes]
Bonds = tuple[Vectors, Vectors, Vectors]


class Constraints(NamedTuple):
    small: Terms
    pairs: Ints  # the constraints of larger clusters
    lengths2: Floats


def make_constraints(pairs: Ints, lengths: Floats, clusters: Ints, inverse_masses: Floats) -> Constraints:
    """`clusters` labels each constraint."""
    order = np.argsort(clusters, kind="stable")
    pairs, lengths = pairs[order], lengths[order]
    _, starts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    large = np.repeat(sizes > 3, sizes)
    starts, sizes = starts[sizes <= 3, None], sizes[sizes <= 3, None]
    active = np.arange(3) < sizes
    slots = starts + np.arange(3) * active
    atoms = pairs[slots]
    mobility = inverse_masses[atoms] * active[:, :, None]

    def coupling(k: int, m: int) -> Floats:
        """How far constraint m's impulse moves constraint k's bond."""
        shared = (atoms[:, k, :, None] == atoms[:, m, None, :]) * np.array([[1, -1], [-1, 1]])
        return (shared * mobility[:, k, :, None]).sum(axis=(1, 2)) * active[:, m]

    values = np.column_stack(
        [
            lengths[slots] ** 2 * active,
            mobility[..., 0],
            mobility[..., 1],
            coupling(0, 1),
            coupling(0, 2),
            coupling(1, 2),
        ]
    )
    small = pack(atoms.reshape(-1, 6), values, np.float64)
    return Constraints(small, np.ascontiguousarray(pairs[large], np.int32), lengths[large] ** 2)


@formula
def _differences(array: Floats, atoms: Ints, block: int) -> Bonds:
    return (
        gather(array, atoms, (block, 0, 0)) - gather(array, atoms, (block, 1, 0)),
        gather(array, atoms, (block, 2, 0)) - gather(array, atoms, (block, 3, 0)),
        gather(array, atoms, (block, 4, 0)) - gather(array, atoms, (block, 5, 0)),
    )


@formula
def _mobilities(values: Floats, block: int) -> tuple[Triple, Triple]:
    """The diagonal, and the 01, 02 and 12 elements, of the bonds' inverse mass matrix."""
    own = load_vectors(values, block, FIRST_MOBILITY) + load_vectors(values, block, SECOND_MOBILITY)
    return components(own), components(load_vectors(values, block, COUPLING))


@formula
def _invert(r: Bonds, own: Triple, shared: Triple) -> tuple[Triple, Triple]:
    """The inverse of the symmetric matrix mobility_km r_k . r_m, with zeros for unused constraints."""
    a = where(own[0] > 0, own[0] * dot(r[0], r[0]), 1)
    b = where(own[1] > 0, own[1] * dot(r[1], r[1]), 1)
    c = where(own[2] > 0, own[2] * dot(r[2], r[2]), 1)
    ab, ac, bc = shared[0] * dot(r[0], r[1]), shared[1] * dot(r[0], r[2]), shared[2] * dot(r[1], r[2])
    minor_a, minor_ab, minor_ac = b * c - bc * bc, ac * bc - ab * c, ab * bc - ac * b
    scale = 1 / (a * minor_a + ab * minor_ab + ac * minor_ac)
    diagonal = (
        where(own[0] > 0, minor_a * scale, 0),
        where(own[1] > 0, (a * c - ac * ac) * scale, 0),
        where(own[2] > 0, (a * b - ab * ab) * scale, 0),
    )
    return diagonal, (minor_ab * scale, minor_ac * scale, (ab * ac - a * bc) * scale)


@formula
def _times(diagonal: Triple, off: Triple, v: Triple) -> Triple:
    return (
        v[0] * diagonal[0] + v[1] * off[0] + v[2] * off[1],
        v[0] * off[0] + v[1] * diagonal[1] + v[2] * off[2],
        v[0] * off[1] + v[1] * off[2] + v[2] * diagonal[2],
    )


@formula
def _push(v: Floats, terms: Terms, block: int, k: int, impulse: Vectors) -> None:
    scatter_add(
        v, terms.atoms, (block, 2 * k, 0), impulse * load(terms.values, (block, FIRST_MOBILITY + k, 0))
    )
    scatter_add(
        v, terms.atoms, (block, 2 * k + 1, 0), -impulse * load(terms.values, (block, SECOND_MOBILITY + k, 0))
    )


@kernel
def _constrain_small(terms: Terms, x: Floats, v: Floats, time: float) -> bool:
    atoms, values = terms
    for block in range(len(atoms)):
        r, u = _differences(x, atoms, block), _differences(v, atoms, block)
        own, shared = _mobilities(values, block)
        diagonal, off = _invert(r, own, shared)
        g = _times(diagonal, off, (-dot(r[0], u[0]), -dot(r[1], u[1]), -dot(r[2], u[2])))
        length2 = components(load_vectors(values, block, LENGTH2))
        for iteration in range(MAX_ITERATIONS if time > 0 else 0):
            change = _times(own, shared, (r[0] * g[0], r[1] * g[1], r[2] * g[2]))
            end0, end1 = r[0] + (u[0] + change[0]) * time, r[1] + (u[1] + change[1]) * time
            end2 = r[2] + (u[2] + change[2]) * time
            error = (
                where(own[0] > 0, length2[0] - dot(end0, end0), 0),
                where(own[1] > 0, length2[1] - dot(end1, end1), 0),
                where(own[2] > 0, length2[2] - dot(end2, end2), 0),
            )
            step = _times(diagonal, off, error)
            g = g[0] + step[0] * (0.5 / time), g[1] + step[1] * (0.5 / time), g[2] + step[2] * (0.5 / time)
            if (
                bits_from_mask(absolute(error[0]) + absolute(error[1]) + absolute(error[2]) < TOLERANCE)
                == 0xFFFF
            ):
                break
            if iteration == MAX_ITERATIONS - 1:
                return False
        _push(v, terms, block, 0, r[0] * g[0])
        _push(v, terms, block, 1, r[1] * g[1])
        _push(v, terms, block, 2, r[2] * g[2])
    return True


@kernel
def _constrain_large(
    pairs: Ints, lengths2: Floats, inverse_masses: Floats, x: Floats, v: Floats, time: float
) -> bool:
    for _ in range(MAX_ITERATIONS * 10):
        converged = True
        for k in range(len(pairs)):
            i, j = pairs[k, 0], pairs[k, 1]
            r2 = along = speed2 = 0.0
            for axis in range(3):
                r, u = x[i, axis] - x[j, axis], v[i, axis] - v[j, axis]
                r2, along, speed2 = r2 + r * r, along + r * u, speed2 + u * u
            error = along + (r2 - lengths2[k]) / (2 * time) + speed2 * time / 2 if time > 0 else along
            converged &= abs(error) < (TOLERANCE / time if time > 0 else VELOCITY_TOLERANCE)
            impulse = error / (r2 * (inverse_masses[i, 0] + inverse_masses[j, 0]))
            for axis in range(3):
                r = x[i, axis] - x[j, axis]
                v[i, axis] -= impulse * inverse_masses[i, 0] * r
                v[j, axis] += impulse * inverse_masses[j, 0] * r
        if converged:
            return True
    return False


@kernel
def constrain(constraints: Constraints, inverse_masses: Floats, x: Floats, v: Floats, time: float) -> bool:
    """Adds impulses along the bonds, so that a drift for `time` ends at the right lengths.

    A time of zero asks that no length be changing now. Returns False if there is no solution.
    """
    large = _constrain_large(constraints.pairs, constraints.lengths2, inverse_masses, x, v, time)
    return large and _constrain_small(constraints.small, x, v, time)
