"""A dihedral's free energy, roughly, from pocket dynamics under a bias that adapts.

It only shapes an umbrella, so nothing here needs to be exact, and nothing is corrected with the true energy.
"""

import math
from contextlib import suppress

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import dihedrals
from ncmcmove.core.units import plain
from ncmcmove.engines.base import BlowUp, Film
from ncmcmove.moves.torsion_bias import TorsionSeries, around_the_circle
from ncmcmove.ncmc.repertoire import Repertoire
from ncmcmove.ncmc.switch import thermal_velocities

GRID = around_the_circle(24)
_LEG, _READINGS = 1.0, 20  # ps between two changes of the bias, and the angles read in that time
_FEWEST_LEGS, _MOST_WITH_HILLS = 50, 150
# Of a hill: radians, kT at first, and the kT of filling that lower it e-fold (well-tempered metadynamics).
_WIDTH, _HEIGHT, _TEMPERING = 0.25, 1.5, 10.0
# Later hills are low and fade: kT, and legs. Without them, a pocket that refits around one well keeps it.
_NUDGE, _MEMORY = 0.15, 100
_CELLS = 2 * len(GRID)  # for the slopes


class Flooding:
    """Energies are in kT on the grid. The four atoms must be mobile in every stretch."""

    def __init__(
        self,
        repertoire: Repertoire,
        atoms: Ints,
        frame: tuple[Floats, Floats | None],
        kt: float,
        rng: np.random.Generator,
    ) -> None:
        self._repertoire, self._atoms, self._kt, self._rng = repertoire, atoms, kt, rng
        self._positions, self._box = frame
        self._visits, self._rises = np.zeros((2, _CELLS))
        self._legs = 0

    def learn(self, time: float) -> Floats:
        """In `time` ps. Hills drive the dihedral out of its wells, and then the estimate is the bias."""
        legs, filling = max(round(time / _LEG), _FEWEST_LEGS), np.zeros(len(GRID))
        for _ in range(min(legs // 2, _MOST_WITH_HILLS)):
            filling += _HEIGHT * np.exp(-filling / _TEMPERING) * _hill(self._watch(filling))
        nudges = np.zeros(len(GRID))
        while self._legs < legs:
            nudges += _NUDGE * _hill(self._watch(nudges - self._free_energies())) - nudges / _MEMORY
        return self._free_energies()

    def _free_energies(self) -> Floats:
        """At each angle, the bias's mean slope has balanced theirs, but for how often the angle was seen.

        That holds however quickly the bias changes, which the shape of the bias itself does not.
        """
        steps, doubts = -self._rises / self._visits.clip(1e-9), 1 / (self._visits + 0.01)
        steps -= doubts * steps.sum() / doubts.sum()  # closes the circle where least was seen
        seen = self._visits + np.roll(self._visits, 1) + 1
        energies = (np.cumsum(steps) - steps - np.log(seen))[:: _CELLS // len(GRID)]
        return energies - energies.min()

    def _watch(self, energies: Floats) -> Floats:
        """The angles along one leg with this bias."""
        bias = on_the_grid(self._atoms, self._kt * energies)
        angles, half = self._leg(bias), np.pi / _CELLS
        cells = ((angles + np.pi) // (2 * half)).astype(int) % _CELLS
        rises = (bias.at(angles + half) - bias.at(angles - half)) / self._kt
        self._legs += 1
        kept = 1 - 1 / self._legs  # later legs weigh more, since the pocket has had longer to give way
        self._visits = kept * self._visits + np.bincount(cells, minlength=_CELLS)
        self._rises = kept * self._rises + np.bincount(cells, rises, _CELLS)
        return angles

    def _leg(self, bias: TorsionSeries) -> Floats:
        pocket, kt, rng = self._repertoire.pocket, self._kt, self._rng
        assert pocket is not None
        number = int(self._legs * _LEG / plain(pocket.time))  # of the stretch that a chain would be in
        stretch, engine, *_ = self._repertoire.stretches[pocket.is_wide(number)]
        steps = 2 * math.ceil(_LEG / plain(stretch.alchemy.protocol.timestep) / 2)
        site = stretch.place_under([bias], engine, (self._positions, self._box), kt, rng)
        mobile, film = site.mobile.atoms, Film(np.linspace(1, steps, _READINGS).astype(int).tolist())
        lambdas, frames = np.repeat(stretch.outward[:1], steps + 2, axis=0), [self._positions[mobile]]
        with suppress(BlowUp):
            site.leg(frames[0], thermal_velocities(site.masses, kt, rng), lambdas, kt, rng, film)
            frames = [film.taken[step][0] for step in film.wanted]
        self._positions = self._positions.copy()
        self._positions[mobile] = frames[-1]
        return dihedrals(np.array(frames)[:, np.searchsorted(mobile, self._atoms)])


def _hill(angles: Floats) -> Floats:
    return np.exp((np.cos(angles[:, None] - GRID) - 1) / _WIDTH**2).mean(axis=0)


def on_the_grid(atoms: Ints, energies: Floats) -> TorsionSeries:
    return TorsionSeries.fitted(atoms, GRID, energies, len(GRID) // 2)
