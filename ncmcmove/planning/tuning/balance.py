"""Shares an iteration's time among attempts, local MD and whole-box MD."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.core.units import plain_array
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves import RelaxMove
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.ncmc.provider import MoveProvider

LEAST_MD = 0.1  # of the steps given: nothing here can tell how slow the frozen surroundings are
ROUNDS = 10  # an iteration; with more, its frames would be further apart than the site needs
_MOST_RELAXATIONS, _FORGOTTEN = 40, 1 - math.exp(-1)


class Refresh(NamedTuple):
    """What it takes for the site to forget where its atoms were."""

    relaxations: int
    seconds: float
    acceptance: float
    tried: int


def measure_refresh(sampler: Sampler, move: RelaxMove, seconds: float) -> Refresh:
    """From the mean squared displacement along a chain of relaxations, as a share of where it levels off."""
    settings, structure, context = sampler.settings, sampler.provider.structure, sampler.context
    # The other moves say where the site is.
    moves = [each.replace(weight=1e-12) for each in settings.moves if not isinstance(each, RelaxMove)]
    options = {
        name: getattr(settings, name) for name in ("temperature", "protocol", "freeze", "engine", "seed")
    }
    provider = MoveProvider(
        structure.topology,
        structure.system,
        [move, *moves],
        positions=sampler.model.positions,
        box=sampler.model.box,
        fixed_forces=sampler.provider.shortcut.fixed_forces,
        **options,
    )
    atoms = provider.prepare(context)[0].switch.alchemy.chooser.fixed.atoms
    frames, attempts, deadline = list[Floats](), list[Attempt](), perf_counter() + seconds
    while len(frames) < 4 or (len(frames) < _MOST_RELAXATIONS and perf_counter() < deadline):
        attempts += provider.attempt_many(context, 2)
        frames.append(plain_array(sampler.positions)[atoms])
    x = np.array(frames)
    spreads = np.array([np.mean((x[lag:] - x[:-lag]) ** 2) for lag in range(1, len(x) // 2 + 1)])
    count = 2 * int(np.argmax(spreads >= _FORGOTTEN * spreads.max())) + 1
    # The second of each pair, since the first pays for what an iteration pays once.
    each = float(np.median([attempt.seconds for attempt in attempts[1::2]]))
    return Refresh(
        count, count * each, float(np.mean([a.outcome == "accepted" for a in attempts])), len(attempts)
    )


def balanced(round_seconds: float, step_seconds: float, md_steps: int) -> tuple[int, int]:
    """Rounds and MD steps an iteration. Equal times lose at most half, whichever is the limit."""
    steps = int(np.clip(ROUNDS * round_seconds / step_seconds, math.ceil(LEAST_MD * md_steps), md_steps))
    return int(np.clip(round(steps * step_seconds / round_seconds), 1, ROUNDS)), steps
