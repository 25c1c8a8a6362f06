"""The soft cores' sum at short range, for many conformers at once. In kJ/mol."""

from functools import partial

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.compile_cache import cached_njit


def rough_sum(own: Floats, others: Floats, pairs: Floats, box: Floats | None, cutoff: float) -> Floats:
    """`own` and `others` are (conformers, atoms, 3). `pairs` is (own, c12 c6 padding, others)."""
    cell, inverse = (np.zeros((3, 3)), np.zeros(3)) if box is None else (box, 1 / box.diagonal())
    arrays = own, others.transpose(0, 2, 1), pairs, cell, inverse
    return _sum(*(np.ascontiguousarray(each, float) for each in arrays), cutoff**2)


@partial(cached_njit, nogil=True, error_model="numpy", fastmath={"contract", "arcp", "reassoc"})
def _sum(own: Floats, others: Floats, pairs: Floats, box: Floats, inverse: Floats, cutoff2: float) -> Floats:
    ax, bx, by, cx, cy, cz = box[0, 0], box[1, 0], box[1, 1], box[2, 0], box[2, 1], box[2, 2]
    per_x, per_y, per_z, found = inverse[0], inverse[1], inverse[2], np.zeros(len(own))
    for shape in range(len(own)):
        x = others[shape]
        for atom in range(own.shape[1]):
            (px, py, pz), pair, energy = own[shape, atom], pairs[atom], 0.0
            for k in range(x.shape[1]):
                dx, dy, dz = x[0, k] - px, x[1, k] - py, x[2, k] - pz
                c = np.rint(dz * per_z)
                b = np.rint((dy - c * cy) * per_y)
                a = np.rint((dx - c * cx - b * bx) * per_x)
                square = (
                    (dx - c * cx - b * bx - a * ax) ** 2 + (dy - c * cy - b * by) ** 2 + (dz - c * cz) ** 2
                )
                # The constant keeps an atom's pair with itself a number, which then counts as zero.
                per_padded = 1 / (square * square * square + pair[2, k] + 1e-18)
                energy += (square < cutoff2) * (pair[0, k] * per_padded - pair[1, k]) * per_padded
            found[shape] += energy
    return found
