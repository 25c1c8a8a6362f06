"""Bonded terms. Each adds its forces to `f` and returns its energy.

Positions `x` and forces `f` are (atoms, 4) float32 arrays.
"""

import math

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.geometry import TINY, arctan2, cross, dot
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import (
    WIDTH,
    Lanes,
    Vectors,
    inverse_sqrt,
    maximum,
    nearest,
    spread,
    total,
)
from ncmcmove.engines.local.memory import gather, load, scatter_add, store
from ncmcmove.engines.local.terms import Terms

Dihedral = tuple[Lanes, Lanes, Vectors, Vectors, Vectors]


@kernel
def bonds(terms: Terms, x: Floats, f: Floats) -> float:
    """k (r - length)^2 / 2"""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        length, k = load(values, (block, 0, 0)), load(values, (block, 1, 0))
        d = gather(x, atoms, (block, 0, 0)) - gather(x, atoms, (block, 1, 0))
        r2 = maximum(dot(d, d), TINY)
        per_r = inverse_sqrt(r2)
        stretch = r2 * per_r - length
        energy += k * stretch * stretch
        pull = d * (k * stretch * per_r)
        scatter_add(f, atoms, (block, 0, 0), -pull)
        scatter_add(f, atoms, (block, 1, 0), pull)
    return 0.5 * total(energy)


@kernel
def angles(terms: Terms, x: Floats, f: Floats) -> float:
    """k (theta - rest)^2 / 2"""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        rest, k = load(values, (block, 0, 0)), load(values, (block, 1, 0))
        apex = gather(x, atoms, (block, 1, 0))
        a, b = gather(x, atoms, (block, 0, 0)) - apex, gather(x, atoms, (block, 2, 0)) - apex
        normal = cross(a, b)
        normal2 = maximum(dot(normal, normal), TINY * TINY)
        per_normal = inverse_sqrt(normal2)
        bend = arctan2(normal2 * per_normal, dot(a, b)) - rest
        energy += k * bend * bend
        torque = k * bend * per_normal
        first, last = cross(normal, a) * (torque / dot(a, a)), cross(b, normal) * (torque / dot(b, b))
        scatter_add(f, atoms, (block, 0, 0), first)
        scatter_add(f, atoms, (block, 1, 0), -(first + last))
        scatter_add(f, atoms, (block, 2, 0), last)
    return 0.5 * total(energy)


@formula
def dihedral(x: Floats, atoms: Ints, block: int, row: int) -> Dihedral:
    """The cosine and sine, and the angle's gradient on the first, second and last atom."""
    second, third = gather(x, atoms, (block, row + 1, 0)), gather(x, atoms, (block, row + 2, 0))
    a, b = second - gather(x, atoms, (block, row, 0)), third - second
    c = gather(x, atoms, (block, row + 3, 0)) - third
    m, n = cross(a, b), cross(b, c)
    b2 = dot(b, b)
    per_b = inverse_sqrt(b2)
    per_m, per_n = inverse_sqrt(maximum(dot(m, m), TINY)), inverse_sqrt(maximum(dot(n, n), TINY))
    length = b2 * per_b
    on_first, on_last = m * (-length * per_m * per_m), n * (length * per_n * per_n)
    on_second = (on_last * dot(c, b) - on_first * dot(a, b)) * (per_b * per_b) - on_first
    return dot(m, n) * (per_m * per_n), length * dot(a, n) * (per_m * per_n), on_first, on_second, on_last


@formula
def twist(f: Floats, atoms: Ints, block: int, row: int, shape: Dihedral, torque: Lanes) -> None:
    first, second, last = shape[2] * torque, shape[3] * torque, shape[4] * torque
    scatter_add(f, atoms, (block, row, 0), first)
    scatter_add(f, atoms, (block, row + 1, 0), second)
    scatter_add(f, atoms, (block, row + 2, 0), -(first + second + last))
    scatter_add(f, atoms, (block, row + 3, 0), last)


@kernel
def torsions(terms: Terms, x: Floats, f: Floats, force_scale: float) -> float:
    """A Fourier series: a0, then a_n cos(n phi) + b_n sin(n phi)."""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        shape = dihedral(x, atoms, block, 0)
        cosine, sine = shape[0], shape[1]
        cos_n, sin_n, torque = cosine, sine, spread(0)
        energy += load(values, (block, 0, 0))
        for n in range(1, values.shape[1] // 2 + 1):
            a, b = load(values, (block, 2 * n - 1, 0)), load(values, (block, 2 * n, 0))
            energy += a * cos_n + b * sin_n
            torque += n * (a * sin_n - b * cos_n)
            cos_n, sin_n = cos_n * cosine - sin_n * sine, sin_n * cosine + cos_n * sine
        twist(f, atoms, block, 0, shape, torque * force_scale)
    return 1.0 * total(energy)


@kernel
def impropers(terms: Terms, x: Floats, f: Floats) -> float:
    """k (phi - rest)^2, the short way round."""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        rest, k = load(values, (block, 0, 0)), load(values, (block, 1, 0))
        shape = dihedral(x, atoms, block, 0)
        offset = arctan2(shape[1], shape[0]) - rest
        offset -= nearest(offset * (0.5 / math.pi)) * (2 * math.pi)
        energy += k * offset * offset
        twist(f, atoms, block, 0, shape, -2 * k * offset)
    return 1.0 * total(energy)


@formula
def b_spline(t: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The four cubic B-spline weights at a fraction t of a grid step, and their slopes."""
    s = 1 - t
    weights = (s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6)
    return weights, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@kernel
def cmaps(terms: Terms, splines: Floats, x: Floats, f: Floats, scratch: Floats) -> float:
    """A periodic bicubic spline in two dihedrals. The values are the map's number and its size."""
    atoms, values = terms
    energy = 0.0
    for block in range(len(atoms)):
        first, second = dihedral(x, atoms, block, 0), dihedral(x, atoms, block, 4)
        store(scratch, (0, 0), arctan2(first[1], first[0]))
        store(scratch, (1, 0), arctan2(second[1], second[0]))
        for lane in range(WIDTH):
            number, size = int(values[block, 0, lane]), int(values[block, 1, lane])
            steps = size / (2 * math.pi)
            u, v = scratch[0, lane] * steps + 2 * size, scratch[1, lane] * steps + 2 * size
            along_u = along_v = 0.0
            if u > 0 and v > 0:
                weights_u, slopes_u = b_spline(u - int(u))
                weights_v, slopes_v = b_spline(v - int(v))
                for i in range(4):
                    for j in range(4):
                        height = splines[number, (int(u) + i - 1) % size, (int(v) + j - 1) % size]
                        energy += height * weights_u[i] * weights_v[j]
                        along_u += height * slopes_u[i] * weights_v[j]
                        along_v += height * weights_u[i] * slopes_v[j]
            scratch[0, lane], scratch[1, lane] = -along_u * steps, -along_v * steps
        twist(f, atoms, block, 0, first, load(scratch, (0, 0)))
        twist(f, atoms, block, 4, second, load(scratch, (1, 0)))
    return energy
