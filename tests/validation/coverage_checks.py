"""Whether a verdict of "converged" can be believed, on seeded Markov chains whose populations are known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncmcmove.analysis.populations import populations_of
from ncmcmove.analysis.surroundings import Surroundings
from ncmcmove.analysis.verdict import judge

from helpers.markov import chains_among_rotamers, drifting_chains, gated_chains, markov_chains
from validation.rows import Row

AMPLE = 100  # expected round trips of each chain, in its slowest process


class Case(NamedTuple):
    chains: np.ndarray
    truth: np.ndarray
    round_trips: float
    surroundings: Surroundings | None = None


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _plain(rng, truth, trips, count, starts):
    """The length gives that many round trips to the rarest state."""
    rate, rarest = rng.uniform(0.15, 0.6), min(truth)
    length = max(round(trips / (rate * rarest * (1 - rarest))), 10)
    return Case(markov_chains(truth, rate, length, count, rng, starts), np.array(truth), trips)


def lopsided_wells(rng):
    rare, count = _log_uniform(rng, 0.01, 0.15), rng.choice([1, 2, 4])
    return _plain(rng, (rare, 1 - rare), _log_uniform(rng, 2, 300), count, rng.integers(2, size=count))


def short_replicas(rng):
    """All start in the rarer state."""
    rare, count = _log_uniform(rng, 0.01, 0.5), rng.choice([8, 16, 32])
    trips = _log_uniform(rng, 0.01, 3) if rng.random() < 0.5 else _log_uniform(rng, 3, 150)
    return _plain(rng, (rare, 1 - rare), trips, count, 0)


def hidden_coordinate(rng):
    """A slow gate sets the populations. It starts at random, and shows in the work and in a neighbour."""
    shares, count = (rng.uniform(0.1, 0.4), rng.uniform(0.6, 0.9)), rng.choice([1, 2, 4])
    trips = _log_uniform(rng, 0.3, 300)
    length = max(round(150 * trips), 2000)
    chains, gates = gated_chains(shares, 0.5, 4 * trips / length, length, count, rng)
    neighbour, work = (gates + rng.normal(0, noise, gates.shape) for noise in (1, 3))
    around = Surroundings([length] * count, {"neighbour": neighbour}, {"work": work})
    return Case(chains, np.array([1 - np.mean(shares), np.mean(shares)]), trips, around)


def around_converging(rng):
    truth, count = rng.dirichlet([6] * rng.choice([2, 3])), rng.choice([1, 2, 4])
    return _plain(rng, truth, _log_uniform(rng, 2, 300), count, np.arange(count) % len(truth))


KINDS = {
    "lopsided wells": lopsided_wells,
    "short replicas from one start": short_replicas,
    "a hidden slow coordinate": hidden_coordinate,
    "lengths around converging": around_converging,
}


class Outcome(NamedTuple):
    ample: bool
    converged: bool
    renewed: bool
    covered: bool
    naive_converged: bool
    naive_covered: bool


def outcome(case):
    """Of state 0. The control believes any 20 transitions, with the error that their count implies."""
    verdict = judge(case.chains, len(case.truth), case.surroundings)
    found, inside = populations_of(verdict), case.chains == 0
    crossings, share = np.count_nonzero(np.diff(inside)), inside.mean()
    return Outcome(
        case.round_trips >= AMPLE,
        verdict.converged,
        verdict.surroundings_renewed,
        found.low[0] < case.truth[0] < found.high[0],
        crossings >= 20,
        abs(share - case.truth[0]) < 1.96 * 2 * share * (1 - share) / np.sqrt(max(crossings, 1)),
    )


def _share(name, least, flags, **options):
    share = float(np.mean(flags))
    error = float(np.sqrt(share * (1 - share) / len(flags)))
    return Row(f"{name} ({sum(flags)} of {len(flags)})", least, share, error, **options)


def coverage(cases_of_a_kind=100, seed=1):
    by_kind = {
        name: [outcome(make(np.random.default_rng([seed, kind, k]))) for k in range(cases_of_a_kind)]
        for kind, (name, make) in enumerate(KINDS.items())
    }
    everything = [each for found in by_kind.values() for each in found]
    renewed = [
        each.covered for each in by_kind["a hidden slow coordinate"] if each.converged and each.renewed
    ]
    checks = [
        ("converged, and the interval holds", 0.9, [each.covered for each in everything if each.converged]),
        ("amply long, and converged", 0.8, [each.converged for each in everything if each.ample]),
        # One kind has few cases, so its limit is lower.
        *(
            (f"{name}: the interval holds", 0.8, [each.covered for each in found if each.converged])
            for name, found in by_kind.items()
        ),
        ("a hidden slow coordinate, renewed: the interval holds", 0.8, renewed),
    ]
    naive = [each.naive_covered for each in everything if each.naive_converged]
    return [
        *(_share(f"verdict: {name}", least, flags, lower_bound=True) for name, least, flags in checks),
        _share("verdict by the count of transitions alone", 0.9, naive, lower_bound=True, control=True),
    ]


def drifting_pocket(cases=400, seed=4):
    """Of the runs that are converged only in these surroundings. The control does not widen the interval."""
    widened, plain = [], []
    for k in range(cases):
        rng = np.random.default_rng([seed, k])
        length, pull = round(_log_uniform(rng, 300, 1500)), rng.uniform(0.25, 1)
        memory = length * _log_uniform(rng, 0.03, 1)
        chains, pockets, truth = drifting_chains(rng.uniform(0, 2), pull, memory, 0.3, length, 2, rng)
        around = Surroundings([length] * 2, {"neighbour": pockets + rng.standard_normal(pockets.shape)})
        if (verdict := judge(chains, 2, around)).converged and not verdict.surroundings_renewed:
            for flags, each in (widened, verdict), (plain, replace(verdict, most_freedom=np.inf)):
                found = populations_of(each)
                flags.append(found.low[1] < truth < found.high[1])
    name = "a drifting pocket, not renewed: the interval holds"
    return [
        _share(name, 0.8, widened, lower_bound=True),
        _share(f"{name}, not widened", 0.8, plain, lower_bound=True, control=True),
    ]


def slow_side_chains(cases=600, seed=5):
    """Thirty side chains sway the site, and no distance shows them. The control has no record of rotamers."""
    renewed, doubted, unrecorded = [], [], []
    for k in range(cases):
        rng = np.random.default_rng([seed, k])
        length = round(_log_uniform(rng, 300, 1500))
        slowest = length * _log_uniform(rng, 0.01, 100)
        memories, pulls = [_log_uniform(rng, 1, slowest) for _ in range(30)], rng.normal(0, 0.1, 30)
        chains, rotamers, truth = chains_among_rotamers(
            rng.uniform(0, 1), pulls, memories, 0.3, length, 2, rng
        )
        blind = Surroundings([length] * 2, {"neighbour": rng.standard_normal(chains.shape)})
        around = replace(blind, rotamers={f"chi {n}": each * 120.0 for n, each in enumerate(rotamers)})
        if (verdict := judge(chains, 2, around)).converged:
            found, control = populations_of(verdict), populations_of(judge(chains, 2, blind))
            (renewed if verdict.surroundings_renewed else doubted).append(
                found.low[1] < truth < found.high[1]
            )
            unrecorded += [control.low[1] < truth < control.high[1]] * (not verdict.surroundings_renewed)
    name = "slow side chains, {}: the interval holds".format
    return [
        _share(name("renewed"), 0.9, renewed, lower_bound=True),
        _share(name("not renewed"), 0.9, doubted, lower_bound=True),
        _share(name("the same with no record"), 0.9, unrecorded, lower_bound=True, control=True),
    ]
