"""Pair potentials. Each gives the energy, and the force divided by the distance."""

from typing import NamedTuple

from ncmcmove.engines.forcefield import SOFT_CORE_SIGMA6
from ncmcmove.engines.local.jit import formula
from ncmcmove.engines.local.lanes import Lanes, Mask, absolute, bits_from_mask, inverse_sqrt, maximum, where

CLOSEST_SQUARED = 1e-6  # faded atoms pass through others


class Coulomb(NamedTuple):
    """1/r + c0 + c2 r^2 + c4 r^4 + c6 r^6, which vanishes at the cutoff."""

    cutoff2: float
    c0: float
    c2: float
    c4: float
    c6: float


class Sterics(NamedTuple):
    """Lennard-Jones goes to zero at the cutoff by OpenMM's switching function, or else by a shift."""

    cutoff2: float
    switched: bool
    switch_start: float
    per_switch_width: float
    cutoff6: float
    per_cutoff6: float
    charge_sigma2: float  # of soft-core charges, or 0


class Coupling(NamedTuple):
    """How strongly a pair acts at one lambda."""

    sterics: float
    softness: float
    electrostatics: float


@formula
def coulomb(r2: Lanes, per_r: Lanes, form: Coulomb) -> tuple[Lanes, Lanes]:
    energy = per_r + form.c0 + r2 * (form.c2 + r2 * (form.c4 + r2 * form.c6))
    return energy, per_r * per_r * per_r - (2 * form.c2 + r2 * (4 * form.c4 + r2 * (6 * form.c6)))


@formula
def switched(energy: Lanes, force: Lanes, r2: Lanes, per_r: Lanes, form: Sterics) -> tuple[Lanes, Lanes]:
    t = maximum(r2 * per_r - form.switch_start, 0) * form.per_switch_width
    switch = 1 + t * t * t * (-10 + t * (15 - 6 * t))
    slope = t * t * (-30 + t * (60 - 30 * t)) * form.per_switch_width
    return energy * switch, force * switch - energy * slope * per_r


@formula
def lennard_jones(r2: Lanes, per_r: Lanes, c12: Lanes, c6: Lanes, form: Sterics) -> tuple[Lanes, Lanes]:
    per_r2 = per_r * per_r
    per_r6 = per_r2 * per_r2 * per_r2
    energy, force = (c12 * per_r6 - c6) * per_r6, (c12 * per_r6 * 2 - c6) * per_r6 * (6 * per_r2)
    if form.switched:
        return switched(energy, force, r2, per_r, form)
    return energy - (c12 * form.per_cutoff6 - c6) * form.per_cutoff6, force


@formula
def soft_core(
    r2: Lanes, per_r: Lanes, c12: Lanes, c6: Lanes, padding: Lanes, form: Sterics
) -> tuple[Lanes, Lanes]:
    """Lennard-Jones with r^6 + padding in the place of r^6."""
    per_r6 = 1 / (r2 * r2 * r2 + padding)
    energy, force = (c12 * per_r6 - c6) * per_r6, (c12 * per_r6 * 2 - c6) * per_r6 * per_r6 * (6 * r2 * r2)
    if form.switched:
        return switched(energy, force, r2, per_r, form)
    per_cutoff6 = 1 / (form.cutoff6 + padding)
    return energy - (c12 * per_cutoff6 - c6) * per_cutoff6, force


@formula
def softened(r2: Lanes, per_r: Lanes, softness: Lanes, form: Sterics) -> tuple[Lanes, Lanes]:
    """What turns 1/r into 1/sqrt(r^2 + padding), tapered to nothing at the cutoff."""
    per_soft, taper = inverse_sqrt(r2 + softness * form.charge_sigma2), maximum(1 - r2 / form.cutoff2, 0)
    gap, slope = per_soft - per_r, per_soft * per_soft * per_soft - per_r * per_r * per_r
    return gap * taper * taper, taper * (slope * taper + gap * (4 / form.cutoff2))


@formula
def faded_pair(
    r2: Lanes,
    present: Mask,
    parameters: tuple[Lanes, Lanes, Lanes],
    forms: tuple[Coulomb, Sterics],
    before: Coupling,
    after: Coupling,
    blend: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """The energy after a lambda step, the step's work, and the force, `blend` of the way through it."""
    charges, c12, c6 = parameters
    r2 = maximum(r2, CLOSEST_SQUARED)
    per_r = inverse_sqrt(r2)

    electric, force = coulomb(r2, per_r, forms[0])
    charges = where(present & (r2 < forms[0].cutoff2), charges, 0)
    change = after.electrostatics - before.electrostatics
    energy, work = charges * electric * after.electrostatics, charges * electric * change
    force *= charges * (before.electrostatics + change * blend)

    near = present & (r2 < forms[1].cutoff2)
    if not bits_from_mask(near):
        return energy, work, force

    was, now = charges * before.electrostatics, charges * after.electrostatics
    acting = absolute(was * before.softness + now * after.softness) > 0
    if forms[1].charge_sigma2 > 0 and bits_from_mask(near & acting):
        old, old_force = softened(r2, per_r, before.softness, forms[1])
        new, new_force = softened(r2, per_r, after.softness, forms[1])
        energy, work = energy + new * now, work + new * now - old * was
        force += old_force * was * (1 - blend) + new_force * now * blend

    sigma6 = where(c6 > 0, c12 / c6, SOFT_CORE_SIGMA6)
    old, old_force = soft_core(r2, per_r, c12, c6, sigma6 * before.softness, forms[1])
    new, new_force = soft_core(r2, per_r, c12, c6, sigma6 * after.softness, forms[1])
    energy += where(near, new * after.sterics, 0)
    work += where(near, new * after.sterics - old * before.sterics, 0)
    force += where(near, old_force * before.sterics * (1 - blend) + new_force * after.sterics * blend, 0)
    return energy, work, force


@formula
def choose_coupling(same_group: Mask, within: Coupling, across: Coupling) -> Coupling:
    return Coupling(
        where(same_group, within.sterics, across.sterics),
        where(same_group, within.softness, across.softness),
        where(same_group, within.electrostatics, across.electrostatics),
    )
