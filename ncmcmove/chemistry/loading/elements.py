"""Elements from masses, where a reader has guessed them from names, or the file has them wrong."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from openmm import app

from ncmcmove.core.arrays import Ints
from ncmcmove.core.units import plain

logger = logging.getLogger(__name__)

_HYDROGEN, _HEAVIEST_HYDROGEN = 1.008, 4.6  # dalton


def correct_elements(
    topology: app.Topology, masses: Sequence[float], file: object, bonds: Ints | None = None
) -> None:
    """An element stays unless the mass rules it out and is another element's."""
    atoms, given = list(topology.atoms()), np.array(masses, float)
    if bonds is None:
        bonds = np.array([(a.index, b.index) for a, b in topology.bonds()], np.int64).reshape(-1, 2)
    ends = np.concatenate([bonds, bonds[:, ::-1]])
    terminal = np.bincount(ends[:, 0], minlength=len(atoms)) == 1
    named = [
        a.element is app.element.hydrogen or (not a.element and re.match(r"\d*H", a.name)) for a in atoms
    ]
    light = (given > 1) & (given < _HEAVIEST_HYDROGEN) & np.array(list(map(bool, named)))
    # Give back what repartitioning moved to the hydrogens.
    moved = np.where(light & terminal, given - _HYDROGEN, 0)
    restored = given + np.bincount(ends[:, 0], moved[ends[:, 1]], len(atoms))
    changes = Counter[str]()
    for atom, is_light, mass, whole in zip(atoms, light, given.tolist(), restored.tolist(), strict=True):
        element = app.element.hydrogen if is_light else _element(atom.element, mass, whole)
        if element is not atom.element:
            if atom.element and element:
                changes[f"{atom.name} is {element.name}, not {atom.element.name}"] += 1
            atom.element = element
    if changes:
        more = f"; and {len(changes) - 6} more" if len(changes) > 6 else ""
        logger.info("By the masses in %s, %s%s.", file, "; ".join(list(changes)[:6]), more)


@cache
def _element(stated: app.Element | None, mass: float, restored: float) -> app.Element | None:
    if mass <= 0:
        return stated
    if stated is not None:
        own = plain(stated.mass)
        # A united atom carries its hydrogens.
        if any(abs(each - own - k * _HYDROGEN) < 0.012 for each in (mass, restored) for k in range(1, 5)):
            return stated
        if _matches(mass, own) or _matches(restored, own):
            return stated
    nearest = app.Element.getByMass(restored)
    return nearest if nearest and _matches(restored, plain(nearest.mass)) else stated


def _matches(mass: float, standard: float) -> bool:
    return abs(mass - standard) < 0.005 + 0.002 * standard
