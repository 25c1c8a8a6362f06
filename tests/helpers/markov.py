"""Markov chains of states, whose populations are known."""

import numpy as np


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


def gaussian_works(energies, dissipation, count, seed, memory=0.0, lost=0.0):
    """Switches between all states, which obey Crooks' relation. `dissipation` is in kT, by length.

    `memory` correlates each switch with the last. Of those to a higher state number, a share `lost` ends
    elsewhere, as if only that much of the first state led to the second.
    """
    from scipy.signal import lfilter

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
