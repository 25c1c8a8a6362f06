"""Surroundings of its own for each repeat, from pocket dynamics of the true System."""

import math
from collections.abc import Iterator

from ncmcmove.core.context import read_frame
from ncmcmove.core.units import plain
from ncmcmove.moves.pocket import Pocket, Wide
from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.smc.population import Population
from ncmcmove.smc.walkers import RENEWAL, Walker, WalkerOperations

_LEAST_RADIUS, _WIDER = 1.0, 1.1  # nm
_STRETCH, _WIDE_EVERY = 5.0, 7  # ps, and stretches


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
    count = math.ceil(plain(settings.renewal) / _STRETCH)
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
