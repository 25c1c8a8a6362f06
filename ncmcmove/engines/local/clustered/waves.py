"""The smooth part of Ewald's sum, as the box's longest waves on a coarse mesh.

Only the window of the mesh that holds the mobile atoms is ever transformed, by one small matrix for each
axis. Mode 2 j is the cosine with j periods along a box vector, and mode 2 j + 1 the sine.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.clustered.quads import QUAD
from ncmcmove.engines.local.lanes import WIDTH
from ncmcmove.engines.local.memory import aligned, aligned_copy
from ncmcmove.engines.local.mesh import spread_periodically

HIGHEST_WAVE = 9.0  # radians a cutoff
POINTS_PER_CUTOFF = 4.9
# Within the cutoff, the smooth part is a polynomial in (r / cutoff)^2 that joins 1/r with the same slope.
# These first four terms are a least-squares fit, which leaves the least of water's charge fluctuations in
# the waves above the highest. It needs half as many waves as a Gaussian.
_FITTED = np.array([2.499, -3.681, 4.150, -2.993])
_JOINING = np.linalg.solve([[1, 1], [8, 10]], [1 - _FITTED.sum(), -1 - _FITTED @ [0, 2, 4, 6]])
SMOOTH = np.concatenate([_FITTED, _JOINING])


class Waves(NamedTuple):
    """For one region and one set of frozen charges. It is empty where there is no Ewald sum."""

    to_grid: Floats  # (4, 3), as in `Mesh`
    bases: Floats  # (axes, points, modes)
    z_modes: Floats  # (modes, points): the last of those, transposed
    influence: Floats  # (1 or 4, modes): a skewed box also couples sines with cosines in xy, xz and yz
    frozen: Floats  # the frozen charges' potential, by mode
    modes: tuple[int, int, int]


def no_waves() -> Waves:
    return Waves(
        aligned((4, 3)), aligned((3, 0, 0)), aligned((0, 0)), aligned((1, 0)), aligned((0,)), (0, 0, 0)
    )


def _multiple(number: float, unit: int) -> int:
    return max(math.ceil(number / unit), 1) * unit


class WaveSolver:
    """What depends on the box alone."""

    def __init__(self, box: Floats, cutoff: float) -> None:
        self.box, self.cutoff = box, cutoff
        lengths = np.linalg.norm(box, axis=1) / cutoff
        wanted = lengths * HIGHEST_WAVE / np.pi + 1
        self.modes = _multiple(wanted[0], QUAD), _multiple(wanted[1], QUAD), _multiple(wanted[2] - 2, WIDTH)
        self.shape = tuple(max(math.ceil(length * POINTS_PER_CUTOFF), 2 * QUAD) for length in lengths)
        self.to_grid = np.linalg.inv(box) * self.shape
        self._influence = self._influence_function()

    def frozen_potential(self, positions: Floats, charges: Floats, atoms: Ints) -> Floats:
        amplitudes = spread_periodically(positions, charges, atoms, self.to_grid, self.shape)
        for axis in range(3):
            amplitudes = np.tensordot(amplitudes, self._basis(axis, np.arange(self.shape[axis])), (0, 0))
        potential = self._influence[0] * amplitudes
        for table, axes in zip(self._influence[1:], itertools.combinations(range(3), 2), strict=False):
            partners = [np.arange(count) ^ (axis in axes) for axis, count in enumerate(self.modes)]
            potential += table * amplitudes[np.ix_(*partners)]
        return aligned_copy(potential.ravel())

    def window(self, frozen: Floats, origin: Floats, region: Floats) -> Waves:
        """For positions between the region's two corners, all measured from the origin."""
        steps = (np.array(list(itertools.product(*region.T))) + origin) @ self.to_grid
        low = np.floor(steps.min(axis=0)).astype(int) - 1
        points = _multiple((steps.max(axis=0) - low).max() + 6 + WIDTH, WIDTH)
        bases = aligned((3, points, max(self.modes)))
        for axis, count in enumerate(self.modes):
            bases[axis, :, :count] = self._basis(axis, low[axis] + np.arange(points))
        to_grid = np.vstack([self.to_grid, origin @ self.to_grid - low]).astype(np.float32)
        influence = self._influence.reshape(len(self._influence), -1)
        return Waves(to_grid, bases, aligned_copy(bases[2].T), influence, frozen, self.modes)

    def _basis(self, axis: int, points: Ints) -> Floats:
        modes = np.arange(self.modes[axis])
        phases = 2 * np.pi * (np.outer(points, modes // 2) / self.shape[axis] - modes % 2 / 4)
        return np.cos(phases).astype(np.float32)

    def _smooth_share(self, x: Floats) -> Floats:
        """The smooth part's transform over that of 1/r, at x radians a cutoff."""
        r, weights = np.polynomial.legendre.leggauss(64)
        r, table = (r + 1) / 2, np.linspace(0, x.max(), 4096)
        inside = weights / 2 * r * np.polynomial.polynomial.polyval(r * r, SMOOTH)
        return np.interp(x, table, np.cos(table) + table * (np.sin(np.outer(table, r)) @ inside))

    def _influence_function(self) -> Floats:
        modes = np.ix_(*map(np.arange, self.modes))
        cycles = [mode // 2 / points for mode, points in zip(modes, self.shape, strict=True)]
        # Spreading and interpolation each blur by one B-spline, and the mesh cannot hold the shortest waves.
        scale = math.prod((f < 0.5) / np.sinc(np.minimum(f, 0.5)) ** 8 / (1 + (f == 0)) for f in cycles)
        skewed = bool(np.tril(self.box, -1).any())
        tables = np.zeros((4 if skewed else 1, *self.modes))
        directions = (
            [(1, *signs) for signs in itertools.product((1, -1), repeat=2)] if skewed else [(1, 1, 1)]
        )
        for signs in directions:
            parts = (
                sum(s * f * step for s, f, step in zip(signs, cycles, row, strict=True))
                for row in self.to_grid
            )
            k2 = (2 * np.pi) ** 2 * np.sum([np.square(part) for part in parts], axis=0)
            energy = self._smooth_share(self.cutoff * np.sqrt(k2)) / np.where(k2 > 0, k2, np.inf)
            tables[0] += energy
            for table, (a, b) in zip(tables[1:], itertools.combinations(range(3), 2), strict=False):
                table -= energy * signs[a] * signs[b] * (2 * (modes[a] % 2) - 1) * (2 * (modes[b] % 2) - 1)
        return aligned_copy(tables * scale * (4 * np.pi * 8 / len(directions) / np.linalg.det(self.box)))
