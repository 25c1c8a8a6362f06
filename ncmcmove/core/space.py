"""Distances, angles and rotations on plain arrays."""

import math

import numpy as np

from ncmcmove.core.arrays import Floats, Ints

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def lattice_shift(offsets: Floats, box: Floats | None) -> Floats:
    """The box vectors to subtract from each offset to reach its nearest image, as OpenMM finds it."""
    if box is not None and not (box[1, 0] or box[2, 0] or box[2, 1]):
        return np.rint(offsets / box.diagonal()) * box.diagonal()
    shift = np.zeros_like(offsets)
    if box is not None:
        for axis in 2, 1, 0:
            shift += np.rint((offsets[..., axis] - shift[..., axis]) / box[axis, axis])[..., None] * box[axis]
    return shift


def distances(points: Floats, centre: Floats, box: Floats | None) -> Floats:
    offsets = points - centre
    return np.linalg.norm(offsets - lattice_shift(offsets, box), axis=-1)


def wrap_angle(angle: float) -> float:
    """The same direction, between -pi and pi."""
    return (angle + math.pi) % (2 * math.pi) - math.pi


def dihedral(points: Floats) -> float:
    """The IUPAC dihedral angle of four points."""
    a, b, c = points[1:] - points[:-1]
    across = _cross_matrix(b)
    m, n = -across @ a, across @ c
    return math.atan2(math.sqrt(b @ b) * (a @ n), m @ n)


def dihedrals(points: Floats) -> Floats:
    """The same for many sets of four points at once."""
    a, b, c = (points[..., k + 1, :] - points[..., k, :] for k in range(3))
    # np.cross is slow on a few vectors.
    m, n = (u[..., _NEXT] * v[..., _LAST] - u[..., _LAST] * v[..., _NEXT] for u, v in ((a, b), (b, c)))
    return np.arctan2(np.sqrt((b * b).sum(axis=-1)) * (a * n).sum(axis=-1), (m * n).sum(axis=-1))


def rotation_about(axis: Floats, angle: float) -> Floats:
    """The matrix of a right-handed turn about a direction."""
    across = _cross_matrix(axis / math.sqrt(axis @ axis))
    return np.eye(3) + math.sin(angle) * across + (1 - math.cos(angle)) * across @ across


def best_rotation(source: Floats, target: Floats) -> Floats:
    """The proper rotation R for which `source @ R` lies closest to `target`, both about their centroids."""
    left, _, right = np.linalg.svd((source - source.mean(axis=0)).T @ (target - target.mean(axis=0)))
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def overlaid(positions: Floats, wanted: Ints, atoms: Ints, x: Floats) -> Floats:
    """`positions[wanted]` as they would be with the sorted `atoms` at `x`."""
    slots = np.minimum(np.searchsorted(atoms, wanted), len(atoms) - 1)
    return np.where((atoms[slots] == wanted)[:, None], x[slots], positions[wanted])


def _cross_matrix(v: Floats) -> Floats:
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])
