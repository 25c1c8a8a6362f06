"""The shapes of the pair potentials, which follow from the System's nonbonded method and the box."""

import math

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.forcefield import SOFT_CHARGE_SIGMA2, ForceField
from ncmcmove.engines.local.geometry import Cell
from ncmcmove.engines.local.mesh import short_range
from ncmcmove.engines.local.pairs import Forms
from ncmcmove.engines.local.potentials import Coulomb, Sterics
from ncmcmove.moves.protocol import ELECTROSTATICS, STERICS, TORSIONS, Protocol

NO_CUTOFF = 500.0  # nm


def make_forms(
    terms: ForceField, box: Floats | None, ewald_cutoff: float, soft_charges: bool = False
) -> Forms:
    cutoff = terms.cutoff or NO_CUTOFF
    half_box = NO_CUTOFF if box is None else float(box.diagonal().min()) / 2
    cutoff = min(cutoff, half_box, ewald_cutoff if terms.ewald else math.inf)
    if terms.ewald:
        assert box is not None
        mobile, frozen = _lattice_sum(half_box, float(box.diagonal().prod())), short_range(cutoff)
    else:
        mobile = frozen = _reaction_field(cutoff, terms.dielectric if terms.cutoff else None)

    start = terms.switch_distance
    switch = (start, 1 / (cutoff - start)) if start is not None and start < cutoff else None
    numbers = np.array(
        [cutoff**2, *(switch or (0, 0)), cutoff**6, cutoff**-6, soft_charges * SOFT_CHARGE_SIGMA2], np.float32
    )
    sterics = Sterics(numbers[0], switch is not None, *numbers[1:])
    cell = np.zeros(9) if box is None else np.concatenate([box[np.tril_indices(3)], 1 / box.diagonal()])
    return Forms(mobile, frozen, sterics, Cell(*cell.astype(np.float32)))


def _reaction_field(cutoff: float, dielectric: float | None) -> Coulomb:
    k = 0.0 if dielectric is None else (dielectric - 1) / (2 * dielectric + 1) / cutoff**3
    shift = 0.0 if cutoff == NO_CUTOFF else -1 / cutoff - k * cutoff**2
    return Coulomb(*np.array([cutoff**2, shift, k, 0, 0], np.float32))


def _lattice_sum(cutoff: float, volume: float) -> Coulomb:
    """Ewald's pair potential averaged over directions, 1/r + 2 pi r^2 / 3V, bent to end smoothly."""
    c2 = 2 * math.pi / (3 * volume)
    c6 = (cutoff**-3 - 2 * c2) / (6 * cutoff**4)
    return Coulomb(
        *np.array([cutoff**2, -1 / cutoff - c2 * cutoff**2 - c6 * cutoff**6, c2, 0, c6], np.float32)
    )


def schedule(protocol: Protocol, packed_lambdas: bytes) -> tuple[Floats, Floats]:
    """A leg's couplings and memories, as the kernels read them. Bytes can be a cache's key."""
    lambdas = np.frombuffer(packed_lambdas).reshape(-1, 3)
    sterics, charges = lambdas[:, STERICS], lambdas[:, ELECTROSTATICS]
    scale, softness = (
        sterics**protocol.softcore_a,
        protocol.softcore_alpha * (1 - sterics) ** protocol.softcore_b,
    )
    on = np.ones(len(lambdas))
    within = (scale, softness) if protocol.annihilate_sterics else (on, 0 * on)
    charges_within = charges**2 if protocol.annihilate_electrostatics else on
    columns = [scale, softness, charges, *within, charges_within, lambdas[:, TORSIONS]]
    return np.column_stack(columns).astype(np.float32), protocol.memories(len(lambdas) - 2)
