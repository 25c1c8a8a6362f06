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


def cis_share(count=1_000_000):
    """By importance sampling, with the bond, its angle and the tether drawn from their own Gaussians."""
    rng = np.random.default_rng(0)
    length = rng.normal(np.hypot(0.14, 0.05), np.sqrt(KT / 3e4), count)
    slant = rng.normal(np.arctan2(0.14, 0.05), np.sqrt(KT / 250), count)
    angle, far = rng.uniform(0, 2 * np.pi, count), rng.normal(FAR, np.sqrt(KT / 2 / TETHER), (count, 3))
    reach = length * np.sin(slant)
    rotor = np.column_stack([reach * np.cos(angle), reach * np.sin(angle), 0.15 + length * np.cos(slant)])
    energy = sum(height * (1 + np.cos(n * angle - phase)) for n, phase, height in TERMS)
    energy += _COULOMB * CHARGE**2 / np.linalg.norm(far - rotor, axis=1)
    weights, cis = length * reach * np.exp(-(energy - energy.min()) / KT), np.cos(angle) > 0
    share = np.average(cis, weights=weights)
    return Estimate(share, np.linalg.norm(weights * (cis - share)) / weights.sum())
