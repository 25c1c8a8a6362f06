"""One umbrella that flattens a dihedral's whole circle, in the place of windows."""

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.context import read_frame
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import dihedral
from ncmcmove.core.units import plain, thermal_energy
from ncmcmove.drivers.flooding import Flooding, on_the_grid
from ncmcmove.drivers.pocket_windows import check_kept, provider_for
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.md.dynamics import Dynamics
from ncmcmove.ncmc.stretch import StretchTally

PARTS = 40  # after each of which it can be resumed
_FEWEST_STRETCHES = 5  # in a part
_LEARNING = 0.1  # of the time
_STREAM = 6  # of the run's seed


class FlatWalk:
    """The umbrella is learned first and then stays as it is, so the samples' weights are exact."""

    def __init__(
        self, model: Model, dynamics: Dynamics, settings: RunSettings, atoms: Ints, time: float
    ) -> None:
        if settings.pocket is None:
            raise NCMCError("A flat umbrella needs a pocket. For MD of the whole box, use windows.")
        stretch = plain(settings.pocket.time)
        self.samples = round((1 - _LEARNING) * time / stretch / PARTS)  # of a part
        if self.samples < _FEWEST_STRETCHES:
            least = PARTS * _FEWEST_STRETCHES * stretch / (1 - _LEARNING)
            raise NCMCError(
                f"A flat umbrella of {time:g} ps is too short: stretches of {stretch:g} ps need "
                f"{least:.0f} ps at the least, and an answer takes several ns."
            )
        self._learning = _LEARNING * time
        self._context, self._atoms, self._periodic = dynamics.context, atoms, model.box is not None
        self._provider = provider_for(model, dynamics, settings, settings.pocket)
        self._kt, self._seed = thermal_energy(plain(settings.temperature)), settings.seed_of(_STREAM)
        self.learned: Floats = np.empty(0)  # the free energy, roughly, in kT on the grid

    def bias(self, angles: Floats) -> Floats:
        """In kT."""
        return on_the_grid(self._atoms, -self.learned).at(angles)

    def angles(self, part: int) -> list[float]:
        provider, tally, found = self._provider, StretchTally(), list[float]()
        if not len(self.learned):
            self._learn()
        provider.umbrellas = (on_the_grid(self._atoms, -self._kt * self.learned),)
        provider.stretch_count = part * self.samples
        with provider.shortcut.while_unchanged():
            for _ in range(self.samples):
                tally.record(provider.stretch(self._context))
                found.append(dihedral(read_frame(self._context, self._periodic)[0][self._atoms]))
        check_kept(tally, f"Part {part} of the walk")
        return found

    def _learn(self) -> None:
        frame, rng = read_frame(self._context, self._periodic), np.random.default_rng(self._seed)
        flooding = Flooding(self._provider.repertoire, self._atoms, frame, self._kt, rng)
        self.learned = flooding.learn(self._learning)
