"""Nonbonded forces on the mobile atoms: from each other, from frozen atoms, and from the mesh."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.geometry import Cell, dot, load_vectors, nearest_image, store_vectors
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import (
    Lanes,
    Vectors,
    bits_from_mask,
    inverse_sqrt,
    mask_from_bits,
    spread,
    total,
    vectors,
    where,
)
from ncmcmove.engines.local.memory import gather, load, scatter_add
from ncmcmove.engines.local.mesh import Mesh, far_field
from ncmcmove.engines.local.neighbours import Lists
from ncmcmove.engines.local.potentials import (
    Coulomb,
    Coupling,
    Sterics,
    choose_coupling,
    coulomb,
    faded_pair,
    lennard_jones,
)
from ncmcmove.engines.local.terms import Terms

BARE_COULOMB = Coulomb(*np.array([1e12, 0, 0, 0, 0], np.float32))
BARE_STERICS = Sterics(BARE_COULOMB.cutoff2, False, *np.array([0, 0, 1e36, 0, 0], np.float32))


class MobilePairs(NamedTuple):
    """Every pair of mobile atoms. The alchemical atoms come first."""

    n_alchemical: int
    charges: Floats  # scaled so that a product of two, over nm, is in kJ/mol
    rows: Ints  # each atom's row of `sterics`
    sterics: Floats  # (rows, blocks, c12 c6, lanes)
    interacts: Ints  # (atoms, blocks): a bit for each later atom that is not excluded
    alchemical: Ints  # (blocks,): a bit for each alchemical atom


class Forms(NamedTuple):
    mobile_coulomb: Coulomb
    frozen_coulomb: Coulomb
    sterics: Sterics
    cell: Cell


class Blocks(NamedTuple):
    """The mobile atoms as (blocks, x y z, lanes)."""

    x: Floats
    f: Floats


class LambdaStep(NamedTuple):
    """Couplings of an alchemical atom to the rest, and to other alchemical atoms."""

    before: Coupling
    after: Coupling
    before_within: Coupling
    after_within: Coupling
    blend: float


@formula
def _add_force(f: Floats, atom: int, force: Vectors) -> None:
    fx, fy, fz = total(force)
    f[atom, 0] += fx
    f[atom, 1] += fy
    f[atom, 2] += fz


@formula
def _from_frozen(lists: Lists, forms: Forms, atom: int, here: Vectors) -> tuple[Lanes, Vectors]:
    energy, force = spread(0), vectors(0, 0, 0)
    for block in range(atom * lists.capacity, atom * lists.capacity + lists.lengths[atom]):
        d = here - load_vectors(lists.pairs, block, 0)
        r2 = dot(d, d)
        per_r = inverse_sqrt(r2)
        charges = load(lists.pairs, (block, 3, 0))
        c12, c6 = load(lists.pairs, (block, 4, 0)), load(lists.pairs, (block, 5, 0))
        electric, electric_force = coulomb(r2, per_r, forms.frozen_coulomb)
        steric, steric_force = lennard_jones(r2, per_r, c12, c6, forms.sterics)
        near = r2 < forms.sterics.cutoff2
        energy += where(near, charges * electric + steric, 0)
        force += d * where(near, charges * electric_force + steric_force, 0)
    return energy, force


@formula
def _from_mobile(
    pairs: MobilePairs, forms: Forms, blocks: Blocks, wrap: bool, atom: int, here: Vectors
) -> tuple[Lanes, Vectors]:
    energy, force = spread(0), vectors(0, 0, 0)
    row, charge = pairs.rows[atom], pairs.charges[atom]
    for block in range((atom + 1) >> 4, len(blocks.x)):
        d = here - load_vectors(blocks.x, block, 0)
        if wrap:
            d = nearest_image(d, forms.cell)
        r2 = dot(d, d)
        per_r = inverse_sqrt(r2)
        present = mask_from_bits(pairs.interacts[atom, block]) & (r2 < forms.mobile_coulomb.cutoff2)
        charges = charge * load(pairs.charges, (block << 4,))
        electric, electric_force = coulomb(r2, per_r, forms.mobile_coulomb)
        pair_energy, pair_force = charges * electric, charges * electric_force
        near = r2 < forms.sterics.cutoff2
        if bits_from_mask(near):
            c12, c6 = load(pairs.sterics, (row, block, 0, 0)), load(pairs.sterics, (row, block, 1, 0))
            steric, steric_force = lennard_jones(r2, per_r, c12, c6, forms.sterics)
            pair_energy += where(near, steric, 0)
            pair_force += where(near, steric_force, 0)
        energy += where(present, pair_energy, 0)
        push = d * where(present, pair_force, 0)
        force += push
        store_vectors(blocks.f, block, load_vectors(blocks.f, block, 0) - push)
    return energy, force


@formula
def plain_atoms(
    pairs: MobilePairs,
    forms: Forms,
    lists: Lists,
    mesh: Mesh,
    blocks: Blocks,
    wrap: bool,
    x: Floats,
    f: Floats,
) -> float:
    """All interactions that involve no alchemical atom."""
    energy = 0.0
    for atom in range(pairs.n_alchemical, len(pairs.rows)):
        here = vectors(x[atom, 0], x[atom, 1], x[atom, 2])
        frozen, frozen_force = _from_frozen(lists, forms, atom, here)
        mobile, mobile_force = _from_mobile(pairs, forms, blocks, wrap, atom, here)
        own, force = frozen + mobile, frozen_force + mobile_force
        if len(mesh.potential):
            potential, gradient = far_field(mesh, x[atom, 0], x[atom, 1], x[atom, 2])
            own += potential * pairs.charges[atom]
            force -= gradient * pairs.charges[atom]
        energy += total(own)
        _add_force(f, atom, force)
    return energy


@kernel
def plain_forces(
    pairs: MobilePairs,
    forms: Forms,
    lists: Lists,
    mesh: Mesh,
    blocks: Blocks,
    wrap: bool,
    x: Floats,
    f: Floats,
) -> None:
    """The same without the energy, which the compiler then leaves out."""
    plain_atoms(pairs, forms, lists, mesh, blocks, wrap, x, f)


@kernel
def plain_forces_and_energy(
    pairs: MobilePairs,
    forms: Forms,
    lists: Lists,
    mesh: Mesh,
    blocks: Blocks,
    wrap: bool,
    x: Floats,
    f: Floats,
) -> float:
    return plain_atoms(pairs, forms, lists, mesh, blocks, wrap, x, f)


@kernel
def alchemical_atoms(
    pairs: MobilePairs,
    forms: Forms,
    lists: Lists,
    mesh: Mesh,
    blocks: Blocks,
    wrap: bool,
    x: Floats,
    f: Floats,
    step: LambdaStep,
) -> tuple[float, float]:
    """The alchemical atoms' energy after a lambda step, and the step's work."""
    total_energy = total_work = 0.0
    for atom in range(pairs.n_alchemical):
        here, row, charge = vectors(x[atom, 0], x[atom, 1], x[atom, 2]), pairs.rows[atom], pairs.charges[atom]
        energy, work, force = spread(0), spread(0), vectors(0, 0, 0)

        for block in range(atom * lists.capacity, atom * lists.capacity + lists.lengths[atom]):
            d = here - load_vectors(lists.pairs, block, 0)
            r2 = dot(d, d)
            parameters = (
                load(lists.pairs, (block, 3, 0)),
                load(lists.pairs, (block, 4, 0)),
                load(lists.pairs, (block, 5, 0)),
            )
            near, shapes = r2 < forms.sterics.cutoff2, (forms.frozen_coulomb, forms.sterics)
            pair = faded_pair(r2, near, parameters, shapes, step.before, step.after, step.blend)
            energy, work, force = energy + pair[0], work + pair[1], force + d * pair[2]

        for block in range((atom + 1) >> 4, len(blocks.x)):
            d = here - load_vectors(blocks.x, block, 0)
            if wrap:
                d = nearest_image(d, forms.cell)
            parameters = (
                charge * load(pairs.charges, (block << 4,)),
                load(pairs.sterics, (row, block, 0, 0)),
                load(pairs.sterics, (row, block, 1, 0)),
            )
            within = mask_from_bits(pairs.alchemical[block])
            before = choose_coupling(within, step.before_within, step.before)
            after = choose_coupling(within, step.after_within, step.after)
            present, shapes = (
                mask_from_bits(pairs.interacts[atom, block]),
                (forms.mobile_coulomb, forms.sterics),
            )
            pair = faded_pair(dot(d, d), present, parameters, shapes, before, after, step.blend)
            energy, work, force = energy + pair[0], work + pair[1], force + d * pair[2]
            store_vectors(blocks.f, block, load_vectors(blocks.f, block, 0) - d * pair[2])

        if len(mesh.potential):
            potential, gradient = far_field(mesh, x[atom, 0], x[atom, 1], x[atom, 2])
            change = step.after.electrostatics - step.before.electrostatics
            energy += potential * (charge * step.after.electrostatics)
            work += potential * (charge * change)
            force -= gradient * (charge * (step.before.electrostatics + change * step.blend))

        total_energy += total(energy)
        total_work += total(work)
        _add_force(f, atom, force)
    return total_energy, total_work


@kernel
def exceptions(terms: Terms, x: Floats, f: Floats) -> float:
    """Pairs with parameters of their own and no cutoff, such as 1-4 pairs."""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        d = gather(x, atoms, (block, 0, 0)) - gather(x, atoms, (block, 1, 0))
        r2 = dot(d, d)
        per_r = inverse_sqrt(r2)
        electric = load(values, (block, 0, 0)) * per_r
        steric, force = lennard_jones(
            r2, per_r, load(values, (block, 1, 0)), load(values, (block, 2, 0)), BARE_STERICS
        )
        energy += electric + steric
        push = d * (force + electric * per_r * per_r)
        scatter_add(f, atoms, (block, 0, 0), push)
        scatter_add(f, atoms, (block, 1, 0), -push)
    return 1.0 * total(energy)


@kernel
def faded_exceptions(terms: Terms, x: Floats, f: Floats, step: LambdaStep) -> tuple[float, float]:
    atoms, values = terms
    energy, work = spread(0), spread(0)
    for block in range(len(atoms)):
        d = gather(x, atoms, (block, 0, 0)) - gather(x, atoms, (block, 1, 0))
        parameters = load(values, (block, 0, 0)), load(values, (block, 1, 0)), load(values, (block, 2, 0))
        within = load(values, (block, 3, 0)) > 0
        before = choose_coupling(within, step.before_within, step.before)
        after = choose_coupling(within, step.after_within, step.after)
        everywhere, shapes = mask_from_bits(0xFFFF), (BARE_COULOMB, BARE_STERICS)
        pair = faded_pair(dot(d, d), everywhere, parameters, shapes, before, after, step.blend)
        energy, work = energy + pair[0], work + pair[1]
        scatter_add(f, atoms, (block, 0, 0), d * pair[2])
        scatter_add(f, atoms, (block, 1, 0), -d * pair[2])
    return 1.0 * total(energy), 1.0 * total(work)


@kernel
def mesh_exclusions(
    terms: Terms, form: Coulomb, x: Floats, f: Floats, step: LambdaStep
) -> tuple[float, float]:
    """Takes back what the mesh gave to excluded pairs of a mobile and a frozen atom."""
    atoms, values = terms
    energy, work = spread(0), spread(0)
    for block in range(len(atoms)):
        charges, faded = load(values, (block, 0, 0)), load(values, (block, 1, 0)) > 0
        d = gather(x, atoms, (block, 0, 0)) - gather(x, atoms, (block, 1, 0))
        r2 = dot(d, d)
        per_r = inverse_sqrt(r2)
        inside, inside_force = coulomb(r2, spread(0), form)
        smooth = charges * where(r2 < form.cutoff2, inside, -per_r)
        force = charges * where(r2 < form.cutoff2, inside_force, -per_r * per_r * per_r)
        before, after = (
            where(faded, step.before.electrostatics, 1),
            where(faded, step.after.electrostatics, 1),
        )
        energy, work = energy + smooth * after, work + smooth * (after - before)
        scatter_add(f, atoms, (block, 0, 0), d * (force * (before + (after - before) * step.blend)))
    return 1.0 * total(energy), 1.0 * total(work)
