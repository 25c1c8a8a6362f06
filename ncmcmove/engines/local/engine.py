"""The local engine: it keeps what stays valid from one attempt to the next."""

import math
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.blas import one_blas_thread
from ncmcmove.core.units import plain
from ncmcmove.engines.base import Alchemy, Engine
from ncmcmove.engines.forcefield import ForceField
from ncmcmove.engines.local.all_pairs_site import AllPairsSite
from ncmcmove.engines.local.clustered.clusters import Kinds
from ncmcmove.engines.local.clustered.forces import with_smooth_steps
from ncmcmove.engines.local.clustered.mixing import make_kinds
from ncmcmove.engines.local.clustered.waves import WaveSolver
from ncmcmove.engines.local.clustered_site import SHORTEST_CUTOFF, ClusteredSite, cutoff_for
from ncmcmove.engines.local.forms import make_forms, schedule
from ncmcmove.engines.local.mesh import FarFieldSolver
from ncmcmove.engines.local.site import LocalSite
from ncmcmove.engines.local.tables import make_tables
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.moves.protocol import Protocol

CLUSTERED_FROM = 250  # mobile atoms


class LocalEngine(Engine):
    name = "local"
    thread_safe = True

    def __init__(self, structure: Structure, terms: ForceField) -> None:
        self._structure, self._terms = structure, terms
        self._molecules = _imaged_together(structure, terms)
        self._sites: dict[Alchemy, LocalSite] = {}
        self._solvers: dict[tuple[type, float], Any] = {}

    @one_blas_thread()
    def site(self, alchemy: Alchemy, mobile: MobileSet, positions: Floats, box: Floats | None) -> LocalSite:
        last, protocol = self._sites.get(alchemy), alchemy.protocol
        if last is not None and last.serves(mobile, positions, box):
            return last
        same = last if last is not None and last.mobile is mobile else None
        tables = same.tables if same else make_tables(self._structure, self._terms, alchemy, mobile)
        clustered = is_clustered(self._terms, len(mobile.atoms), protocol)
        schedules = lru_cache(maxsize=8)(partial(_clustered_schedule if clustered else schedule, protocol))
        if last is not None and isinstance(last, ClusteredSite) == clustered:
            schedules = last.schedules  # type: ignore[assignment]
        shared = self._terms, tables, protocol, schedules, mobile, self._molecules, positions, box
        site: LocalSite
        if clustered:
            solver = self._solver(WaveSolver, box, cutoff_for(self._terms, box, protocol))
            site = ClusteredSite(*shared, solver=solver, kinds=self._kinds)
        else:
            cutoff = math.sqrt(make_forms(self._terms, box, plain(protocol.cutoff)).frozen_coulomb.cutoff2)
            earlier = same.pair_tables if isinstance(same, AllPairsSite) else None
            site = AllPairsSite(
                *shared, solver=self._solver(FarFieldSolver, box, cutoff), pair_tables=earlier
            )
        self._sites[alchemy] = site
        return site

    def release(self, alchemy: Alchemy) -> None:
        self._sites.pop(alchemy, None)

    def set_aside(self) -> None:
        self._sites, self._solvers = {}, {}

    def forget(self) -> None:
        for site in self._sites.values():
            site.forgotten = True  # only its tables are used again

    @cached_property
    def _kinds(self) -> Kinds:
        return make_kinds(self._terms.sterics)

    def _solver(self, kind: type, box: Floats | None, cutoff: float) -> Any:
        if box is None or not self._terms.ewald:
            return None
        self._solvers = {key: each for key, each in self._solvers.items() if np.array_equal(each.box, box)}
        if (kind, cutoff) not in self._solvers:
            self._solvers[kind, cutoff] = kind(box, cutoff)
        return self._solvers[kind, cutoff]


def is_clustered(terms: ForceField, mobile: int, protocol: Protocol) -> bool:
    """Whether cluster pairs are the quicker. At a short cutoff, all pairs stay so for longer."""
    long_cutoff = not terms.ewald or plain(protocol.cutoff) >= SHORTEST_CUTOFF
    # Only all pairs make each step exactly reversible, which counting the shadow work relies on.
    allowed = terms.cutoff is not None and not protocol.shadow_work
    return allowed and mobile >= CLUSTERED_FROM * (1 if long_cutoff else 3)


def _clustered_schedule(protocol: Protocol, packed_lambdas: bytes) -> tuple[Floats, Floats]:
    couplings, memories = schedule(protocol, packed_lambdas)
    return with_smooth_steps(couplings), memories


def _imaged_together(structure: Structure, terms: ForceField) -> Ints:
    """Labels the atoms that terms without images tie together."""
    tables = terms.bonds, terms.angles, terms.torsions, terms.impropers, terms.exceptions, terms.exclusions
    links = [structure.bonds, structure.constraints]
    links += [table.atoms[:, k : k + 2] for table in tables for k in range(table.atoms.shape[1] - 1)]
    first, second = np.vstack(links).T
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(structure.n_atoms,) * 2)
    return connected_components(graph, directed=False)[1]
