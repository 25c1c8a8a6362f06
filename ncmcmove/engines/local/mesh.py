"""The far field of the frozen charges, solved once on a mesh and then only interpolated.

As in particle-mesh Ewald, 1/r is split into a part that ends at a short cutoff and a smooth rest.
Each charge is smeared as (1 - r^2/cutoff^2)^2, which makes the short part a polynomial.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import spherical_jn

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.bonded import b_spline
from ncmcmove.engines.local.jit import entry_point, formula
from ncmcmove.engines.local.lanes import Lanes, Vectors, vectors
from ncmcmove.engines.local.memory import aligned, aligned_copy, load
from ncmcmove.engines.local.potentials import Coulomb

POINTS_PER_CUTOFF = 6.5

# Cubic B-spline weights as polynomials, for the 4 x 4 points in y and z that share a vector.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SPLINES = aligned_copy(np.array([np.tile(_POWERS, 4), np.repeat(_POWERS, 4, axis=1)]))


class Mesh(NamedTuple):
    """A window of the periodic potential. It is empty where there is no far field."""

    potential: Floats  # (x, y, z, the four points from y on)
    to_grid: Floats  # (4, 3): a position times the first three rows, plus the last, counts grid steps
    splines: Floats


def no_mesh() -> Mesh:
    return Mesh(aligned((0, 0, 0, 4)), np.zeros((4, 3), np.float32), _SPLINES)


def short_range(cutoff: float) -> Coulomb:
    """1/r less the potential of a smeared charge."""
    powers = np.array([-35, 35, -21, 5]) / 16 / cutoff ** np.array([1, 3, 5, 7])
    return Coulomb(*np.array([cutoff**2, *powers], np.float32))


@entry_point
def _spread_charges(x: Floats, charges: Floats, atoms: Ints, to_grid: Floats, grid: Floats) -> None:
    """The grid is four points longer than the box on each axis, so that no spline wraps here."""
    nx, ny, nz = grid.shape[0] - 4, grid.shape[1] - 4, grid.shape[2] - 4
    for atom in atoms:
        u = x[atom, 0] * to_grid[0, 0] + x[atom, 1] * to_grid[1, 0] + x[atom, 2] * to_grid[2, 0]
        v = x[atom, 1] * to_grid[1, 1] + x[atom, 2] * to_grid[2, 1]
        w = x[atom, 2] * to_grid[2, 2]
        i, j, k = math.floor(u), math.floor(v), math.floor(w)
        along_x, along_y, along_z = b_spline(u - i)[0], b_spline(v - j)[0], b_spline(w - k)[0]
        i, j, k = np.uint64(i % nx), np.uint64(j % ny), np.uint64(k % nz)
        for a in range(4):
            for b in range(4):
                weight = charges[atom] * along_x[a] * along_y[b]
                for c in range(4):
                    grid[i + np.uint64(a), j + np.uint64(b), k + np.uint64(c)] += weight * along_z[c]


def spread_periodically(
    x: Floats, charges: Floats, atoms: Ints, to_grid: Floats, shape: tuple[int, ...]
) -> Floats:
    nx, ny, nz = shape
    grid = np.zeros((nx + 4, ny + 4, nz + 4), np.float32)
    _spread_charges(x, charges, atoms, to_grid, grid)
    grid[:4] += grid[nx:]
    grid[:, :4] += grid[:, ny:]
    grid[:, :, :4] += grid[:, :, nz:]
    return grid[:nx, :ny, :nz]


class FarFieldSolver:
    """Solves for the smooth potential in one box."""

    def __init__(self, box: Floats, cutoff: float) -> None:
        self.box = box
        lengths = np.linalg.norm(box, axis=1)
        self.shape = tuple(
            fft.next_fast_len(math.ceil(n), True) for n in lengths * POINTS_PER_CUTOFF / cutoff
        )
        nx, ny, nz = self.shape
        self.to_grid = np.linalg.inv(box) * self.shape
        cycles = np.ix_(fft.fftfreq(nx), fft.fftfreq(ny), fft.rfftfreq(nz))
        k2: Any = sum(
            sum(2 * np.pi * step * f for step, f in zip(row, cycles, strict=True)) ** 2
            for row in self.to_grid
        )
        k2[0, 0, 0] = 1.0
        radial = np.linspace(1e-3, cutoff * math.sqrt(k2.max()), 4096)
        smearing = np.interp(cutoff * np.sqrt(k2), radial, 105 * spherical_jn(3, radial) / radial**3)
        # Spreading and interpolation each blur the result by one B-spline.
        blur = math.prod(((2 + np.cos(2 * np.pi * f)) / 3) ** 2 for f in cycles)
        copies = np.where(np.isin(cycles[2], (0, 0.5)), 1, 2)  # the half spectrum stands for its mirror too
        self.influence = (4 * np.pi * copies / np.linalg.det(box) * smearing / k2 / blur).astype(np.float32)
        self.influence[0, 0, 0] = 0.0

    def spectrum(self, positions: Floats, charges: Floats, atoms: Ints) -> Floats:
        """Of the potential's B-spline coefficients, whose element i belongs to the grid point i - 1."""
        spectrum = fft.rfftn(spread_periodically(positions, charges, atoms, self.to_grid, self.shape))
        spectrum *= self.influence
        return spectrum

    def window(self, spectrum: Floats, origin: Floats, corners: Floats) -> Mesh:
        """The part that serves positions between the corners, all measured from the origin."""
        steps = (corners + origin) @ self.to_grid
        low, high = np.floor(steps.min(axis=0)).astype(int) - 1, np.ceil(steps.max(axis=0)).astype(int) + 5
        # Only the window is transformed back, by one small matrix for each axis.
        x, y, z = (
            np.exp(2j * np.pi * np.arange(n) / n).astype(np.complex64)[
                np.outer(range(a, b), range(waves)) % n
            ]
            for a, b, n, waves in zip(low, high, self.shape, spectrum.shape, strict=True)
        )
        part = (y @ np.tensordot(x, spectrum, 1) @ z.T).real
        tiles = np.lib.stride_tricks.sliding_window_view(part, 4, axis=1)
        to_grid = np.vstack([self.to_grid, origin @ self.to_grid - low]).astype(np.float32)
        return Mesh(aligned_copy(tiles), to_grid, _SPLINES)


