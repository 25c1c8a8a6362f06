"""One switch: fade out, displace, fade in. It decides nothing and changes nothing."""

import math
import time
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .arrays import Floats, Ints
from .engines.base import Alchemy, BlowUp, Site
from .moves import Frame, Proposal


@dataclass(frozen=True)
class Candidate:
    """Where a switch ended. Energies are in kT."""

    status: Literal["finished", "skipped", "failed"]
    force_evaluations: int
    seconds: float
    positions: Floats | None = None  # of the mobile atoms
    work: float = math.nan
    log_ratio: float = math.nan
    local_change: float = math.nan  # of V, without the wall and the tether


def thermal_velocities(masses: Floats, kt: float, rng: np.random.Generator) -> Floats:
    speeds = np.sqrt(np.divide(kt, masses, out=np.zeros(len(masses)), where=masses > 0))
    return speeds[:, None] * rng.standard_normal((len(masses), 3))


class Switch:
    """A proposal with everything that it needs to be tried."""

    def __init__(self, proposal: Proposal, alchemy: Alchemy, clusters: Ints) -> None:
        self.proposal, self.alchemy = proposal, alchemy
        self.outward, self.inward = alchemy.protocol.legs()
        self._shaken = np.flatnonzero(np.isin(clusters, clusters[proposal.moved]))

    def run(
        self, site: Site, positions: Floats, box: Floats | None, kt: float, rng: np.random.Generator
    ) -> Candidate:
        began, proposal, mobile = time.perf_counter(), self.proposal, site.mobile
        choice = proposal.choose(Frame(positions[proposal.atoms], box), rng)
        if choice is None:
            return Candidate("skipped", 0, time.perf_counter() - began)

        slots = np.searchsorted(mobile.atoms, proposal.atoms).clip(max=len(mobile.atoms) - 1)
        is_mobile = mobile.atoms[slots] == proposal.atoms

        def seen(x: Floats) -> Frame:
            return Frame(np.where(is_mobile[:, None], x[slots], positions[proposal.atoms]), box)

        start, steps = positions[mobile.atoms], 0
        try:
            out = site.leg(start, thermal_velocities(site.masses, kt, rng), self.outward, kt, rng)
            steps = len(self.outward) - 2
            x, v = out.positions.copy(), out.velocities.copy()
            displaced, log_ratio = proposal.displace(seen(x), choice)
            x[slots[is_mobile]] = displaced[is_mobile]
            # Fresh velocities are a thermostat step, so they cost no work and suit any displacement.
            shaken = np.searchsorted(mobile.atoms, self._shaken)
            v[shaken] = thermal_velocities(site.masses[shaken], kt, rng)
            back = site.leg(x, v, self.inward, kt, rng)
        except BlowUp as blow_up:
            return Candidate("failed", steps + blow_up.steps, time.perf_counter() - began)

        steps += len(self.inward) - 2
        work = out.work + (back.first_energy - out.last_energy) + back.work
        change = (
            back.last_energy - out.first_energy - (mobile.bias(back.positions, box) - mobile.bias(start, box))
        )
        log_ratio += proposal.finish(seen(back.positions), choice)
        if not math.isfinite(work + change):
            return Candidate("failed", steps, time.perf_counter() - began)
        seconds = time.perf_counter() - began
        return Candidate("finished", steps, seconds, back.positions, work / kt, log_ratio, change / kt)
