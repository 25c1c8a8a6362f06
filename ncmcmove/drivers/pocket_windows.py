"""Umbrella windows by pocket dynamics. The bias is in the local energy, and never in the Context."""

import math
from collections.abc import Sequence

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import wrap_angle
from ncmcmove.core.units import plain
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.md.dynamics import Dynamics
from ncmcmove.moves import Proposal, RelaxMove
from ncmcmove.moves.freeze import Focus, Freeze
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.registry import AnyMove
from ncmcmove.moves.relax import Relaxation
from ncmcmove.moves.torsion_bias import HeldTorsion
from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.ncmc.stretch import StretchTally

_FEWEST_STRETCHES = 50  # in a window
_WOBBLES = 20  # after each stretch


class _Wobble(RelaxMove):
    """Brief MD of the dihedral's nearest atoms. Only a stretch's end is exact: too few samples."""

    turn: AnyMove

    def proposals_among(self, structure: Structure, others: Sequence[Proposal]) -> list[Proposal]:
        (turn,) = self.turn.proposals(structure)
        focus = turn.focus or Focus(turn.moved)
        atoms = np.union1d(focus.atoms, turn.coordinates[0].atoms)
        wobble = Relaxation(structure, atoms[structure.masses[atoms] > 0], focus.points)
        wobble.coordinates = turn.coordinates
        return [wobble]


class PocketWindows:
    def __init__(
        self, model: Model, dynamics: Dynamics, settings: RunSettings, atoms: Ints, spring: float, steps: int
    ) -> None:
        assert settings.pocket is not None
        time = steps * plain(settings.timestep)
        self._stretches = max(round(time / plain(settings.pocket.time)), _FEWEST_STRETCHES)
        self.samples = self._stretches * _WOBBLES * 4 // 5  # that count
        self._context, self._atoms, self._spring = dynamics.context, atoms, spring
        pocket = settings.pocket.replace(time=f"{time / self._stretches!r} ps")
        self._provider = provider_for(model, dynamics, settings, pocket)

    def angles(self, window: int, centre: float) -> list[float]:
        provider, tally, found = self._provider, StretchTally(), list[float]()
        provider.umbrellas = (HeldTorsion(self._atoms, float(wrap_angle(centre)), self._spring),)
        provider.stretch_count = window * self._stretches
        provider.attempt_count = provider.stretch_count * _WOBBLES
        with provider.shortcut.while_unchanged():
            for _ in range(self._stretches):
                tally.record(provider.stretch(self._context))
                found += [
                    math.radians(each.start[0]) for each in provider.attempt_many(self._context, _WOBBLES)
                ]
        check_kept(tally, f"Window {window}")
        return found


def provider_for(model: Model, dynamics: Dynamics, settings: RunSettings, pocket: Pocket) -> MoveProvider:
    """Its stretches are around the move's atoms, and its attempts are brief relaxations."""
    provider = MoveProvider(
        model.topology,
        dynamics.system,
        _Wobble(turn=settings.moves[0], steps=100),
        temperature=settings.temperature,
        protocol=Protocol(timestep="1 fs", friction="10/ps"),
        freeze=Freeze(radius="2.5 angstrom"),
        engine=settings.engine,
        seed=settings.seed,
        positions=model.positions,
        box=model.box,
        pocket=pocket,
    )
    provider.prepare(dynamics.context)
    provider.shortcut.note_forces(dynamics.context)
    return provider


def check_kept(tally: StretchTally, name: str) -> None:
    if tally.kept < len(tally.stretches) / 10:
        raise NCMCError(
            f"{name} gave only {tally.describe()}. Minimise a structure that has clashes, "
            "or give the pocket a smaller radius or a shorter timestep."
        )
