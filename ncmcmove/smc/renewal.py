"""New surroundings from pocket dynamics: for each repeat, or for each walker."""

import math
from collections.abc import Iterator

import numpy as np

from ncmcmove.core.context import read_frame
from ncmcmove.core.units import plain
from ncmcmove.moves.pocket import Pocket, Wide
from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.smc.chain import Chain
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.population import Population
from ncmcmove.smc.settings import SMCSettings
from ncmcmove.smc.walkers import RENEWAL, Walker, WalkerOperations

_LEAST_RADIUS, _WIDER = 1.0, 1.1  # nm
_STRETCH, _WIDE_EVERY = 5.0, 7  # ps, and stretches
_SETTLING = 0.1  # of a renewal, before its first walker


def renewing_pocket(pocket: Pocket) -> Pocket:
    """It holds the walkers' own, and its wide stretches move what is around that."""
    radius = max(plain(pocket.radius), _LEAST_RADIUS)
    wide = Wide(radius=f"{radius + _WIDER} nm", time=f"{_STRETCH} ps", every=_WIDE_EVERY)
    return pocket.replace(radius=f"{radius} nm", time=f"{_STRETCH} ps", substeps=3, wide=wide)


def heir(population: Population, operations: WalkerOperations) -> Walker:
    """Any one of a finished repeat's walkers, so that surroundings form around each state in its turn."""
    return operations.whole(population.walkers[operations.rng(RENEWAL, 0).integers(len(population.walkers))])


def renew(population: Population, operations: WalkerOperations, start: Walker) -> Iterator[float]:
    """Yields the share that is done, at each point from which it can be resumed."""
    settings, kept = operations.settings, population.renewal
    assert settings.pocket is not None
    count = _stretch_count(settings)
    if len(kept) >= count:
        return
    provider = MoveProvider(
        operations.model.topology,
        operations.system,
        settings.moves,
        temperature=settings.temperature,
        positions=operations.model.positions,  # which size the pocket, so that no walker's state does
        box=operations.model.box,
        fixed_forces=True,
        pocket=renewing_pocket(settings.pocket),
    )
    provider.reseed(int(operations.rng(RENEWAL, 1).integers(2**63)), stretch_count=len(kept))
    context = operations.true_context(population.walkers[0] if kept else start)
    while len(kept) < count:
        kept.append(provider.stretch(context).outcome == "accepted")
        population.walkers = [Walker(-1, *read_frame(context, start.box is not None))]
        yield len(kept) / count


def draw_walkers(population: Population, operations: PocketOperations) -> Iterator[float]:
    """Evenly along a renewal. Yields as `renew` does."""
    settings, (origin,) = operations.settings, population.snapshots
    assert settings.pocket is not None
    taken, pocket = _rounds_taken(settings), renewing_pocket(settings.pocket)
    if population.chain is None:
        population.chain = Chain(operations.moved_to(origin, population.snapshots[origin].x))
        population.walkers = []
        population.log_weights = np.full(settings.walkers, -math.log(settings.walkers))
    chain = population.chain
    near, wide = (operations.dynamics_in(each) for each in (pocket, pocket.widened() or pocket))
    while len(chain.kept) < taken[-1]:
        walker = operations.extend(chain, wide if pocket.is_wide(len(chain.kept)) else near)
        if len(chain.kept) == taken[len(population.walkers)]:
            population.walkers.append(walker)
        yield len(chain.kept) / taken[-1]
    operations.release(near)
    operations.release(wide)
    population.ancestors = np.cumsum(chain.new_ancestors(taken))
    chain.end = operations.whole(chain.end)  # for the next repeat, which has another snapshot


def _stretch_count(settings: SMCSettings) -> int:
    return math.ceil(plain(settings.renewal) / _STRETCH)


def _rounds_taken(settings: SMCSettings) -> list[int]:
    """After which the walkers are drawn. Each has at least one of its own."""
    walkers = settings.walkers
    count = max(_stretch_count(settings), math.ceil(walkers / (1 - _SETTLING)))
    settling = round(_SETTLING * count)
    return [settling + (count - settling) * number // walkers for number in range(1, walkers + 1)]
