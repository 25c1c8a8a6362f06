"""The local engine: it keeps what stays valid from one attempt to the next."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Floats, Ints
from ...chemistry.structure import Structure
from ...freeze import MobileSet
from ...units import plain
from ..base import Alchemy, Engine
from ..forcefield import ForceField
from .forms import make_forms, schedule
from .mesh import FarFieldSolver
from .site import LocalSite
from .tables import make_tables


class LocalEngine(Engine):
    name = "local"
    thread_safe = True

    def __init__(self, structure: Structure, terms: ForceField) -> None:
        self._structure, self._terms = structure, terms
        self._molecules = _imaged_together(structure, terms)
        self._sites: dict[Alchemy, LocalSite] = {}
        self._solvers: dict[float, FarFieldSolver] = {}

    def site(self, alchemy: Alchemy, mobile: MobileSet, positions: Floats, box: Floats | None) -> LocalSite:
        last, protocol = self._sites.get(alchemy), alchemy.protocol
        if last is not None and last.serves(mobile, positions, box):
            return last
        if last is not None and last.mobile is mobile:
            tables = last.tables
        else:
            tables = make_tables(self._structure, self._terms, alchemy, mobile.atoms)
        schedules = last.schedules if last else lru_cache(maxsize=8)(partial(schedule, protocol))
        solver = self._solver(box, plain(protocol.cutoff))
        site = LocalSite(
            self._terms, tables, protocol, schedules, mobile, self._molecules, positions, box, solver
        )
        self._sites[alchemy] = site
        return site

    def release(self, alchemy: Alchemy) -> None:
        self._sites.pop(alchemy, None)

    def forget(self) -> None:
        for site in self._sites.values():
            site.forgotten = True  # only its tables are used again

    def _solver(self, box: Floats | None, wanted_cutoff: float) -> FarFieldSolver | None:
        if box is None or not self._terms.ewald:
            return None
        solver = self._solvers.get(wanted_cutoff)
        if solver is None or not np.array_equal(solver.box, box):
            cutoff = math.sqrt(make_forms(self._terms, box, wanted_cutoff).frozen_coulomb.cutoff2)
            solver = self._solvers[wanted_cutoff] = FarFieldSolver(box, cutoff)
        return solver


def _imaged_together(structure: Structure, terms: ForceField) -> Ints:
    """Labels the atoms that terms without images tie together."""
    tables = terms.bonds, terms.angles, terms.torsions, terms.impropers, terms.exceptions, terms.exclusions
    links = [structure.bonds, structure.constraints]
    links += [table.atoms[:, k : k + 2] for table in tables for k in range(table.atoms.shape[1] - 1)]
    first, second = np.vstack(links).T
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(structure.n_atoms,) * 2)
    return connected_components(graph, directed=False)[1]
