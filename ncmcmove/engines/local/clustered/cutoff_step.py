"""V's copy of the step that OpenMM's pair energies take at their cutoff.

OpenMM cuts Lennard-Jones and Ewald's direct sum off without shifting them. Each step is tiny, but a pocket's
pairs cross the cutoff by the hundred thousand, and that is most of U - V. Dynamics cannot feel a step, so V
climbs it over a thin shell just inside the cutoff.
"""

import math
from typing import NamedTuple

import numpy as np

from ncmcmove.engines.forcefield import ForceField
from ncmcmove.engines.local.jit import formula
from ncmcmove.engines.local.lanes import Lanes, maximum, where

SHELL = 0.02  # nm; a thinner one is closer to the step, but a pair would cross it between two kicks
_COULOMB_SHARE = 0.8  # of the step; the tail that OpenMM leaves out beyond the cutoff cancels the rest


class CutoffStep(NamedTuple):
    inner2: float  # where the shell begins, squared
    push: float  # the force over the distance there, for unit charges
    steric_gain: float  # the factor on Lennard-Jones forces there


def make_step(terms: ForceField, cutoff: float) -> CutoffStep:
    """It is flat unless V's pairs end where the System's do."""
    inner, push, gain = cutoff - SHELL, 0.0, 1.0
    if terms.alpha and terms.cutoff and math.isclose(cutoff, terms.cutoff, rel_tol=1e-5):
        push = 2 * _COULOMB_SHARE * math.erfc(terms.alpha * cutoff) / cutoff / (cutoff**2 - inner**2)
        if terms.switch_distance is None:
            gain = 1 / (1 - (inner / cutoff) ** 6)
    return CutoffStep(*np.array([inner**2, push, gain], np.float32))


@formula
def step_pair(
    r2: Lanes, parameters: tuple[Lanes, Lanes, Lanes], cutoff2: float, step: CutoffStep
) -> tuple[Lanes, Lanes]:
    """What it adds to the energy of a pair within the cutoff, and to the force over the distance."""
    charges, c12, c6 = parameters
    held, extra, last = maximum(r2, step.inner2), step.steric_gain - 1, 1 / (cutoff2 * cutoff2 * cutoff2)
    per_r2 = 1 / held
    per_r6 = per_r2 * per_r2 * per_r2
    steric = (c12 * per_r6 - c6) * per_r6 - (c12 * last - c6) * last
    energy = charges * step.push * (cutoff2 - held) * 0.5 + steric * extra
    force = charges * step.push + (c12 * per_r6 * 2 - c6) * per_r6 * (6 * per_r2) * extra
    return energy, where(r2 > step.inner2, force, 0)
