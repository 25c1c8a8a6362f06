"""A ramp that pauses now and then to pick among a group's images, such as the two faces of a ring.

Late in the schedule, an image fits for only a fraction of a picosecond at a time. A pick keeps the cheap
energy's distribution at its lambda, as the time steps around it do, so it is heat and not work.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.space import overlaid
from ncmcmove.core.units import plain
from ncmcmove.engines.base import BlowUp, Leg, Site
from ncmcmove.moves import Frame, Proposal
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.switch import thermal_velocities
from ncmcmove.smc.settings import SMCSettings

_BETWEEN_PICKS = 0.5  # ps; three times as many picks change the state hardly more often


class _Point(NamedTuple):
    """Of the mobile atoms."""

    x: Floats
    v: Floats
    energy: float


class TurningRamp:
    def __init__(
        self,
        structure: Structure,
        proposals: Sequence[Proposal],
        settings: SMCSettings,
        stretch: Protocol,
        kt: float,
    ) -> None:
        start = structure.positions
        assert start is not None
        self._proposals = [
            each
            for each in proposals
            if settings.conformers > 1 and each.images(Frame(start[each.atoms], structure.box)) is not None
        ]
        self._clusters, self._couplings, self._kt = structure.clusters, settings.couplings, kt
        self._steps, time = stretch.steps, stretch.steps * plain(stretch.timestep)
        self._parts = max(round(time / _BETWEEN_PICKS), 1) if self._proposals else 1

    def run(self, site: Site, positions: Floats, ends: tuple[float, float], rng: np.random.Generator) -> Leg:
        """At one lambda it makes no picks, since stage 2 needs a stretch that is its own reverse."""
        parts = 1 if ends[0] == ends[1] else self._parts
        lengths, values = np.diff(np.arange(parts + 1) * self._steps // parts), np.linspace(*ends, parts + 1)
        x, v = positions[site.mobile.atoms], thermal_velocities(site.masses, self._kt, rng)
        legs = list[Leg]()
        for length, low, high in zip(lengths, values, values[1:], strict=False):
            if legs:
                point = _Point(legs[-1].positions, legs[-1].velocities, legs[-1].last_energy)
                for proposal in self._proposals:
                    point = self._picked(site, positions, proposal, point, low, rng)
                x, v, _ = point
            legs.append(site.leg(x, v, self._couplings(np.linspace(low, high, length + 2)), self._kt, rng))
        return legs[-1]._replace(work=sum(leg.work for leg in legs), first_energy=legs[0].first_energy)

    def _picked(
        self,
        site: Site,
        positions: Floats,
        proposal: Proposal,
        now: _Point,
        value: float,
        rng: np.random.Generator,
    ) -> _Point:
        atoms = site.mobile.atoms
        images = proposal.images(Frame(overlaid(positions, proposal.atoms, atoms, now.x), site.box))
        assert images is not None
        frames, moved = np.repeat(now.x[None], len(images), axis=0), np.isin(proposal.atoms, proposal.moved)
        frames[:, np.searchsorted(atoms, proposal.atoms[moved])] = images[:, moved]
        energies = np.array([now.energy, *(self._energy(site, x, value, rng) for x in frames[1:])])
        if not (pick := rng.choice(len(frames), p=softmax(-energies / self._kt))):
            return now
        v, shaken = now.v.copy(), np.isin(self._clusters[atoms], self._clusters[proposal.moved])
        v[shaken] = thermal_velocities(site.masses[shaken], self._kt, rng)
        return _Point(frames[pick], v, energies[pick])

    def _energy(self, site: Site, x: Floats, value: float, rng: np.random.Generator) -> float:
        try:
            leg = site.leg(x, np.zeros_like(x), self._couplings(np.full(2, value)), self._kt, rng)
        except BlowUp:
            return np.inf
        return leg.last_energy if np.isfinite(leg.last_energy) else np.inf
