"""Takes walkers of the true System down to the first lambda, from where the stages bring them back.

A walker's surroundings set its work in both directions, with opposite signs. So no work of the descent enters
a weight until the stage that retraces it, and resampling sees only their sum.
"""

from collections.abc import Iterator

import numpy as np

from ncmcmove.core.arrays import Bools
from ncmcmove.smc.descent import Descent
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.population import Population
from ncmcmove.smc.result import LEAST_TURNED
from ncmcmove.smc.stages import Each
from ncmcmove.smc.walkers import Walker

_MOST_ROUNDS = 20  # at the first lambda


def descend(population: Population, operations: PocketOperations, each: Each) -> Iterator[float]:
    """Yields the lambda that is reached, at each point from which it can be resumed."""
    settings = operations.settings
    assert settings.lambdas is not None
    first = settings.first_lambda
    values = [*(value for value in settings.lambdas[::-1] if value > first), first]
    descent = population.descent or Descent.starting(settings.walkers, len(operations.group.coordinates))
    while descent.turned is None:
        walkers, ramps = population.walkers, descent.works.shape[1]
        keyed = [(walker, (ramps + descent.rounds, k)) for k, walker in enumerate(walkers)]
        if ramps < len(values) - 1:
            moved, works = zip(
                *each("lowered", [(*pair, *values[ramps : ramps + 2]) for pair in keyed]), strict=True
            )
            descent = descent.after_ramp(np.array(works), _changes(walkers, list(moved), operations))
        elif descent.share_changed < LEAST_TURNED and descent.rounds < _MOST_ROUNDS:
            found = each("stirred", [(walker, (0, 1, *key), first) for walker, key in keyed])
            moved = tuple(walker for walker, _ in found)
            descent = descent.after_round(_changes(walkers, list(moved), operations))
        else:
            moved, descent = tuple(walkers), descent.ended()
        population.walkers, population.descent = list(moved), descent
        yield values[descent.works.shape[1]]


def _changes(before: list[Walker], after: list[Walker], operations: PocketOperations) -> Bools:
    return np.array([operations.changes(*pair) for pair in zip(before, after, strict=True)], bool)
