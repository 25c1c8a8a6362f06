"""A charged rotor, and a tethered charge beyond its pocket. Its place sets both the rotor's odds and Z."""

import numpy as np

from helpers import torsion_only
from helpers.harness import Estimate
from helpers.toys import KT

TERMS = (2, np.pi, 10), (1, np.pi, 5)
FAR, TETHER, CHARGE = np.array((1.4, 0, 0.2)), 125.0, 0.9
_COULOMB = 138.935456


def model():
    toy = torsion_only.builder(TERMS)
    toy.restrain(toy.residue("ENV", [("C1", (0, 0.5, 0.2), 0.0)]), 1000)
    (far,) = toy.residue("ENV", [("C1", FAR, 0.0)])
    toy.restrain([far], TETHER)
    for atom in range(far + 1):
        toy.nonbonded.setParticleParameters(atom, CHARGE * (atom in (3, far)), 0.26, 0)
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
