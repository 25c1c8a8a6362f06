"""A site for many mobile atoms."""

import math
from typing import Any

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.core.units import plain
from ncmcmove.engines.forcefield import ForceField
from ncmcmove.engines.local.clustered import clusters
from ncmcmove.engines.local.clustered.clusters import Atoms, Clusters, Kinds, make_clusters
from ncmcmove.engines.local.clustered.cutoff_step import make_step
from ncmcmove.engines.local.clustered.forces import Surroundings, Workspace
from ncmcmove.engines.local.clustered.pair_forces import ShortRange
from ncmcmove.engines.local.clustered.pair_list import make_pair_list
from ncmcmove.engines.local.clustered.wave_forces import make_wave_space
from ncmcmove.engines.local.clustered.waves import SMOOTH, WaveSolver, no_waves
from ncmcmove.engines.local.forms import make_forms
from ncmcmove.engines.local.jit import entry_point
from ncmcmove.engines.local.lanes import WIDTH
from ncmcmove.engines.local.memory import aligned
from ncmcmove.engines.local.potentials import Coulomb
from ncmcmove.engines.local.site import LocalSite
from ncmcmove.engines.local.terms import Terms, blocks_for, pack
from ncmcmove.moves.protocol import Protocol

SHORTEST_CUTOFF = 0.8  # nm; with less, the correction would reject most of what so many atoms do
_KEY = np.array([1 << 32, 1])  # one number for a pair
MARGIN = 0.7  # nm of room around the mobile atoms; it doubles whenever one gets further


def cutoff_for(terms: ForceField, box: Floats | None, protocol: Protocol) -> float:
    return math.sqrt(make_forms(terms, box, max(plain(protocol.cutoff), SHORTEST_CUTOFF)).sterics.cutoff2)


@entry_point
def _form_frozen(found: Clusters, atoms: Atoms, kinds: Kinds) -> None:
    clusters.form(found, atoms, kinds, atoms.n_mobile, len(atoms.x), found.first_frozen)
    clusters.bound_groups(found, len(found.boxes))


