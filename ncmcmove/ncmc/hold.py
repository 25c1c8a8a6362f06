"""One state of a dihedral, in which a chain can be held."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import dihedral, overlaid


class Hold(NamedTuple):
    """An angle is in the state whose centre is nearest."""

    atoms: Ints
    centres: Floats  # in degrees
    state: int

    def has(self, positions: Floats) -> bool:
        return self._has(positions[self.atoms])

    def admits(self, positions: Floats, moved: Ints, x: Floats) -> bool:
        """The same, with the atoms `moved` at `x`."""
        return self._has(overlaid(positions, self.atoms, moved, x))

    def _has(self, points: Floats) -> bool:
        gaps = (np.degrees(dihedral(points)) - self.centres + 180) % 360 - 180
        return int(np.abs(gaps).argmin()) == self.state
