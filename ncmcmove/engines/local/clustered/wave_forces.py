"""The mobile charges' smooth energy: spread, transform, weigh, transform back, and interpolate."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.local.clustered.pair_forces import ShortRange, polynomial, polynomial_slope
from ncmcmove.engines.local.clustered.quads import QUAD, add_patch, load_i, load_j, load_patch
from ncmcmove.engines.local.clustered.waves import Waves
from ncmcmove.engines.local.geometry import TINY, dot
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import WIDTH, inverse_sqrt, maximum, spread, total, where
from ncmcmove.engines.local.memory import aligned, gather, load, scatter_add, store
from ncmcmove.engines.local.terms import Terms

# Four cubic B-spline weights, then their slopes, as polynomials: (powers, 8), twice over to fill the lanes.
_WEIGHTS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SLOPES = np.vstack([_WEIGHTS[1:] * [[1], [2], [3]], np.zeros(4)])
_SPLINES = np.hstack([_WEIGHTS, _SLOPES]).astype(np.float32)

Matrix = tuple[Floats, int, int]  # a flat array, the first element, and the step from row to row


class WaveSpace(NamedTuple):
    """Flat arrays, which hold the window as tightly as the mobile atoms allow at each step."""

    grid: Floats
    lines: Floats
    planes: Floats
    amplitudes: Floats
    potential: Floats
    splines: Floats  # (atoms, axes, four weights and their slopes)
    cells: Floats  # (atoms, axes)
    bases: Floats
    z_modes: Floats


def make_wave_space(waves: Waves, n_mobile: int) -> WaveSpace:
    points, modes = waves.bases.shape[1:]
    sizes = points**3, points**2 * modes, points * modes**2, modes**3, modes**3
    flat = [aligned((size,)) for size in sizes]
    per_atom = aligned((n_mobile, 3, 2 * QUAD)), np.zeros((n_mobile, 3), np.int32)
    return WaveSpace(*flat, *per_atom, waves.bases.reshape(-1), waves.z_modes.reshape(-1))  # type: ignore[call-arg]


@kernel
def _product(
    out: Matrix, left: Matrix, left_step: int, right: Matrix, rows: int, inner: int, columns: int
) -> None:
    """Rows go four at a time and columns sixteen, so a few more of each may be written."""
    (c, c0, c_row), (a, a0, a_row), (b, b0, b_row) = out, left, right
    for column in range(0, columns, WIDTH):
        for row in range(0, rows, QUAD):
            first = second = third = fourth = spread(0)
            at, place = a0 + row * a_row, b0 + column
            for _ in range(inner):
                lanes = load(b, (place,))
                first += lanes * a[np.uint64(at)]
                second += lanes * a[np.uint64(at + a_row)]
                third += lanes * a[np.uint64(at + 2 * a_row)]
                fourth += lanes * a[np.uint64(at + 3 * a_row)]
                at, place = at + left_step, place + b_row
            place = c0 + row * c_row + column
            store(c, (place,), first)
            store(c, (place + c_row,), second)
            store(c, (place + 2 * c_row,), third)
            store(c, (place + 3 * c_row,), fourth)


@kernel
def _place(waves: Waves, space: WaveSpace, x: Floats, axis: int) -> tuple[int, int]:
    """Each atom's cell and weights along an axis. Gives the window's first point and its length."""
    m, low, high = waves.to_grid, np.int32(1 << 30), np.int32(0)
    for atom in range(len(space.cells)):
        u = x[atom, 0] * m[0, axis] + x[atom, 1] * m[1, axis] + x[atom, 2] * m[2, axis] + m[3, axis]
        cell = space.cells[atom, axis] = np.int32(u)
        t, low, high = u - np.float32(cell), min(low, cell), max(high, cell)
        for k in range(2 * QUAD):
            space.splines[atom, axis, k] = _SPLINES[0, k] + t * (
                _SPLINES[1, k] + t * (_SPLINES[2, k] + t * _SPLINES[3, k])
            )
    return np.int64(low), high - low + QUAD  # type: ignore[return-value]


@kernel
def _weigh(waves: Waves, amplitudes: Floats, potential: Floats) -> float:
    """The potential by mode, and the energy."""
    (kx, ky, kz), influence, energy = waves.modes, waves.influence, 0.0
    for line in range(kx * ky):
        first, line_energy = line * kz, spread(0)
        for k in range(first, first + kz, WIDTH):
            store(potential, (k,), load(influence, (0, k)) * load(amplitudes, (k,)))
        if len(influence) > 1:
            a, b = line // ky, line % ky
            xy, xz, yz = ((a ^ 1) * ky + (b ^ 1)) * kz, ((a ^ 1) * ky + b) * kz, (a * ky + (b ^ 1)) * kz
            for c in range(kz):
                mode = np.uint64(first + c)
                potential[mode] += (
                    influence[1, mode] * amplitudes[np.uint64(xy + c)]
                    + influence[2, mode] * amplitudes[np.uint64(xz + (c ^ 1))]
                    + influence[3, mode] * amplitudes[np.uint64(yz + (c ^ 1))]
                )
        for k in range(first, first + kz, WIDTH):
            own, frozen = load(potential, (k,)), load(waves.frozen, (k,))
            line_energy += load(amplitudes, (k,)) * (own * 0.5 + frozen)
            store(potential, (k,), own + frozen)
        energy += total(line_energy)
    return energy


@formula
def _corner(space: WaveSpace, atom: int, plane: int, line: int, offset: int) -> int:
    return space.cells[atom, 0] * plane + space.cells[atom, 1] * line + space.cells[atom, 2] - offset


@kernel
def wave_forces(
    waves: Waves,
    space: WaveSpace,
    charges: Floats,
    n_alchemical: int,
    coupling: float,
    x: Floats,
    f: Floats,
    weight: float,
) -> tuple[float, float]:
    """The energy, and its slope in the alchemical charges' `coupling`. Forces count `weight` times."""
    x0, nx = _place(waves, space, x, np.int64(0))
    y0, ny = _place(waves, space, x, np.int64(1))
    z0, nz = _place(waves, space, x, np.int64(2))
    line, grid, splines = (nz + WIDTH - 1) // WIDTH * WIDTH, space.grid, space.splines
    plane = ny * line
    offset = x0 * plane + y0 * line + z0
    for k in range(0, nx * plane, WIDTH):
        store(grid, (k,), spread(0))
    for atom in range(len(splines)):
        charge = charges[atom] * np.float32(coupling if atom < n_alchemical else 1.0)
        patch = load_i(splines, (atom, 1, 0)) * load_j(splines, (atom, 2, 0)) * charge
        corner = _corner(space, atom, plane, line, offset)
        for a in range(QUAD):
            add_patch(grid, (corner + a * plane,), line, patch * splines[atom, 0, a])

    (kx, ky, kz), (_, points, most), zero, one = waves.modes, waves.bases.shape, np.int64(0), np.int64(1)
    bases, lines, planes, modes = space.bases, space.lines, space.planes, ky * kz
    along_x, along_y, along_z = x0 * most, (points + y0) * most, (2 * points + z0) * most
    _product((lines, zero, kz), (grid, zero, line), one, (bases, along_z, most), nx * ny, nz, kz)
    for a in range(nx):
        _product((planes, a * modes, kz), (bases, along_y, one), most, (lines, a * ny * kz, kz), ky, ny, kz)
    _product(
        (space.amplitudes, zero, modes), (bases, along_x, one), most, (planes, zero, modes), kx, nx, modes
    )
    energy = _weigh(waves, space.amplitudes, space.potential)
    _product(
        (planes, zero, modes), (bases, along_x, most), one, (space.potential, zero, modes), nx, kx, modes
    )
    for a in range(nx):
        _product((lines, a * ny * kz, kz), (bases, along_y, most), one, (planes, a * modes, kz), ny, ky, kz)
    _product((grid, zero, line), (lines, zero, kz), one, (space.z_modes, z0, points), nx * ny, kz, line)

    slope, m = 0.0, waves.to_grid
    for atom in range(len(splines)):
        corner, level, rise = _corner(space, atom, plane, line, offset), spread(0), spread(0)
        for a in range(QUAD):
            patch = load_patch(grid, (corner + a * plane,), line)
            level, rise = level + patch * splines[atom, 0, a], rise + patch * splines[atom, 0, QUAD + a]
        in_y, in_z = load_i(splines, (atom, 1, 0)), load_j(splines, (atom, 2, 0))
        along_u = total(rise * in_y * in_z)
        along_v = total(level * in_z * load_i(splines, (atom, 1, QUAD)))
        along_w = total(level * in_y * load_j(splines, (atom, 2, QUAD)))
        charge = charges[atom] * np.float32(weight)
        if atom < n_alchemical:
            slope += charges[atom] * total(level * in_y * in_z)
            charge *= np.float32(coupling)
        for axis in range(3):
            f[atom, axis] -= charge * (along_u * m[axis, 0] + along_v * m[axis, 1] + along_w * m[axis, 2])
    return energy, slope


