"""Finds the mixing rule behind a table of Lennard-Jones pairs, and the pairs that break it."""

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.local.clustered.clusters import ODD_SORTS, Kinds


def make_kinds(table: Floats) -> Kinds:
    c12, c6 = np.einsum("iik->ki", table)
    usual = (c12 > 0) & (c6 > 0)
    sigma = np.divide(c12, c6, out=np.zeros(len(table)), where=usual) ** (1 / 6)
    depths = np.sqrt(np.divide(c6 * c6, c12, out=np.zeros(len(table)), where=usual))  # of 4 epsilon

    def broken(sigmas: Floats) -> Floats:
        ruled = np.outer(depths, depths)[..., None] * sigmas[..., None] ** [12, 6]
        return ~np.isclose(ruled, table, rtol=1e-4, atol=0).all(axis=2)

    by_sum, by_product = broken(np.add.outer(sigma, sigma) / 2), broken(np.sqrt(np.outer(sigma, sigma)))
    geometric = bool(by_product.sum() < by_sum.sum())
    odd = by_product if geometric else by_sum
    # Types that break it with the same partners share a bit, as all do that meet a host's alchemical atoms.
    # Beyond the last bit others share too, which only sends a few more pairs to the general formula.
    patterns = np.unique(odd, axis=0, return_inverse=True)[1].ravel()
    sorts = np.where(odd.any(axis=1), 4 << patterns % ODD_SORTS, 0)
    return Kinds(
        (np.sqrt(sigma) if geometric else sigma / 2).astype(np.float32),
        (np.sqrt(12) * depths).astype(np.float32),
        geometric,
        sorts.astype(np.int32),
        np.bitwise_or.reduce(odd * sorts, axis=1).astype(np.int32),
        np.ascontiguousarray(table, np.float32),
    )
