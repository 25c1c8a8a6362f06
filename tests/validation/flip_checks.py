"""A flip's balance to within a point, which a chain's own noise would hide."""

from contextlib import nullcontext
from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

import ncmcmove as nm

from helpers import toys
from helpers.harness import LIMIT, estimate, plain_monte_carlo, without_the_correction
from helpers.toys import KT
from validation.checks import TOY_SWITCH
from validation.rows import Row

BOND, TURNED, ATTEMPTS = (8, 9), [10, 11], 16


def _chance_of_cis(context, x):
    """Exactly, given that the positions are either these or the same with a rigid half-turn."""
    pivot, axis, twin = x[BOND[1]], x[BOND[1]] - x[BOND[0]], x.copy()
    twin[TURNED] = Rotation.from_rotvec(np.pi * axis / np.linalg.norm(axis)).apply(x[TURNED] - pivot) + pivot
    as_it_is = expit((toys.energy_of(context, twin) - toys.energy_of(context, x)) / KT)
    return as_it_is if toys.pocket_observables(x)["rotor cis"] else 1 - as_it_is


def _is_cis(attempt):
    return abs((attempt.end if attempt.outcome == "accepted" else attempt.start)[0]) < 90


def against_exact_odds(starts, corrected=True, seed=7):
    """Flips begin from samples of plain Monte Carlo. Both sides share those, so slow noise cancels."""
    model, exact, found = toys.pocket("ewald"), [], []
    context, move = toys.reference_context(model), nm.FlipMove(bond=BOND)
    options = {"temperature": "300 K", "engine": "local", "threads": 1, "seed": seed, **TOY_SWITCH}
    provider = nm.MoveProvider(model.topology, model.system, move, **options)
    with nullcontext() if corrected else without_the_correction():
        for x in islice(plain_monte_carlo("ewald", seed=seed), starts):
            exact.append(_chance_of_cis(context, x))
            context.setPositions(x)
            found.append(np.mean([_is_cis(each) for each in provider.attempt_many(context, ATTEMPTS)]))
    known, gap = estimate(exact).mean, estimate(np.subtract(found, exact))
    options = {"largest_error": 0.01 / LIMIT} if corrected else {"control": True}
    name = "local: the rotor's cis after flips" + ", with no correction" * (not corrected)
    return [Row(name, known, known + gap.mean, gap.error, **options)]
