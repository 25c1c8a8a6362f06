"""The terms that name their atoms, which both ways of finding nonbonded pairs share."""

from typing import NamedTuple

from numba import float32

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.local import bonded, pairs
from ncmcmove.engines.local.holds import Holds, held
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.pairs import LambdaStep
from ncmcmove.engines.local.potentials import Coupling
from ncmcmove.engines.local.terms import Terms

OK, BLEW_UP, LEFT_REGION, LIST_FULL = range(4)
# A row of couplings: three for pairs across the alchemical boundary, three for pairs within, and one more.
ACROSS, WITHIN, TORSIONS = 0, 3, 6


class Listed(NamedTuple):
    """Atoms are numbered locally: alchemical, other mobile, then frozen ones that share a term with those."""

    bonds: Terms
    angles: Terms
    torsions: Terms
    faded_torsions: Terms
    impropers: Terms
    cmaps: Terms
    cmap_splines: Floats
    exceptions: Terms
    faded_exceptions: Terms
    virtual_sites: Terms
    stiff_share: float = 1.0  # of a time step, for which the stiff terms kick at once


@formula
def _coupling(couplings: Floats, row: int, column: int) -> Coupling:
    return Coupling(couplings[row, column], couplings[row, column + 1], couplings[row, column + 2])


@formula
def lambda_step(couplings: Floats, row: int, blend: float) -> LambdaStep:
    return LambdaStep(
        _coupling(couplings, row, ACROSS),
        _coupling(couplings, row + 1, ACROSS),
        _coupling(couplings, row, WITHIN),
        _coupling(couplings, row + 1, WITHIN),
        float32(blend),
    )


@kernel
def stiff_forces(terms: Listed, x: Floats, f: Floats) -> float:
    """The terms that take substeps. `f` must hold no other force yet."""
    energy = bonded.bonds(terms.bonds, x, f) + bonded.angles(terms.angles, x, f)
    energy += bonded.impropers(terms.impropers, x, f)
    if terms.stiff_share != 1:
        for atom in range(len(f)):
            for axis in range(4):
                f[atom, axis] *= float32(terms.stiff_share)
    return energy


@kernel
def listed_forces(
    terms: Listed,
    holds: Holds,
    x: Floats,
    f: Floats,
    scratch: Floats,
    couplings: Floats,
    row: int,
    blend: float,
) -> tuple[float, float]:
    """The energy after a lambda step, and the step's work."""
    energy = stiff_forces(terms, x, f) + bonded.torsions(terms.torsions, x, f, 1.0)
    energy += bonded.cmaps(terms.cmaps, terms.cmap_splines, x, f, scratch)
    energy += held(holds, x, f) + pairs.exceptions(terms.exceptions, x, f)
    faded, work = pairs.faded_exceptions(terms.faded_exceptions, x, f, lambda_step(couplings, row, blend))
    before, after = couplings[row, TORSIONS], couplings[row + 1, TORSIONS]
    torsions = bonded.torsions(terms.faded_torsions, x, f, before + (after - before) * blend)
    return energy + faded + torsions * after, work + torsions * (after - before)
