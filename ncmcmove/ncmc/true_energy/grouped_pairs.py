"""The part of a CustomNonbondedForce with interaction groups that depends on a few atoms, in full."""

from collections.abc import Callable, Mapping

import numpy as np
import openmm
from scipy.sparse import coo_array

from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.space import lattice_shift
from ncmcmove.engines.forcefield import MOST_SOFT_ATOMS, CustomPairs, read_custom_pairs
from ncmcmove.engines.pair_function import PairFunction, switching
from ncmcmove.engines.soft_cores import owning_kinds


class GroupedPairs:
    """The pairs are found here, and OpenMM evaluates the force's own expression for each."""

    def __init__(self, force: openmm.CustomNonbondedForce, found: CustomPairs, owns: Bools) -> None:
        self._force, self._kinds, self._counts, self._owns = force, found.kinds, found.counts, owns
        self._function = PairFunction(force, found.parameters, {})
        self._cutoff = force.getCutoffDistance()._value
        pairs = np.vstack([found.exclusions, found.exclusions[:, ::-1]])
        self._excluded = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(owns),) * 2).tocsr()

    @classmethod
    def of(cls, force: openmm.Force) -> "GroupedPairs | None":
        """None unless every pair of the force has one of a few atoms."""
        grouped = isinstance(force, openmm.CustomNonbondedForce) and force.getNumInteractionGroups()
        if not grouped or force.getNonbondedMethod() != force.CutoffPeriodic:
            return None
        if (found := read_custom_pairs(force)) is None:
            return None
        owns = owning_kinds(found.counts > 0, found.kinds)[found.kinds]
        return cls(force, found, owns) if owns.sum() <= MOST_SOFT_ATOMS else None

    def energy(self, parameters: Mapping[str, float], box: Floats, atoms: Ints) -> Callable[[Floats], float]:
        """In kJ/mol up to a constant, for positions that differ in `atoms` alone."""
        from ncmcmove.ncmc.true_energy.direct_sum import atoms_near  # which loads numba

        self._function.set_parameters(parameters)
        owns, kinds, chosen = self._owns, self._kinds, np.zeros(len(self._owns), bool)
        chosen[atoms] = True
        starts, excluded = self._excluded.indptr, self._excluded.indices
        partners = {}
        for owner in np.flatnonzero(owns).tolist():
            counted = (self._counts[kinds[owner]] > 0)[kinds] & (chosen | chosen[owner])
            counted[: owner + 1] &= ~owns[: owner + 1]
            counted[excluded[starts[owner] : starts[owner + 1]]] = False
            if counted.any():
                partners[owner] = counted

        def energy(x: Floats) -> float:
            if not partners:
                return 0.0
            owners = np.array(list(partners))
            near = atoms_near(x, owners, box, self._cutoff)
            found = [np.append(owner, near[counted[near]]) for owner, counted in partners.items()]
            found = [each[atoms_near(x[each], np.zeros(1, int), box, self._cutoff)[1:]] for each in found]
            first, second = np.repeat(owners, list(map(len, found))), np.concatenate(found)
            offsets = x[first] - x[second]
            r = np.linalg.norm(offsets - lattice_shift(offsets, box), axis=1)
            weights = switching(self._force, r)[0] * self._counts[kinds[first], kinds[second]]
            return float(self._function(kinds[first], kinds[second], r)[0] @ weights)

        return energy
