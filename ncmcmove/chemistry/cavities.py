"""Where there is room for a water, and random points that favour such places."""

import math
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints

CONTACT = 0.27  # nm from a water's oxygen to a nitrogen or oxygen
_APOLAR = 0.05  # nm more to any other heavy atom
_GIVE = 0.03  # nm that a lining yields with ease
_FINEST, _MOST_CELLS = 0.05, 12  # nm, and along a radius
# The share of points that ignore the cavities. With less, a site that must give way fills and empties slowly.
_ANYWHERE = 0.25
_FEW_PAIRS = 200_000  # of points and atoms; more need a tree


def heavy_atoms(structure: Structure) -> Ints:
    return np.flatnonzero(~structure.is_hydrogen & ~structure.is_virtual)


def is_polar(structure: Structure, atoms: Ints) -> np.ndarray:
    return np.isin(structure.atomic_numbers[atoms], (7, 8))


def room(points: Floats, atoms: Floats, polar: np.ndarray) -> Floats:
    """How much further than contact the nearest atom is from each point, up to 0."""
    found = np.zeros(len(points))
    for some, contact in (atoms[polar], CONTACT), (atoms[~polar], CONTACT + _APOLAR):
        if 0 < len(some) * len(points) < _FEW_PAIRS:
            found = np.minimum(found, np.sqrt(cdist(some, points, "sqeuclidean").min(axis=0)) - contact)
        elif len(some):
            found = np.minimum(found, KDTree(some).query(points, distance_upper_bound=contact)[0] - contact)
    return found


@lru_cache(maxsize=16)
def _cells(radius: float) -> tuple[float, Ints, Ints]:
    """The side, the cubes that touch the sphere, and the number of each of them in a table of all cubes."""
    side = max(_FINEST, radius / _MOST_CELLS)
    count = math.ceil(radius / side) + 1
    cubes = np.moveaxis(np.indices((2 * count + 1,) * 3), 0, -1) - count
    touching = np.linalg.norm((np.abs(cubes) - 0.5).clip(0), axis=-1) * side <= radius
    return side, cubes[touching], np.cumsum(touching).reshape(touching.shape) - 1


class CavityMap:
    """A density over a sphere that is even within small cubes. Places are offsets from the sphere's centre.

    A draw is four numbers between 0 and 1: one picks the cube, and three the place in it.
    """

    def __init__(self, radius: float, atoms: Floats, polar: np.ndarray) -> None:
        self._side, self._cubes, self._numbers = _cells(radius)
        near = np.linalg.norm(atoms, axis=1) < radius + self._side + CONTACT + _APOLAR
        squeeze = (room(self._cubes * self._side, atoms[near], polar[near]) / _GIVE) ** 2 / 2
        weights = np.exp(squeeze.min() - squeeze)
        self._shares = (1 - _ANYWHERE) * weights / weights.sum() + _ANYWHERE / len(weights)
        self._edges = np.cumsum(self._shares)

    def place(self, draw: Floats) -> Floats:
        cube = self._cubes[min(np.searchsorted(self._edges, draw[0], side="right"), len(self._cubes) - 1)]
        return (cube + draw[1:] - 0.5) * self._side

    def draw_for(self, place: Floats) -> Floats:
        number = self._number(place)
        within = place / self._side - self._cubes[number] + 0.5
        return np.append(self._edges[number] - self._shares[number] / 2, within)

    def log_density(self, place: Floats) -> float:
        """For a place within the sphere."""
        return math.log(self._shares[self._number(place)] / self._side**3)

    def _number(self, place: Floats) -> int:
        middle = len(self._numbers) // 2
        return int(
            self._numbers[tuple(np.rint(place / self._side).astype(int).clip(-middle, middle) + middle)]
        )


class EvenMap:
    """The same, for a density that is even over the sphere. A draw's last three numbers are the place."""

    def __init__(self, radius: float) -> None:
        self._radius = radius

    def place(self, draw: Floats) -> Floats:
        height, angle = 2 * draw[2] - 1, 2 * math.pi * draw[3]
        across = math.sqrt(1 - height**2)
        direction = np.array([across * math.cos(angle), across * math.sin(angle), height])
        return self._radius * draw[1] ** (1 / 3) * direction

    def draw_for(self, place: Floats) -> Floats:
        length, turn = float(np.linalg.norm(place)), math.atan2(place[1], place[0]) / (2 * math.pi)
        return np.array([0.5, (length / self._radius) ** 3, (place[2] / (length or 1) + 1) / 2, turn % 1])

    def log_density(self, place: Floats) -> float:
        return -math.log(4 / 3 * math.pi * self._radius**3)
