"""One switch: fade out, displace, fade in. It decides nothing and changes nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ncmcmove.chemistry.coordinates import rounded
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import overlaid
from ncmcmove.engines.base import Alchemy, BlowUp, Engine, Film, Site
from ncmcmove.moves import Frame, Proposal
from ncmcmove.moves.torsion_bias import TorsionBias
from ncmcmove.ncmc.shadow_work import shadow_work_limit


class Shot(NamedTuple):
    """A frame from inside a switch."""

    step: int
    lambdas: Floats
    positions: Floats  # of all atoms
    work: float  # so far, in kT


@dataclass(frozen=True)
class Candidate:
    """Where a switch ended. Energies are in kT."""

    status: Literal["finished", "skipped", "failed"]
    force_evaluations: int
    positions: Floats | None = None  # of the mobile atoms
    work: float = math.nan
    log_ratio: float = math.nan
    local_change: float = math.nan  # of V, without the wall and the tether
    shots: tuple[Shot, ...] = ()
    atoms: Ints = field(default_factory=lambda: np.empty(0, int))  # the mobile ones
    shadow_work: float = math.nan  # counted in `work` or not; NaN if the switch was cut short


def thermal_velocities(masses: Floats, kt: float, rng: np.random.Generator) -> Floats:
    speeds = np.sqrt(np.divide(kt, masses, out=np.zeros(len(masses)), where=masses > 0))
    return speeds[:, None] * rng.standard_normal((len(masses), 3))


class Switch:
    """A proposal with everything that it needs to be tried."""

    def __init__(self, proposal: Proposal, alchemy: Alchemy, clusters: Ints) -> None:
        self.proposal, self.alchemy = proposal, alchemy
        self.outward, self.inward = alchemy.protocol.legs()
        self._shaken = np.flatnonzero(np.isin(clusters, clusters[proposal.moved]))

    def with_proposal(self, proposal: Proposal) -> "Switch":
        """A plain switch, for another proposal on the same atoms."""
        twin = Switch.__new__(Switch)
        vars(twin).update(vars(self), proposal=proposal)
        return twin

    def place(
        self, engine: Engine, positions: Floats, box: Floats | None, kt: float, rng: np.random.Generator
    ) -> Site:
        """Chooses the mobile atoms for a series of attempts."""
        return engine.site(self.alchemy, self.alchemy.chooser.draw(positions, box, kt, rng), positions, box)

    def place_under(
        self,
        umbrellas: Sequence[TorsionBias],
        engine: Engine,
        frame: tuple[Floats, Floats | None],
        kt: float,
        rng: np.random.Generator,
    ) -> Site:
        """The same, with biases that join V."""
        chooser, held = self.alchemy.chooser, np.concatenate([each.atoms for each in umbrellas])
        if engine.name != "local" or not np.isin(held, chooser.fixed.atoms).all():
            raise NCMCError(
                "In a pocket, an umbrella needs the local engine, and four atoms that have a mass."
            )
        mobile = replace(chooser.draw(*frame, kt, rng), umbrellas=tuple(umbrellas))
        return engine.site(self.alchemy, mobile, *frame)

    def run(
        self,
        site: Site,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
        films: tuple[Film, Film] | tuple[None, None] = (None, None),
    ) -> Candidate:
        proposal, mobile = self.proposal, site.mobile
        choice = proposal.choose(Frame(positions[proposal.atoms], box), rng)
        if choice is None:
            return Candidate("skipped", 0)

        slots = np.searchsorted(mobile.atoms, proposal.atoms).clip(max=len(mobile.atoms) - 1)
        is_mobile = mobile.atoms[slots] == proposal.atoms

        def seen(x: Floats) -> Frame:
            return Frame(np.where(is_mobile[:, None], x[slots], positions[proposal.atoms]), box)

        start, steps = positions[mobile.atoms], 0
        try:
            out = site.leg(start, thermal_velocities(site.masses, kt, rng), self.outward, kt, rng, films[0])
            steps = len(self.outward) - 2
            x, v = out.positions.copy(), out.velocities.copy()
            displaced, log_ratio = proposal.displace(seen(x), choice)
            x[slots[is_mobile]] = displaced[is_mobile]
            # Fresh velocities are a thermostat step, so they cost no work and suit any displacement.
            shaken = np.searchsorted(mobile.atoms, self._shaken)
            v[shaken] = thermal_velocities(site.masses[shaken], kt, rng)
            back = site.leg(x, v, self.inward, kt, rng, films[1])
        except BlowUp as blow_up:
            return Candidate("failed", steps + blow_up.steps)

        steps += len(self.inward) - 2
        work = out.work + (back.first_energy - out.last_energy) + back.work
        change = (
            back.last_energy - out.first_energy - (mobile.bias(back.positions, box) - mobile.bias(start, box))
        )
        log_ratio += proposal.finish(seen(back.positions), choice)
        # In an explosion the integrator's error can pass for negative work. Its size is the same backwards.
        shadow = (out.shadow_work + back.shadow_work) / kt
        limit = shadow_work_limit(self.alchemy.protocol, steps, len(mobile.atoms))
        # A relaxation fades nothing and does no work. As in any MD, its error only grows with its length.
        if not (proposal.relaxes or abs(shadow) <= limit) or not math.isfinite(work + change):
            return Candidate("failed", steps, shadow_work=shadow)
        energies = work / kt, log_ratio, change / kt
        return Candidate("finished", steps, back.positions, *energies, atoms=mobile.atoms, shadow_work=shadow)

    def measure(self, positions: Floats, box: Floats | None, atoms: Ints, x: Floats) -> tuple[float, ...]:
        """The proposal's coordinates, with the mobile `atoms` at `x`."""
        values = (
            each.measure(overlaid(positions, each.atoms, atoms, x), box) for each in self.proposal.coordinates
        )
        return tuple(number for value in values for number in rounded(value))

    def filmed(
        self,
        shares: Sequence[float],
        site: Site,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
    ) -> Candidate:
        """The same run, with frames at these shares of it. That at one half follows the displacement."""
        half = len(self.outward) - 2
        out = Film(sorted({round(2 * share * half) for share in shares if share < 0.5}))
        back = Film(sorted({round((2 * share - 1) * half) for share in shares if share >= 0.5} | {half}))
        candidate, shots = self.run(site, positions, box, kt, rng, (out, back)), []
        # The work before the way back is known from the total. Without one, that leg counts from zero.
        earlier = candidate.work - back.taken[half][1] / kt if candidate.status == "finished" else 0.0
        for film, lambdas, first, before in (out, self.outward, 0, 0.0), (back, self.inward, half, earlier):
            for step, (x, work) in film.taken.items():
                frame = positions.copy()
                frame[site.mobile.atoms] = x
                if np.abs(frame).max() < 1e4:
                    shots.append(Shot(first + step, lambdas[step + 1], frame, before + work / kt))
        return replace(candidate, shots=tuple(shots))
