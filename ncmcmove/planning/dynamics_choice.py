"""Whole-box MD or pocket dynamics: whichever this machine makes more of in a second."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any, NamedTuple

from ncmcmove.chemistry.model import Model
from ncmcmove.core.context import platform_of
from ncmcmove.core.devices import GPU_PLATFORMS
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves import Move
from ncmcmove.moves.pocket import Pocket
from ncmcmove.ncmc.lookahead import usable_cores
from ncmcmove.ncmc.provider import MoveProvider

_FEWEST_STRETCHES = 2
_NS_A_DAY = 86.4  # for one ps a second


class DynamicsChoice(NamedTuple):
    """Rates are simulated ps a second, over all the chains that the machine can run at once."""

    pocket: Pocket | None  # None if whole-box MD is the faster
    platform: str
    whole_box_rate: float
    pocket_rate: float  # of stretches that would be kept
    obstacle: str | None = None  # why no pocket can serve

    def describe(self) -> str:
        whole_box = f"Whole-box MD makes {_NS_A_DAY * self.whole_box_rate:.3g} ns a day on {self.platform}"
        if self.obstacle:
            return f"{whole_box}. {self.obstacle}"
        chosen = "pocket" if self.pocket else "whole box"
        return f"{whole_box}, and pocket dynamics {_NS_A_DAY * self.pocket_rate:.3g}: the {chosen} is taken."


def faster_dynamics(
    model: Model,
    moves: Move | Sequence[Move],
    pocket: Pocket,
    *,
    cores: int | None = None,
    gpus: int = 1,
    seconds: float = 2.0,
    **options: Any,
) -> DynamicsChoice:
    """Times each for about `seconds`, or two stretches, on a model that is already settled.

    The `options` are the Sampler's. Nothing is written. Timings vary, so a run that is to be resumed or
    repeated must store the choice, and not make it again.
    """
    quiet: dict[str, Any] = {"pocket": None, "output": None, "wall_time": None, "progress": False}
    sampler, cores = Sampler(model, moves, **options | quiet), cores or usable_cores()
    platform, properties = platform_of(sampler.context)
    chains = gpus if platform in GPU_PLATFORMS else cores / int(properties.get("Threads", 1))
    whole_box, settings = chains * _whole_box_rate(sampler, seconds), sampler.settings
    try:
        provider = MoveProvider(
            model.topology,
            sampler.dynamics.system,
            settings.moves,
            temperature=settings.temperature,
            protocol=settings.protocol,
            freeze=settings.freeze,
            engine=settings.engine,
            seed=settings.seed,
            threads=1,
            fixed_forces=True,
            pocket=pocket,
        )
        provider.stretch(sampler.context)  # which compiles, and builds what later ones share
    except NCMCError as error:
        return DynamicsChoice(None, platform, whole_box, 0.0, str(error))
    in_pocket = cores * _pocket_rate(provider, sampler, seconds)
    return DynamicsChoice(pocket if in_pocket > whole_box else None, platform, whole_box, in_pocket)


def _whole_box_rate(sampler: Sampler, seconds: float) -> float:
    """From the last of ever longer runs. The first compiles, on a GPU, and so never counts."""

    def timed(steps: int) -> float:
        began = perf_counter()
        sampler.dynamics.step(steps, "while it was timed", lambda _: None)
        return perf_counter() - began

    timed(steps := 2)
    while (taken := timed(steps := 2 * steps)) < seconds / 3:
        pass
    return steps * plain(sampler.settings.timestep) / taken


def _pocket_rate(provider: MoveProvider, sampler: Sampler, seconds: float) -> float:
    """A stretch counts by its chance of being kept, which varies less than its outcome."""
    began, kept = perf_counter(), list[float]()
    while len(kept) < _FEWEST_STRETCHES or perf_counter() - began < seconds:
        stretch = provider.stretch(sampler.context)
        chance = math.exp(-max(stretch.correction, 0)) if math.isfinite(stretch.correction) else 0.0
        kept.append(chance * stretch.time)
    return sum(kept) / (perf_counter() - began)
