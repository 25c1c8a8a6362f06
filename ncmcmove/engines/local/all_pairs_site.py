"""A site for few mobile atoms: every pair of them, and a list of frozen neighbours for each."""

import itertools
import math
from typing import Any

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain
from ncmcmove.engines.forcefield import ForceField
from ncmcmove.engines.local.forces import PairTables, Surroundings, Workspace, make_workspace
from ncmcmove.engines.local.forms import NO_CUTOFF, make_forms
from ncmcmove.engines.local.lanes import WIDTH
from ncmcmove.engines.local.memory import aligned_copy
from ncmcmove.engines.local.mesh import FarFieldSolver, no_mesh
from ncmcmove.engines.local.neighbours import SKIN, Partners, make_pool
from ncmcmove.engines.local.pairs import MobilePairs
from ncmcmove.engines.local.site import LocalSite
from ncmcmove.engines.local.tables import Tables
from ncmcmove.engines.local.terms import blocks_for, pack

MARGIN = 0.4  # nm of room around the mobile atoms; it doubles whenever one gets further
DENSEST = 150  # atoms in a cubic nm, as a first guess at the length of the lists


class AllPairsSite(LocalSite):
    def __init__(
        self, *arguments: Any, solver: FarFieldSolver | None, pair_tables: PairTables | None
    ) -> None:
        super().__init__(*arguments)
        terms, protocol = self._terms, self._protocol
        self.pair_tables = pair_tables or _pair_tables(terms, self.tables)
        self._forms = make_forms(terms, self.box, plain(protocol.cutoff), protocol.soft_charges)
        self._cutoff = math.sqrt(self._forms.sterics.cutoff2)
        self._solver, self._spectrum = solver, None
        if solver is not None and len(self._frozen):
            self._spectrum = solver.spectrum(self.positions, terms.charges, self._frozen)
        self._region(0)

    def _workspace(self, around: Surroundings, room: int, x: Floats) -> Workspace:
        neighbours = int(min(room * DENSEST * 4.2 * (self._cutoff + SKIN) ** 3, len(around.pool.atoms)))
        space = getattr(self._per_thread, "space", None)
        if space is None or space.lists.capacity * WIDTH < neighbours:
            space = self._per_thread.space = make_workspace(self.tables.n_mobile, len(x), neighbours)
        space.lists.built_at[:] = np.inf
        return space

    def _surround(self, widening: int) -> Surroundings:
        terms, box = self._terms, self.box
        unbounded = not len(self._frozen) or self._cutoff == NO_CUTOFF
        region = self._bounds + np.array([[-1], [1]]) * (np.inf if unbounded else MARGIN * widening)
        atoms, x = self._images(region + np.array([[-1], [1]]) * self._cutoff)
        mesh = no_mesh()
        if self._solver is not None and self._spectrum is not None:
            corners = np.array(list(itertools.product(*region.T)))
            mesh = self._solver.window(self._spectrum, self._origin, corners)
        mobile_cutoff = math.sqrt(self._forms.mobile_coulomb.cutoff2)
        return Surroundings(
            self._forms,
            make_pool(x, terms.charges[atoms], terms.kinds[atoms], atoms, self._cutoff),
            mesh,
            region,
            np.full(3, np.inf) if box is None else box.diagonal() - mobile_cutoff,
            self._holds(self._forms.cell),
            self.pair_tables,
        )


def _pair_tables(terms: ForceField, tables: Tables) -> PairTables:
    count, excluded = tables.n_mobile, tables.excluded
    mobile, with_frozen = tables.atoms[:count], excluded[excluded[:, 1] >= count]
    smooth = with_frozen[: len(with_frozen) * terms.ewald]
    charges = terms.charges[tables.atoms[smooth]].prod(axis=1)
    return PairTables(
        pack(smooth, np.column_stack([charges, smooth[:, 0] < tables.n_alchemical])),
        _mobile_pairs(terms, mobile, tables.n_alchemical, excluded[excluded[:, 1] < count]),
        _partners(terms, mobile, with_frozen[:, 0], tables.atoms[with_frozen[:, 1]]),
        np.minimum(np.arange(blocks_for(count) * WIDTH), count - 1).astype(np.int32).reshape(-1, WIDTH),
    )


def _mobile_pairs(terms: ForceField, atoms: Ints, n_alchemical: int, excluded: Ints) -> MobilePairs:
    count, blocks = len(atoms), blocks_for(len(atoms))
    padded = np.resize(atoms, blocks * WIDTH)
    kinds, rows = np.unique(terms.kinds[atoms], return_inverse=True)
    sterics = terms.sterics[np.ix_(kinds, terms.kinds[padded])].reshape(len(kinds), blocks, WIDTH, 2)

    def below(limit: Ints | int) -> Ints:
        """For each block, the bits of the atoms before `limit`."""
        return ((1 << np.clip(limit - np.arange(blocks, dtype=np.int32) * WIDTH, 0, WIDTH)) - 1).astype(
            np.uint16
        )

    interacts = below(count) & ~below(np.arange(1, count + 1, dtype=np.int32)[:, None])
    first, second = excluded.min(axis=1), excluded.max(axis=1)
    np.bitwise_and.at(interacts, (first, second // WIDTH), ~(1 << second % WIDTH).astype(np.uint16))
    return MobilePairs(
        n_alchemical,
        aligned_copy(terms.charges[padded]),
        rows.astype(np.int32),
        aligned_copy(sterics.transpose(0, 1, 3, 2)),
        interacts,
        below(n_alchemical),
    )


def _partners(terms: ForceField, atoms: Ints, owners: Ints, excluded: Ints) -> Partners:
    order = np.argsort(owners)
    return Partners(
        terms.charges[atoms].astype(np.float32),
        terms.kinds[atoms].astype(np.int32),
        np.ascontiguousarray(terms.sterics, np.float32),
        np.searchsorted(owners[order], np.arange(len(atoms) + 1)).astype(np.int32),
        excluded[order].astype(np.int32),
    )
