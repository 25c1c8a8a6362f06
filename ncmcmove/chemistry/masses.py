"""Heavy hydrogens, which allow a longer time step and leave the distribution of positions as it is."""

import numpy as np

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats


def with_heavy_hydrogens(structure: Structure, wanted: float) -> Floats:
    """Each molecule keeps its total, and no heavy atom gets lighter than its hydrogens."""
    masses = structure.masses
    bonds = np.vstack([structure.bonds, structure.bonds[:, ::-1]])
    light, heavy = structure.is_hydrogen & (masses > 0), ~structure.is_hydrogen & (masses > 0)
    bonds = bonds[light[bonds[:, 0]] & heavy[bonds[:, 1]]]
    hydrogens, parents = bonds[np.unique(bonds[:, 0], return_index=True)[1]].T
    count = np.bincount(parents, minlength=len(masses))
    even_share = (masses + np.bincount(parents, masses[hydrogens], len(masses))) / (count + 1)
    gains = (np.minimum(wanted, even_share[parents]) - masses[hydrogens]).clip(0)
    return masses + np.bincount(hydrogens, gains, len(masses)) - np.bincount(parents, gains, len(masses))