@formula
def _lane_spline(splines: Floats, axis: int, t: float) -> tuple[Lanes, Lanes]:
    c1, c2, c3 = load(splines, (axis, 1, 0)), load(splines, (axis, 2, 0)), load(splines, (axis, 3, 0))
    return load(splines, (axis, 0, 0)) + t * (c1 + t * (c2 + t * c3)), c1 + t * (2 * c2 + t * (3 * c3))


@formula
def far_field(mesh: Mesh, x: float, y: float, z: float) -> tuple[Lanes, Vectors]:
    """The potential and its gradient at one point, as sums over the lanes."""
    m = mesh.to_grid
    u = x * m[0, 0] + y * m[1, 0] + z * m[2, 0] + m[3, 0]
    v = y * m[1, 1] + z * m[2, 1] + m[3, 1]
    w = z * m[2, 2] + m[3, 2]
    i, j, k = int(u), int(v), int(w)
    weights, slopes = b_spline(u - np.float32(i))
    weight_v, slope_v = _lane_spline(mesh.splines, 0, v - np.float32(j))
    weight_w, slope_w = _lane_spline(mesh.splines, 1, w - np.float32(k))
    p0, p1 = load(mesh.potential, (i, j, k, 0)), load(mesh.potential, (i + 1, j, k, 0))
    p2, p3 = load(mesh.potential, (i + 2, j, k, 0)), load(mesh.potential, (i + 3, j, k, 0))
    plane = p0 * weights[0] + p1 * weights[1] + p2 * weights[2] + p3 * weights[3]
    along_u = (p0 * slopes[0] + p1 * slopes[1] + p2 * slopes[2] + p3 * slopes[3]) * (weight_v * weight_w)
    along_v, along_w = plane * slope_v * weight_w, plane * weight_v * slope_w
    gradient = vectors(
        along_u * m[0, 0],
        along_u * m[1, 0] + along_v * m[1, 1],
        along_u * m[2, 0] + along_v * m[2, 1] + along_w * m[2, 2],
    )
    return plane * (weight_v * weight_w), gradient