class ClusteredSite(LocalSite):
    def __init__(self, *arguments: Any, solver: WaveSolver | None, kinds: Kinds) -> None:
        super().__init__(*arguments)
        terms, self._solver, self._kinds = self._terms, solver, kinds
        self._cutoff = cutoff_for(terms, self.box, self._protocol)
        forms = make_forms(terms, self.box, self._cutoff, self._protocol.soft_charges)
        # A switching function would cost more than the little that it takes off the correction.
        self._cell, sterics = forms.cell, forms.sterics._replace(switched=False)
        step = make_step(terms, self._cutoff)
        self._form = ShortRange(forms.frozen_coulomb, np.float32(0), np.float32(0), sterics, step)  # type: ignore[arg-type]
        if solver is not None:
            c = (-SMOOTH / self._cutoff ** (2 * np.arange(len(SMOOTH)) + 1)).astype(np.float32)
            self._form = ShortRange(Coulomb(sterics.cutoff2, *c[:4]), c[4], c[5], sterics, step)
            self._frozen_potential = solver.frozen_potential(self.positions, terms.charges, self._frozen)
        self._smooth_pairs = self._pairs_to_mend()
        self._region(0)

    def _surround(self, widening: int) -> Surroundings:
        count, outwards = self.tables.n_mobile, np.array([[-1], [1]])
        region = self._bounds + outwards * MARGIN * (widening if len(self._frozen) else 3 * widening)
        waves = no_waves()
        if self._solver is not None:
            waves = self._solver.window(self._frozen_potential, self._origin, region)
        blocks = np.minimum(np.arange(blocks_for(count) * WIDTH, dtype=np.int32), count - 1).reshape(
            -1, WIDTH
        )
        atoms, x = self._images(region + outwards * self._cutoff)
        frozen = np.ascontiguousarray(atoms), np.ascontiguousarray(x)
        holds = self._holds(self._cell)
        return Surroundings(
            self._form, self._kinds, waves, self._smooth_pairs, holds, region, blocks, *frozen
        )

    def _workspace(self, around: Surroundings, room: int, x: Floats) -> Workspace:
        own = self._per_thread
        if getattr(own, "around", None) is not around or own.room != room:
            own.around, own.room, own.space = around, room, self._new_workspace(around, room)
        count, partners = self.tables.n_mobile, self.tables.excluded[:, 1]
        own.space.clusters.order[:count] = np.arange(count)
        # A frozen partner is excluded in the image that its bonds are in.
        numbers = np.append(np.arange(count), np.full(len(x) - count, -1))
        local = self.tables.local[around.frozen_atoms]
        images = np.flatnonzero(local >= 0)
        images = images[np.abs(around.frozen_x[images] - x[local[images], :3]).max(axis=1, initial=0) < 1e-3]
        numbers[local[images]] = count + images
        owners, listed = self._both_ways(numbers[partners])
        own.space.atoms.exclusions[:] = np.where(listed < 0, owners, listed)
        return own.space

    def _both_ways(self, partners: Any) -> tuple[Any, Any]:
        """Each mobile atom's excluded partners, by owner."""
        first, second = self.tables.excluded.T
        mutual = second < self.tables.n_mobile
        owners = np.concatenate([first, second[mutual]])
        order = np.argsort(owners, kind="stable")
        return owners[order], np.concatenate([partners, first[mutual]])[order]

    def _new_workspace(self, around: Surroundings, room: int) -> Workspace:
        terms, tables, count = self._terms, self.tables, self.tables.n_mobile
        members = np.concatenate([tables.atoms[:count], around.frozen_atoms])
        owners = self._both_ways(tables.excluded[:, 1])[0]
        atoms = Atoms(
            aligned((len(members), 4)),
            terms.charges[members].astype(np.float32),
            terms.kinds[members].astype(np.int32),
            tables.n_alchemical,
            count,
            np.searchsorted(owners, np.arange(count + 1)).astype(np.int32),
            np.zeros(len(owners), np.int32),
        )
        atoms.x[count:, :3] = around.frozen_x
        found = make_clusters(tables.n_alchemical, count, len(members))
        _form_frozen(found, atoms, self._kinds)
        x, f = aligned((2, len(tables.atoms), 4))
        lists = make_pair_list(found, count, room), make_wave_space(around.waves, count)
        return Workspace(x, f, atoms, found, *lists, np.zeros(3), aligned((2, WIDTH)))

    def _pairs_to_mend(self) -> Terms:
        """The mesh couples all pairs, and those within the alchemical group as the coupling's square."""
        tables, faded = self.tables, self.tables.n_alchemical
        if self._solver is None:
            return pack(tables.excluded[:0], np.empty((0, 3)))
        powers = -np.eye(3)[(tables.excluded < faded).sum(axis=1)]
        pairs = [tables.excluded, np.tile(np.arange(faded)[:, None], 2)]
        shares = [powers, np.tile([0, 0, -0.5], (faded, 1))]
        if not self._protocol.annihilate_electrostatics:
            within = np.triu(np.ones((faded, faded), bool), 1)
            within[tuple(tables.excluded[tables.excluded[:, 1] < faded].T)] = False
            pairs.append(np.argwhere(within))
            shares.append(np.tile([1, 0, -1], (within.sum(), 1)))
        atoms = np.vstack(pairs)
        charges = self._terms.charges[tables.atoms[atoms]].prod(axis=1)
        # A constrained distance cannot change, so its term is a constant unless it fades.
        needed = (charges != 0) & ((atoms[:, 0] < faded) | ~np.isin(atoms @ _KEY, tables.constrained @ _KEY))
        return pack(atoms[needed], (np.vstack(shares) * charges[:, None])[needed])
