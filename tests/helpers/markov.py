"""Markov chains of states, whose populations are known."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit


def _held(draws, fresh):
    return np.take_along_axis(draws, np.maximum.accumulate(fresh * np.arange(draws.shape[1]), axis=1), axis=1)


def markov_chains(populations, rate, length, count, seed, starts=0):
    """At each step, with probability `rate`, the state is drawn afresh."""
    rng = np.random.default_rng(seed)
    draws = rng.choice(len(populations), (count, length), p=populations)
    draws[:, 0] = starts
    return _held(draws, rng.random((count, length)) < rate)


def gated_chains(shares, rate, gate_rate, length, count, seed):
    """The chains and their gates. A gate is open half the time, and picks the share of state 1."""
    rng = np.random.default_rng(seed)
    gates = markov_chains((0.5, 0.5), gate_rate, length, count, rng, rng.integers(2, size=count))
    draws = (rng.random(gates.shape) < np.take(shares, gates)).astype(int)
    return _held(draws, rng.random(gates.shape) < rate), gates


def drifting_chains(energy, pull, memory, rate, length, count, seed):
    """The chains, their pockets, and the true share of state 1.

    A pocket is a normal variable that forgets over `memory` steps, and adds `pull` times itself to that
    state's energy. All start alike, as chains from one structure do.
    """
    rng, kept = np.random.default_rng(seed), np.exp(-1 / memory)
    kicks = np.sqrt(1 - kept**2) * rng.standard_normal((count, length))
    kicks[:, 0] = rng.standard_normal()
    pockets = lfilter([1], [1, -kept], kicks)
    draws = (rng.random(pockets.shape) < expit(-energy - pull * pockets)).astype(int)
    draws[:, 0] = np.arange(count) % 2
    points, weights = np.polynomial.hermite_e.hermegauss(40)
    truth = weights @ expit(-energy - pull * points) / weights.sum()
    return _held(draws, rng.random(pockets.shape) < rate), pockets, truth


def chains_among_rotamers(energy, pulls, memories, rate, length, count, seed):
    """The chains, each side chain's rotamers in them, and the true share of state 1.

    A side chain forgets its rotamer over `memories` steps, which adds or takes its pull from that state's
    energy. All chains start alike, as those from one structure do.
    """
    rng = np.random.default_rng(seed)
    rotamers = np.array(
        [markov_chains((0.5, 0.5), 1 / each, length, count, rng, rng.integers(2)) for each in memories]
    )
    draws = (rng.random((count, length)) < expit(-energy - np.tensordot(pulls, 2 * rotamers - 1, 1))).astype(
        int
    )
    draws[:, 0] = np.arange(count) % 2
    truth = expit(-energy - rng.choice((-1, 1), (50_000, len(pulls))) @ pulls).mean()
    return _held(draws, rng.random(draws.shape) < rate), rotamers, truth


def switching_chains(energies, gates, dissipation, attempts, count, seed):
    """NCMC chains whose works obey Crooks' relation. Returns their frames, and each attempt's columns.

    `energies` has a row for each value of `gates`, which has one for each chain and iteration. A change of
    gate draws the state afresh, so the gate is as likely in either position. `dissipation` is in kT.
    The columns are start, end, cost and correction, each by chain, iteration and attempt.
    """
    rng, energies = np.random.default_rng(seed), np.asarray(energies)
    states, shape = energies.shape[1], (*gates.shape, attempts)
    # Both parts of the work dissipate, so that the pair obeys the relation as stages 1 and 2 need.
    noise = dissipation + np.sqrt(2 * dissipation) * rng.standard_normal(shape)
    corrections, tests = 0.08 + 0.4 * rng.standard_normal(shape), rng.standard_exponential((2, *shape))
    steps, fresh = (
        rng.integers(1, states, shape),
        np.argmin(energies[gates] - rng.gumbel(size=(*gates.shape, states)), axis=2),
    )
    frames, columns = np.zeros(gates.shape, int), np.zeros((4, *shape))
    here = np.arange(count) % states
    for iteration, gate in enumerate(gates.T):
        here = np.where(gate != gates[:, max(iteration - 1, 0)], fresh[:, iteration], here)
        for k in range(attempts):
            at = np.s_[:, iteration, k]
            end = (here + steps[at]) % states
            cost = energies[gate, end] - energies[gate, here] + noise[at]
            correction = np.where(cost <= tests[0][at], corrections[at], np.nan)
            columns[:, :, iteration, k] = here, end, cost, correction
            here = np.where(correction <= tests[1][at], end, here)
        frames[:, iteration] = here
    return frames, columns


def gaussian_works(energies, dissipation, count, seed, memory=0.0, lost=0.0):
    """Switches between all states, which obey Crooks' relation. `dissipation` is in kT, by length.

    `memory` correlates each switch with the last. Of those to a higher state number, a share `lost` ends
    elsewhere, as if only that much of the first state led to the second.
    """
    from ncmcmove.analysis.held import BLOCKS, Works

    rng, rows = np.random.default_rng(seed), []
    for start, end in zip(*np.nonzero(1 - np.eye(len(energies))), strict=True):
        for steps, mean in dissipation.items():
            # The first draws are dropped, since the filter starts from rest.
            noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count + 200))[200:]
            work = energies[end] - energies[start] + mean + np.sqrt(2 * mean) * noise
            work += np.sign(end - start) * np.log(1 - lost)
            work[(rng.random(count) < lost) & (end > start)] = np.inf
            labels = np.tile([start, end, steps], (count, 1))
            rows.append(np.column_stack([np.arange(count) * BLOCKS // count, labels, work]))
    table = np.vstack(rows)
    return Works(*table[:, :4].T.astype(int), table[:, 4])
