"""`sample` against known answers: on simulated chains, and on toys."""

import math
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.analysis.free_energy import Jumps
from ncmcmove.analysis.held import estimate_held
from ncmcmove.analysis.populations import populations_of
from ncmcmove.analysis.surroundings import Surroundings
from ncmcmove.analysis.verdict import judge as verdict_on
from ncmcmove.analysis.work_populations import blocks_of_a_chain, populations_by_work
from ncmcmove.workflow import judge, workshop

from helpers import butane, gate
from helpers.markov import gaussian_works, markov_chains, switching_chains
from validation.rows import Row

TOY = {"budget": "20 min", "threads": 1, "progress": False}


def _coverage_row(name, held, control=False):
    share = float(np.mean(held))
    error = math.sqrt(share * (1 - share) / len(held))
    return Row(f"{name}, of {len(held)} intervals", 0.9, share, error, control=control, lower_bound=True)


def _until_enough(attempt, longest):
    """The result at the first of the fixed lengths that is enough, or else at the end of the budget."""
    length = judge.FIRST_LENGTH
    while True:
        result, enough = attempt(min(length, longest))
        if enough or length >= longest:
            return result
        length = judge.next_length(length)


def stopping_on_chains(runs=300):
    """The control takes the same runs' frames as independent."""
    rng, held, naive = np.random.default_rng(1), [], []
    for _ in range(runs):
        truth, error = rng.dirichlet([3] * rng.choice([2, 3])), rng.choice([0.03, 0.04, 0.08])
        count, rate, longest = 2 * len(truth) - 2, rng.uniform(0.05, 0.6), int(rng.integers(200, 2000))
        starts = np.arange(count) % len(truth)
        chains = markov_chains(truth, rate, longest, count, rng, starts)

        def attempt(length, chains=chains, truth=truth, starts=starts, error=error):
            verdict = verdict_on(chains[:, :length], len(truth), Surroundings([length], {}), starts)
            return verdict, judge.is_enough(verdict, populations_of(verdict), error)

        found = populations_of(verdict := _until_enough(attempt, longest))
        known = np.isfinite(found.error)
        held += ((found.low <= truth) & (truth <= found.high))[known].tolist()
        narrow = 2 * np.sqrt(found.mean * (1 - found.mean) / verdict.mixing.lengths.sum())
        naive += (np.abs(found.mean - truth) < narrow)[known].tolist()
    name = "sample's stopping rule on Markov chains"
    return [_coverage_row(name, held), _coverage_row(f"{name}, frames as independent", naive, control=True)]


def judged_by_work(frames, columns, length, states):
    """The verdict on the first `length` iterations, and the populations that `sample` would give."""
    count = len(frames)
    verdict = verdict_on(frames[:, :length], states, Surroundings([length], {}), np.arange(count) % states)
    blocks, first = blocks_of_a_chain(count), np.array(verdict.mixing.discarded)[:, None, None]
    place = (np.arange(length)[:, None] - first) * blocks // (length - first)
    block = np.where(place < 0, -1, place + blocks * np.arange(count)[:, None, None])
    start, end, cost, correction = (each.ravel() for each in columns[:, :, :length])
    block = np.broadcast_to(block, columns[0, :, :length].shape).ravel()
    jumps = Jumps(block, start.astype(int), end.astype(int), cost, correction).where(block >= 0)
    return verdict, populations_by_work(verdict, jumps) or populations_of(verdict)


