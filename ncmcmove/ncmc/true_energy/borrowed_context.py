"""The host's Context, as a series of attempts sees it."""

from types import TracebackType
from typing import Self

import numpy as np
import openmm

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.context import read_frame
from ncmcmove.core.units import plain, plain_array
from ncmcmove.ncmc.switch import thermal_velocities
from ncmcmove.ncmc.true_energy.incremental import Energy, IncrementalEnergy


class BorrowedContext:
    """Borrows a Context to evaluate the true energy U, and returns it changed only by what was accepted."""

    def __init__(
        self,
        context: openmm.Context,
        periodic: bool,
        masses: Floats,
        kt: float,
        rng: np.random.Generator,
        shortcut: IncrementalEnergy | None = None,
    ):
        self._context, self._masses, self._kt, self._rng = context, masses, kt, rng
        self.positions, self.box = read_frame(context, periodic)
        self._groups = context.getIntegrator().getIntegrationForceGroups()
        self._shortcut, self._checked = shortcut, False
        self._evaluator: tuple[Ints, Energy] | None = None  # for changes of these atoms
        self._known: dict[Energy, float] = {}  # at the present positions
        self._trial: tuple[Ints, Floats, dict[Energy, float]] | None = None
        self._borrowed = False
        self._moved = np.zeros(len(masses), bool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._borrowed:
            self._context.setPositions(self.positions)
        if self._moved.any():
            self._redraw_velocities()

    def energy_change(self, atoms: Ints, x: Floats) -> float:
        """How much U rises, in kT, if the atoms go to `x`."""
        if self._evaluator is None or self._evaluator[0] is not atoms:
            self._evaluator = atoms, self._quickest(atoms)
        energy, positions = self._evaluator[1], self.positions.copy()
        if energy not in self._known:
            self._known[energy] = energy(self.positions)
        positions[atoms] = x
        self._trial = atoms, positions, {energy: energy(positions)}
        return (self._trial[2][energy] - self._known[energy]) / self._kt

    def accept(self) -> None:
        """Keeps the positions last tried. The old array stays as it was, for threads that still read it."""
        assert self._trial is not None
        atoms, self.positions, self._known = self._trial
        self._moved[atoms] = self._borrowed = True

    def _quickest(self, atoms: Ints) -> Energy:
        shortcut = self._shortcut
        if shortcut is None or self.box is None or not shortcut.suits(self._context, atoms):
            return self._in_context
        if self._checked or shortcut.probed:
            return shortcut.energy(self._context, self.positions, self.box, atoms)
        # This comes first: a CPU Context cannot name its mesh until it has given an energy.
        here = self._in_context(self.positions)
        energy = shortcut.energy(self._context, self.positions, self.box, atoms)
        self._checked = shortcut.agrees(energy, lambda x: self._in_context(x) - here, self.positions, atoms)
        return energy if self._checked else self._in_context

    def _in_context(self, positions: Floats) -> float:
        self._borrowed = True
        self._context.setPositions(positions)
        return plain(self._context.getState(getEnergy=True, groups=self._groups).getPotentialEnergy())

    def _redraw_velocities(self) -> None:
        velocities = self._velocities()
        velocities[self._moved] = thermal_velocities(self._masses[self._moved], self._kt, self._rng)
        self._context.setVelocities(velocities)
        if self._context.getSystem().getNumConstraints():
            self._context.applyVelocityConstraints(1e-8)
            velocities[self._moved] = self._velocities()[self._moved]
            self._context.setVelocities(velocities)

    def _velocities(self) -> Floats:
        return plain_array(self._context.getState(getVelocities=True).getVelocities(asNumpy=True))