@kernel
def smooth_pairs(
    terms: Terms, form: ShortRange, coupling: float, x: Floats, f: Floats, weight: float
) -> tuple[float, float]:
    """The same for single pairs, which take back what the mesh gave to excluded ones.

    A pair's product of charges is a quadratic in the coupling.
    """
    atoms, values = terms
    energy, slope = spread(0), spread(0)
    for block in range(len(atoms)):
        linear, square = load(values, (block, 1, 0)), load(values, (block, 2, 0))
        charges = load(values, (block, 0, 0)) + (linear + square * coupling) * coupling
        d = gather(x, atoms, (block, 0, 0)) - gather(x, atoms, (block, 1, 0))
        r2 = dot(d, d)
        per_r, inside = inverse_sqrt(maximum(r2, TINY)), r2 < form.coulomb.cutoff2
        smooth = where(inside, -polynomial(r2, form), per_r)
        energy, slope = energy + charges * smooth, slope + (linear + square * (2 * coupling)) * smooth
        push = d * (charges * weight * where(inside, polynomial_slope(r2, form), per_r * per_r * per_r))
        scatter_add(f, atoms, (block, 0, 0), push)
        scatter_add(f, atoms, (block, 1, 0), -push)
    return 1.0 * total(energy), 1.0 * total(slope)