def stopping_on_switches(runs=300, seed=3):
    """Populations from the works. In half of the runs a gate, which nothing records, shifts them slowly.

    The control takes the same runs' attempts as independent.
    """
    rng, held, naive = np.random.default_rng(seed), ([], []), []
    for run in range(runs):
        states, error, longest = (
            rng.choice([2, 3]),
            rng.choice([0.03, 0.04, 0.08]),
            int(rng.integers(200, 1000)),
        )
        count, gated, attempts = 2 * states - 2, run % 2, int(rng.integers(2, 7))
        energies = -np.log(rng.dirichlet([3] * states)) + gated * rng.normal(0, 0.5, (2, states))
        rate, truth = gated * rng.uniform(0.03, 0.3), softmax(-energies, axis=1).mean(axis=0)
        gates = markov_chains((0.5, 0.5), rate, longest, count, rng, rng.integers(2, size=count))
        chains = switching_chains(energies, gates, rng.uniform(1, 8), attempts, count, rng)

        def attempt(length, chains=chains, states=states, error=error):
            verdict, found = judged_by_work(*chains, length, states)
            return (found, length), judge.is_enough(verdict, found, error)

        found, length = _until_enough(attempt, longest)
        known = np.isfinite(found.error)
        held[gated].extend(((found.low <= truth) & (truth <= found.high))[known].tolist())
        narrow = 2 * np.sqrt(found.mean * (1 - found.mean) / (length * count * attempts))
        naive += (np.abs(found.mean - truth) < narrow)[known].tolist()
    name = "sample's stopping rule on switches"
    return [
        _coverage_row(name, held[0]),
        _coverage_row(f"{name} behind a gate", held[1]),
        _coverage_row(f"{name}, attempts as independent", naive, control=True),
    ]


def stopping_on_works(runs=200):
    """One switch of each length an iteration. Some second states are far up, and get only a bound."""
    rng, held = np.random.default_rng(2), []
    for _ in range(runs):
        energies = np.array([0, rng.uniform(0, 2.5) if rng.random() < 0.7 else rng.uniform(2.5, 12)])
        longer, error, longest = rng.uniform(1, 6), rng.choice([0.04, 0.08]), int(rng.integers(200, 2000))
        works = gaussian_works(energies, {1000: 2 * longer, 4000: longer}, longest, rng, rng.uniform(0, 0.8))
        iterations = np.tile(np.arange(longest), 4)

        def attempt(length, works=works, iterations=iterations, error=error):
            found = estimate_held(
                works._replace(block=iterations * 10 // length).where(iterations < length), "AB"
            )
            return found, judge.is_precise(found, error)

        if (found := _until_enough(attempt, longest)).converged:
            held.append(found.low[1] <= softmax(-energies)[1] <= found.high[1])
    return [_coverage_row("sample's stopping rule on held chains' works", held)]


def stopping_on_a_toy(folder, runs=60):
    """The whole of `sample`, on three equal wells."""
    held = []
    for seed in range(1, runs + 1):
        output = folder / f"three wells {seed}"
        result = nm.sample(
            butane.chain(), nm.TorsionMove(bond=(1, 2)), error=0.04, seed=seed, output=output, **TOY
        )
        held += [result.converged and each.low <= 1 / 3 <= each.high for each in result.answers]
    return [_coverage_row("sample on three equal wells", held)]


def uncorrected_work(bench, switch, engine, goal):
    given = *bench.snapshot, bench.kt, bench.rng
    found = switch.run(switch.place(engine, *given), *given)
    arrived = found.positions is not None and goal.admits(given[0], found.atoms, found.positions)
    return found.work if arrived else math.inf


def refitting_pocket(folder, control=False):
    """The control leaves the correction out of the works.

    A short switch gets through now and then, so with this budget `sample` might count those instead.
    """
    name = "held chains where the pocket must refit" + ", with no correction" * control
    with (
        mock.patch.object(judge, "is_hard", return_value=True),
        mock.patch.object(workshop.Bench, "work", uncorrected_work) if control else nullcontext(),
    ):
        result = nm.sample(
            gate.gated_rotor(gate.EVEN), gate.SHORT_FLIP, error=0.04, output=folder / name, **TOY
        )
    found = gate.blocked_answer(result)
    return [
        Row(
            f"{name}: converged on them",
            1,
            result.converged and found.method == "held chains",
            0,
            lower_bound=True,
        ),
        Row(name, gate.blocked_share(gate.EVEN), found.population, found.error, 3, control, 0.04),
    ]


def plan(folder):
    return {
        "stopping chains": stopping_on_chains,
        "stopping switches": stopping_on_switches,
        "stopping works": stopping_on_works,
        "stopping toy": partial(stopping_on_a_toy, folder),
        "held toy": partial(refitting_pocket, folder),
        "held control": partial(refitting_pocket, folder, control=True),
    }
