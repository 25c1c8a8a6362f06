"""Whether chains of states have converged: a pure function of arrays. docs/analysis.md gives the rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from ncmcmove.analysis.mixing import Mixing, count_crossings, inefficiency, markov_inefficiency
from ncmcmove.analysis.surroundings import UNRENEWED_FREEDOM, Surroundings
from ncmcmove.core.arrays import Bools, Floats, Ints

MATTERS = 0.05  # a population
LEAST_TRANSITIONS = 20  # in all
LEAST_CROSSINGS = 10  # each way, for each state that matters
LEAST_SAMPLES = 10  # effective ones
# Where the error rests on a measured slow process, and not on a count. A shorter series understates its own
# correlation time.
LEAST_SLOW_SAMPLES = 50
LEAST_ROUND_TRIPS = 15  # of one chain
LARGEST_R_HAT = 1.05
# The net flow into a state over the root of its crossings is the bias from the start, in standard errors.
LARGEST_IMBALANCE = 0.75
DISAGREEMENT = 0.003  # the chance, for each state, of so large a difference between sound runs or halves

Test = Literal["crossings", "balance", "agreement", "round trips", "halves", "effective samples"]


class Failure(NamedTuple):
    test: Test
    reason: str
    shortfall: float  # about how many times as long the chains must be


@dataclass(frozen=True)
class Verdict:
    mixing: Mixing
    failures: tuple[Failure, ...]
    doubt: str | None  # why the surroundings do not count as renewed
    r_hat: float  # the largest among the states that matter; NaN for one chain
    round_trips: int  # of the best chain, to the state that it reached least often
    most_freedom: float = math.inf  # the degrees of freedom that the surroundings leave to an error

    @property
    def converged(self) -> bool:
        """Perhaps only in these surroundings."""
        return not self.failures

    @property
    def surroundings_renewed(self) -> bool:
        return self.doubt is None

    @property
    def failed(self) -> list[Test]:
        return [failure.test for failure in self.failures]

    @property
    def length_needed(self) -> int:
        """In all chains together; a lower bound if none crossed."""
        total = int(self.mixing.lengths.sum()) + sum(self.mixing.discarded)
        return math.ceil(total * max((failure.shortfall for failure in self.failures), default=1))


def judge(
    chains: Sequence[Ints],
    count: int,
    surroundings: Surroundings | None = None,
    starts: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
) -> Verdict:
    """Each chain holds state numbers below `count`. `starts` are their states before the first frame.

    To stop a run on this, call it at a few lengths fixed beforehand: the first lucky moment flatters.
    """
    mixing = Mixing.of(chains, count)
    names = names or [f"state {state}" for state in range(count)]
    matters = np.maximum(mixing.mean, mixing.overall) >= min(MATTERS, mixing.mean.max())
    states = np.flatnonzero(matters)
    there, back = mixing.passages()
    trips, r_hat = int(np.minimum(there, back)[:, states].min(axis=1).max()), mixing.r_hat()[states].max()
    apart = len({int(chain[0]) for chain in chains} if starts is None else set(starts)) > 1
    failures = (
        *_crossings(there.sum(axis=0), back.sum(axis=0), states, names),
        *_agreement(mixing, apart, r_hat, trips),
        *_halves(mixing, states, names),
        *_samples(mixing, states, names),
    )
    doubt = "they were not looked at" if surroundings is None else surroundings.doubt()
    freedom = UNRENEWED_FREEDOM if surroundings is not None and doubt else math.inf
    return Verdict(mixing, failures, doubt, float(r_hat), trips, freedom)


def _crossings(there: Ints, back: Ints, states: Ints, names: Sequence[str]) -> Iterator[Failure]:
    def counts(state: int) -> str:
        return f"{names[state]} was reached {there[state]} times and left {back[state]}"

    fewer = np.minimum(there, back)
    if fewer[worst := states[fewer[states].argmin()]] < LEAST_CROSSINGS:
        reason = f"{counts(worst)}, of {LEAST_CROSSINGS} needed each way"
        yield Failure("crossings", reason, LEAST_CROSSINGS / max(fewer[worst], 0.5))
    imbalance = np.abs(there - back) / np.sqrt(np.maximum(there + back, LEAST_TRANSITIONS))
    if imbalance[worst := states[imbalance[states].argmax()]] > LARGEST_IMBALANCE:
        reason = f"{counts(worst)}, so the chains are still relaxing from their starts"
        yield Failure("balance", reason, max((imbalance[worst] / LARGEST_IMBALANCE) ** 2, 2))


def _agreement(mixing: Mixing, apart: bool, r_hat: float, trips: int) -> Iterator[Failure]:
    several, shortfall = len(mixing.kept) > 1, LEAST_ROUND_TRIPS / max(trips, 1)
    if several and _runs_disagree(mixing):
        yield Failure("agreement", "the runs disagree by more than their errors allow", 2)
    elif trips >= LEAST_ROUND_TRIPS or (apart and r_hat <= LARGEST_R_HAT):
        return
    elif apart and math.isfinite(r_hat):
        reason = f"R-hat is {r_hat:.3f}, above {LARGEST_R_HAT}"
        yield Failure("agreement", reason, min((r_hat**2 - 1) / (LARGEST_R_HAT**2 - 1), shortfall))
    else:
        made = "the best chain made" if several else "the chain made"
        alike = ", and all started in one state" if several and not apart else ""
        yield Failure("round trips", f"{made} {trips}, of {LEAST_ROUND_TRIPS} needed{alike}", shortfall)


def _runs_disagree(mixing: Mixing) -> bool:
    mean = mixing.mean
    if not mixing.crossings.any():
        return bool(mean.max() < 1)
    # By each chain's own correlations, since the pooled ones grow to cover any disagreement.
    sizes = mixing.lengths[:, None] / mixing.own_inefficiency
    spread = (sizes * (mixing.by_run - mean) ** 2).sum(axis=0) / np.maximum(mean * (1 - mean), 1e-12)
    return bool(stats.chi2.sf(spread.max(), len(sizes) - 1) < DISAGREEMENT)


def _halves(mixing: Mixing, states: Ints, names: Sequence[str]) -> Iterator[Failure]:
    halves = [half for part in mixing.kept if len(part) > 1 for half in np.array_split(part, 2)]
    if not halves:
        return
    # The count of crossings gives a lower bound for free, which settles most cases.
    least = np.tile(markov_inefficiency(halves), (len(halves), 1)).clip(1)
    if _difference(halves, least, states, names):
        measured = np.maximum([inefficiency(half) for half in halves], least)
        if reason := _difference(halves, measured, states, names):
            yield Failure("halves", reason, 2)


def _difference(halves: Sequence[Bools], inefficiencies: Floats, states: Ints, names: Sequence[str]) -> str:
    """In each chain, and in all together, which shows a drift that is too small in any one."""
    count = len(halves) // 2
    shares = np.array([half.mean(axis=0) for half in halves]).reshape(count, 2, -1)
    lengths = np.array([len(half) for half in halves]).reshape(count, 2, 1)
    weights, own = lengths.sum(axis=1)[:, 0] / lengths.sum(), shares.mean(axis=1)
    # A chain that spent longer in a rare state than the others has the larger variance.
    spread = np.maximum(weights @ own * (1 - weights @ own), own * (1 - own))
    variances = spread * (inefficiencies.reshape(shares.shape) / lengths).sum(axis=1)
    if count > 1:
        shares = np.concatenate([shares, np.tensordot(weights, shares, 1)[None]])
        variances = np.vstack([variances, weights**2 @ variances])
    scores = np.abs(shares[:, 0] - shares[:, 1]) / np.sqrt(np.maximum(variances, 1e-24))
    chances = 2 * stats.t.sf(scores, np.maximum(count_crossings(halves), LEAST_TRANSITIONS))[:, states]
    if chances.min() >= DISAGREEMENT / len(shares):
        return ""
    run, column = np.unravel_index(chances.argmin(), chances.shape)
    whose = "the chain" if count == 1 else f"chain {run + 1}" if run < count else "the chains"
    state = int(states[column])
    first, second = shares[run, :, state]
    return f"{names[state]} has {first:.2f} in the first half of {whose} and {second:.2f} in the second"


def _samples(mixing: Mixing, states: Ints, names: Sequence[str]) -> Iterator[Failure]:
    for sizes, least, of in (
        (mixing.samples, LEAST_SAMPLES, ""),
        (mixing.slow_samples, LEAST_SLOW_SAMPLES, " for a process slower than its crossings"),
    ):
        if sizes[worst := states[sizes[states].argmin()]] < least:
            reason = f"{names[worst]} has {math.floor(sizes[worst])}, of {least} needed{of}"
            yield Failure("effective samples", reason, least / sizes[worst])
            return
