"""A charged rotor, and a tethered charge beyond its pocket. Its place sets both the rotor's odds and Z."""

import numpy as np

from helpers.harness import Estimate
from helpers.remainder import FAR, with_a_far_atom
from helpers.toys import KT

TERMS = (2, np.pi, 10), (1, np.pi, 5)
TETHER, CHARGE = 125.0, 0.9
_COULOMB = 138.935456


def model():
    toy, far = with_a_far_atom(TERMS, TETHER)
    for atom in 3, far:
        toy.nonbonded.setParticleParameters(atom, CHARGE, 0.26, 0)
    return toy.model()


def _weighted_draws(count=1_000_000):
    """With the bond, its angle and the tether from their own Gaussians: weights, Coulomb in kT, and cis."""
    rng = np.random.default_rng(0)
    length = rng.normal(np.hypot(0.14, 0.05), np.sqrt(KT / 3e4), count)
    slant = rng.normal(np.arctan2(0.14, 0.05), np.sqrt(KT / 250), count)
    angle, far = rng.uniform(0, 2 * np.pi, count), rng.normal(FAR, np.sqrt(KT / 2 / TETHER), (count, 3))
    reach = length * np.sin(slant)
    rotor = np.column_stack([reach * np.cos(angle), reach * np.sin(angle), 0.15 + length * np.cos(slant)])
    energy = sum(height * (1 + np.cos(n * angle - phase)) for n, phase, height in TERMS)
    coulomb = _COULOMB * CHARGE**2 / np.linalg.norm(far - rotor, axis=1)
    energy += coulomb
    return length * reach * np.exp(-(energy - energy.min()) / KT), coulomb / KT, np.cos(angle) > 0


def log_z_from(charges):
    """From where the rotor has only that share of its charge."""
    weights, coulomb, _ = _weighted_draws()
    earlier = weights * np.exp((1 - charges) * coulomb)
    error = np.linalg.norm(weights / weights.sum() - earlier / earlier.sum())
    return Estimate(np.log(weights.sum() / earlier.sum()), error)


def cis_share():
    weights, _, cis = _weighted_draws()
    share = np.average(cis, weights=weights)
    return Estimate(share, np.linalg.norm(weights * (cis - share)) / weights.sum())
