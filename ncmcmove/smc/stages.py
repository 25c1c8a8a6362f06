"""The algorithm: equilibrate at lambda 0, then reweight, resample and decorrelate up to lambda 1."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.smc.population import Population, Stage
from ncmcmove.smc.walkers import EQUILIBRATION, RESAMPLING, Walker, WalkerOperations

# Calls a method of the operations for each tuple of arguments, on whatever threads or machines there are.
Each = Callable[[str, list[tuple[Any, ...]]], list[Any]]

SMALLEST_STEP = 1e-7
_PRECISION = 1.15  # of a step in lambda, as a ratio
_WITH_POCKETS = 8  # snapshots of the whole box
_STRETCH = 500  # steps of equilibration between the points from which it can be resumed


def systematic_resampling(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1], side="right")


def next_lambda(
    log_weights: Callable[[float], Floats], now: float, last_step: float, least_size: float
) -> float:
    """The furthest at which 1 / the largest weight is still `least_size`, by geometric bisection."""

    def overlaps(step: float) -> bool:
        found = log_weights(min(now + step, 1.0))
        return bool(np.isfinite(found.max()) and logsumexp(found) - found.max() >= math.log(least_size))

    low, high = 0.0, min(4 * last_step, 1 - now)
    while overlaps(high):
        if now + high >= 1 - 1e-12:
            return 1.0
        low, high = high, min(4 * high, 1 - now)
    while not low:
        low, high = (high / 8, high) if high < 8 * SMALLEST_STEP or overlaps(high / 8) else (0.0, high / 8)
    while high / low > _PRECISION:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if overlaps(middle) else (low, middle)
    return now + low


def equilibrate(
    population: Population, operations: WalkerOperations, start: Callable[[], Walker]
) -> Iterator[float]:
    """Yields the share that is done, at each point from which it can be resumed."""
    settings = operations.settings
    if population.chain:  # which set out after it
        return
    count = _snapshot_count(operations)
    settling = settings.equilibration_steps // 2
    stretches = [min(_STRETCH, settling - done) for done in range(0, settling, _STRETCH)]
    first = len(stretches)
    stretches += np.diff(
        np.linspace(settling, settings.equilibration_steps, count + 1).round().astype(int)
    ).tolist()
    population.walkers = population.walkers or [start()]
    operations.begin(EQUILIBRATION, population.equilibrated)
    for number in range(population.equilibrated, len(stretches)):
        walker = operations.propagate(
            population.walkers[0], (0, number), settings.drawing_lambda, stretches[number]
        )
        if stretches[number]:
            walker = _with_new_conformer(walker, number, operations)
        population.walkers, population.equilibrated = [walker], number + 1
        if number >= first:
            population.snapshots[number - first] = walker
        yield sum(stretches[: number + 1]) / max(settings.equilibration_steps, 1)


def _snapshot_count(operations: WalkerOperations) -> int:
    settings = operations.settings
    if settings.draws_along_a_renewal:
        return 1  # from which the one chain sets out
    usual = _WITH_POCKETS if settings.pocket else settings.walkers if operations.engine == "openmm" else 100
    return min(settings.snapshots or usual, settings.walkers)


def _with_new_conformer(walker: Walker, number: int, operations: WalkerOperations) -> Walker:
    """A Metropolis step, so that the snapshots need not wait for the group to diffuse."""
    shapes = operations.conformers(walker, (number, 0), 2)
    before, after = operations.energies(walker, shapes, operations.settings.drawing_lambda)
    accepted = after - before < operations.rng(EQUILIBRATION, number).exponential()
    return operations.reshaped(walker, shapes[1]) if accepted else walker


def advance(population: Population, operations: WalkerOperations, each: Each) -> None:
    """One stage. The population changes only at its end."""
    began, settings, number = perf_counter(), operations.settings, len(population.stages) + 1
    walkers, ancestors, carried = population.walkers, population.ancestors, population.carried
    shapes: list[Any] = [None] * settings.walkers
    if not population.stages:
        drawn = each("from_snapshot", [(origin,) for origin in population.snapshots])
        ancestors = np.arange(settings.walkers)
        walkers, carried = (
            [drawn[k % len(drawn)][0] for k in ancestors],
            np.resize([found[1] for found in drawn], settings.walkers),
        )
        if operations.engine == "local" and len(drawn) < settings.walkers:
            # Copies of a few snapshots would give the first and longest step in lambda few chances.
            walkers = _decorrelated(walkers, 0.0, 0, operations, each)[0]
        shapes = each("conformers", [(walker, (k,), settings.conformers) for k, walker in enumerate(walkers)])
        # In one order for all, systematic resampling's even strides could pick every walker's first.
        shapes = list(map(operations.rng(RESAMPLING).permutation, shapes))

    @cache
    def energies(value: float) -> Floats:
        return np.array(each("energies", [(*pair, value) for pair in zip(walkers, shapes, strict=True)]))

    now, last = population.value, population.value == 1
    if last:
        value, log_weights = (
            1.0,
            _final_log_weights(np.array(each("mismatch", [(walker,) for walker in walkers])), carried),
        )
    else:
        earlier = population.stages[-2].value if number > 2 else 0.0
        fixed = [value for value in settings.lambdas or () if value > now]

        def stepped(value: float) -> Floats:
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(
                    _conformer_log_weights(energies(now)) - (energies(value) - energies(now)),
                    nan=-np.inf,
                    neginf=-np.inf,
                )

        value = (
            fixed[0]
            if fixed
            else next_lambda(stepped, now, now - earlier or 0.02, settings.overlap * settings.walkers)
        )
        log_weights = stepped(value)
    if not np.isfinite(log_weights.max()):
        raise NCMCError(
            f"No walker has a finite energy at lambda {value:.3g}. Minimise first, or use the split protocol."
        )

    weights = softmax(log_weights.ravel())
    parents, conformers = np.divmod(
        systematic_resampling(weights, settings.walkers, operations.rng(RESAMPLING, number)),
        log_weights.shape[1],
    )
    walkers = [
        walkers[i] if shapes[i] is None else operations.reshaped(walkers[i], shapes[i][k])
        for i, k in zip(parents, conformers, strict=True)
    ]
    if operations.engine == "openmm" or (last and settings.final_steps):
        operations.begin(number)
    rounds = 0
    if not last:
        walkers, rounds = _decorrelated(walkers, value, number, operations, each)
    elif settings.final_steps:
        walkers = each(
            "propagate",
            [
                (operations.whole(w), (number, 0, k), None, settings.final_steps)
                for k, w in enumerate(walkers)
            ],
        )

    log_z = population.log_z + float(logsumexp(log_weights)) - math.log(settings.walkers)
    population.walkers, population.ancestors, population.carried = (
        walkers,
        ancestors[parents],
        carried[parents],
    )
    population.snapshots = {
        origin: population.snapshots[origin] for origin in sorted({w.origin for w in walkers} - {-1})
    }
    # The first walkers take the snapshots in turn, and copies of one snapshot are one ancestor.
    survivors = len(np.unique(population.ancestors % _snapshot_count(operations)))
    population.stages.append(
        Stage(value, log_z, float(1 / (weights @ weights)), survivors, rounds, perf_counter() - began)
    )
    population.finished = last


def _conformer_log_weights(energies: Floats) -> Floats:
    """Each walker's weight of 1, shared among its conformers by whatever energy still acts on them."""
    return log_softmax(-energies, axis=1)


def _final_log_weights(mismatch: Floats, carried: Floats) -> Floats:
    """The walkers were drawn on U and moved on V, so the difference comes in at both ends."""
    return np.nan_to_num(carried - mismatch, nan=-np.inf, neginf=-np.inf)[:, None]


def _decorrelated(
    walkers: list[Walker], value: float, stage: int, operations: WalkerOperations, each: Each
) -> tuple[list[Walker], int]:
    settings, before = operations.settings, 1.0

    def energies() -> Floats:
        return np.concatenate(each("energies", [(walker, None, value) for walker in walkers]))

    start = energies()
    for rounds in range(1, settings.most_rounds + 1):
        walkers = each(
            "propagate", [(w, (stage, rounds, k), value, settings.md_steps) for k, w in enumerate(walkers)]
        )
        now = energies()
        correlation = abs(np.corrcoef(start, now)[0, 1]) if np.ptp(start) and np.ptp(now) else 0.0
        # Each snapshot's frozen atoms add an energy of their own, so there it levels off above 0.
        if correlation <= settings.correlation or (
            operations.engine == "local" and rounds > 1 and correlation > before - 0.02
        ):
            break
        before = correlation
    return walkers, rounds
