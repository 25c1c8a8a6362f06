"""The local engine: it keeps what stays valid from one attempt to the next."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Floats, Ints
from ...chemistry.structure import Structure
from ...freeze import MobileSet
from ...units import plain
from ..base import Alchemy, Engine
from ..forcefield import ForceField
from .forms import make_forms
from .mesh import FarFieldSolver
from .site import LocalSite
from .tables import Tables, make_tables


class LocalEngine(Engine):
    name = "local"
    thread_safe = True

    def __init__(self, structure: Structure, terms: ForceField) -> None:
        self._structure, self._terms = structure, terms
        self._molecules = _imaged_together(structure, terms)
        self._tables: dict[Alchemy, Tables] = {}
        self._solvers: dict[float, FarFieldSolver] = {}

    def site(self, alchemy: Alchemy, mobile: MobileSet, positions: Floats, box: Floats | None) -> LocalSite:
        tables = self._tables.get(alchemy)
        if tables is None or mobile is not alchemy.chooser.fixed:
            tables = make_tables(self._structure, self._terms, alchemy, mobile.atoms, self._structure.masses)
            self._tables[alchemy] = tables
        solver = self._solver(box, plain(alchemy.protocol.cutoff))
        return LocalSite(self._terms, tables, alchemy.protocol, mobile, self._molecules, positions, box, solver)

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
