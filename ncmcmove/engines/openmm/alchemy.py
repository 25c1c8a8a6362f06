"""Builds the System that a switch runs on.

openmmtools' factory fades the NonbondedForce and implicit solvent. What it refuses or silently leaves on is
handled here: custom nonbonded forces, virtual sites, 1-4 pairs, and torsions of any form.
"""

import contextlib
import copy
import io
import logging
import re
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain
from ncmcmove.engines.base import Alchemy
from ncmcmove.engines.forcefield import SOFT_CHARGE_SIGMA2, SOFT_CORE_SIGMA6, ForceField, Table, has_energy
from ncmcmove.moves.protocol import Protocol

LAMBDAS = "lambda_sterics", "lambda_electrostatics", "lambda_torsions"

# Force groups. The second is costly, and is evaluated twice only when the charges change.
STATIC, CHARGES, OTHER_LAMBDAS = range(3)

_RESERVED = r"\b(?:lambda|softcore)_"
_FOR_THE_FACTORY = openmm.NonbondedForce, openmm.GBSAOBCForce, openmm.CustomGBForce


def alchemical_system(
    structure: Structure, terms: ForceField, alchemy: Alchemy, masses: Floats
) -> openmm.System:
    """Atoms of mass zero in `masses` stand still."""
    source, faded = structure.system, set(alchemy.atoms.tolist())
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*source.getDefaultPeriodicBoxVectors())
    for mass in masses.tolist():
        system.addParticle(mass)
    others = []
    for index, original in enumerate(source.getForces()):
        if not has_energy(original):
            continue
        force = _with_own_names(original)
        if isinstance(force, openmm.NonbondedForce):
            _prepare_nonbonded(force, faded)
        if isinstance(force, _FOR_THE_FACTORY):
            system.addForce(force)
        elif isinstance(force, openmm.CustomNonbondedForce):
            others += _split_custom_nonbonded(force, faded, alchemy.protocol, terms.custom_sterics.get(index))
        else:
            others.append(force)

    system = _through_the_factory(system, faded, alchemy.protocol, terms.ewald)
    if alchemy.protocol.soft_charges and any(value < 1 for _, value in alchemy.protocol.sterics):
        others += [
            _soft_charges(force, terms, alchemy)
            for force in source.getForces()
            if isinstance(force, openmm.NonbondedForce)
        ]
    for force in *others, *_pair_forces(terms, alchemy, structure.box), *_torsion_forces(terms, alchemy):
        system.addForce(force)
    for force in system.getForces():
        count = force.getNumGlobalParameters() if hasattr(force, "getNumGlobalParameters") else 0
        used = {force.getGlobalParameterName(k) for k in range(count)}.intersection(LAMBDAS)
        force.setForceGroup(
            STATIC if not used else CHARGES if used == {"lambda_electrostatics"} else OTHER_LAMBDAS
        )

    moving = masses[structure.constraints[:, 0]] > 0
    for pair, length in zip(
        structure.constraints[moving].tolist(), structure.constraint_lengths[moving], strict=True
    ):
        system.addConstraint(*pair, length)
    for atom, site in _copies_of_sites(source, list(structure.virtual_sites)):
        system.setVirtualSite(atom, site)
    return system


def _with_own_names(force: openmm.Force) -> openmm.Force:
    """A copy. A host that is alchemical itself has parameters named as ours and the factory's are."""
    count = force.getNumGlobalParameters() if hasattr(force, "getNumGlobalParameters") else 0
    if not any(re.match(_RESERVED, force.getGlobalParameterName(k)) for k in range(count)):
        return copy.deepcopy(force)
    return openmm.XmlSerializer.deserialize(
        re.sub(_RESERVED, r"host_\g<0>", openmm.XmlSerializer.serialize(force))
    )


def _prepare_nonbonded(force: openmm.NonbondedForce, faded: set[int]) -> None:
    defaults = {
        force.getGlobalParameterName(k): force.getGlobalParameterDefaultValue(k)
        for k in range(force.getNumGlobalParameters())
    }
    for kind in "Particle", "Exception":  # offsets would not fade, so they become part of the plain values
        get, put = getattr(force, f"get{kind}Parameters"), getattr(force, f"set{kind}Parameters")
        for k in range(getattr(force, f"getNum{kind}ParameterOffsets")()):
            name, row, *scales = getattr(force, f"get{kind}ParameterOffset")(k)
            *atoms, charge, sigma, epsilon = get(row)
            values = np.array([charge._value, sigma._value, epsilon._value]) + defaults[name] * np.array(
                scales
            )
            put(row, *atoms, *values.tolist())
            getattr(force, f"set{kind}ParameterOffset")(k, name, row, 0, 0, 0)
    force.setReciprocalSpaceForceGroup(-1)
    if force.getNonbondedMethod() == force.LJPME:  # which the factory does not know
        force.setNonbondedMethod(force.PME)
    for k in range(force.getNumExceptions()):
        first, second, *_ = force.getExceptionParameters(k)
        if first in faded or second in faded:
            force.setExceptionParameters(k, first, second, 0.0, 1.0, 0.0)  # `_pair_forces` has these


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Importing openmmtools prints banners, and its factory warns of every atom with no sigma."""
    loggers = [logging.getLogger(name) for name in ("openmmtools", "pymbar")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _through_the_factory(
    system: openmm.System, faded: set[int], protocol: Protocol, ewald: bool
) -> openmm.System:
    with _quietly():
        from openmmtools import alchemy

        region = alchemy.AlchemicalRegion(
            alchemical_atoms=faded,
            annihilate_electrostatics=protocol.annihilate_electrostatics or ewald,
            annihilate_sterics=protocol.annihilate_sterics,
            softcore_alpha=protocol.softcore_alpha,
            softcore_a=protocol.softcore_a,
            softcore_b=protocol.softcore_b,
        )
        # Only these two treatments are the physical System at lambda 1.
        factory = alchemy.AbsoluteAlchemicalFactory(
            alchemical_pme_treatment="exact",
            alchemical_rf_treatment="shifted",
            disable_alchemical_dispersion_correction=True,
            split_alchemical_forces=False,
        )
        system = factory.create_alchemical_system(system, region)
    for index, force in reversed(list(enumerate(system.getForces()))):
        if isinstance(force, openmm.CustomBondForce) and not force.getNumBonds():
            system.removeForce(index)
    return system


def _padding(protocol: Protocol, sterics: str) -> str:
    return f"{protocol.softcore_alpha}*(1-{sterics})^{protocol.softcore_b}"


def _sigma6(c12: Floats, c6: Floats) -> Floats:
    return np.divide(c12, c6, out=np.full(c6.shape, SOFT_CORE_SIGMA6), where=c6 > 0)


def _split_custom_nonbonded(
    force: Any, faded: set[int], protocol: Protocol, known: tuple[Ints, Floats] | None
) -> list[openmm.Force]:
    """The force without its fading pairs, and those pairs with a padded distance in the same expression."""
    kinds, table = known or (np.zeros(force.getNumParticles(), int), np.zeros((1, 1, 2)))
    expression, everything = force.getEnergyFunction(), set(range(force.getNumParticles()))
    force.setUseLongRangeCorrection(False)
    force.addPerParticleParameter("ncmc_tag")  # twice the type, plus one if faded
    for atom, kind in enumerate(kinds.tolist()):
        force.setParticleParameters(atom, [*force.getParticleParameters(atom), 2 * kind + (atom in faded)])

    soft = copy.deepcopy(force)
    soft.addGlobalParameter("lambda_sterics", 1.0)
    sizes = _sigma6(table[..., 0], table[..., 1]).ravel().tolist()
    soft.addTabulatedFunction("ncmc_sigma6", openmm.Discrete2DFunction(len(table), len(table), sizes))
    padded = re.sub(r"\br\b", "ncmc_r", expression).rstrip("; \n")
    soft.setEnergyFunction(
        f"lambda_sterics^{protocol.softcore_a}*ncmc_energy; ncmc_energy={padded}; ncmc_r=(r^6+"
        f"{_padding(protocol, 'lambda_sterics')}*ncmc_sigma6(floor(ncmc_tag1/2),floor(ncmc_tag2/2)))^(1/6)"
    )
    groups = [
        tuple(map(set, force.getInteractionGroupParameters(k)))
        for k in range(force.getNumInteractionGroups())
    ]
    for k in range(len(groups)):
        soft.setInteractionGroupParameters(k, [], [])
    for first, second in groups + [pair[::-1] for pair in groups if pair[0] != pair[1]] or [
        (everything, everything)
    ]:
        soft.addInteractionGroup(first & faded, second if protocol.annihilate_sterics else second - faded)

    flags = "ncmc_tag1-2*floor(ncmc_tag1/2)", "ncmc_tag2-2*floor(ncmc_tag2/2)"
    fades = f"({flags[0]}){'+' if protocol.annihilate_sterics else '-'}({flags[1]})"
    force.setEnergyFunction(f"select({fades},0,ncmc_energy); ncmc_energy={expression}")
    return [force, soft]


def _soft_charges(nonbonded: openmm.NonbondedForce, terms: ForceField, alchemy: Alchemy) -> openmm.Force:
    """The local engine's softening, added to the factory's linear charges: exact PME allows no other."""
    protocol, faded, count = alchemy.protocol, set(alchemy.atoms.tolist()), len(terms.charges)
    cutoff = min(terms.cutoff or 500.0, plain(protocol.cutoff) if terms.ewald else 500.0)
    within = f"lambda_electrostatics^{1 + terms.ewald}" if protocol.annihilate_sterics else "0"
    force = openmm.CustomNonbondedForce(
        f"select(faded1*faded2,{within},lambda_electrostatics)*q1*q2*max(1-r^2/{cutoff**2},0)^2"
        f"*(1/sqrt(r^2+{_padding(protocol, 'lambda_sterics')}*{SOFT_CHARGE_SIGMA2})-1/r)"
    )
    for name in LAMBDAS[:2]:
        force.addGlobalParameter(name, 1.0)
    for name in "q", "faded":
        force.addPerParticleParameter(name)
    for atom, charge in enumerate(terms.charges.tolist()):
        force.addParticle([charge, atom in faded])
    for k in range(nonbonded.getNumExceptions()):
        force.addExclusion(*nonbonded.getExceptionParameters(k)[:2])
    force.addInteractionGroup(faded, set(range(count)))
    force.setNonbondedMethod(min(nonbonded.getNonbondedMethod(), force.CutoffPeriodic))
    force.setCutoffDistance(nonbonded.getCutoffDistance())
    return force


def _bond_force(expression: str, names: str, table: Table) -> list[openmm.Force]:
    force = openmm.CustomBondForce(expression)
    for name in names.split():
        force.addPerBondParameter(name)
    for name in LAMBDAS:
        if name in expression:
            force.addGlobalParameter(name, 1.0)
    for pair, values in zip(table.atoms.tolist(), table.values.tolist(), strict=True):
        force.addBond(*pair, values)
    return [force] if len(table.atoms) else []


def _pair_forces(terms: ForceField, alchemy: Alchemy, box: Floats | None) -> list[openmm.Force]:
    protocol = alchemy.protocol

    def touching(table: Table) -> Table:
        return table.where(np.isin(table.atoms, alchemy.atoms).any(axis=1))

    atoms, values = touching(terms.exceptions)
    within = np.isin(atoms, alchemy.atoms).all(axis=1)
    steric_power = protocol.fade_14 * np.where(within, protocol.annihilate_sterics, 1)
    charge_power = protocol.fade_14 * np.where(within, 2 * protocol.annihilate_electrostatics, 1)
    # CUDA and HIP compile with fast math, where 0^0 is not a number.
    forces = _bond_force(
        f"select(q,lambda_electrostatics^q,1)*charges/r + l^{protocol.softcore_a}*(c12/d-c6)/d;"
        f"d=r^6+{_padding(protocol, 'l')}*sigma6; l=select(s,lambda_sterics,1)",
        "charges c12 c6 sigma6 s q",
        Table(
            atoms, np.column_stack([values, _sigma6(values[:, 1], values[:, 2]), steric_power, charge_power])
        ),
    )
    # Pairs held in custom bond forces are still there, and would count twice.
    forces += _bond_force("-charges/r-c12/r^12+c6/r^6", "charges c12 c6", touching(terms.custom_exceptions))

    if terms.ewald and box is not None and not protocol.annihilate_electrostatics:
        # Scaled charges fade the group's own pairs too, so those are given back, as Ewald averages them.
        potential = f"1/r+{2 * np.pi / (3 * box.diagonal().prod())}*r^2"
        excluded = set(map(tuple, np.sort(touching(terms.exclusions).atoms, axis=1).tolist()))
        pairs = [pair for pair in combinations(alchemy.atoms.tolist(), 2) if pair not in excluded]
        atoms = np.array(pairs, int).reshape(-1, 2)
        own = Table(atoms, terms.charges[atoms].prod(axis=1)[:, None])
        for force in _bond_force(f"(1-lambda_electrostatics^2)*charges*({potential})", "charges", own):
            force.setUsesPeriodicBoundaryConditions(True)
            forces.append(force)
    return forces


def _torsion_forces(terms: ForceField, alchemy: Alchemy) -> list[openmm.Force]:
    atoms, values = terms.torsions.where(alchemy.turns(terms.torsions.atoms))
    waves = ["1"] + [
        f"{wave}({n}*theta)" for n in range(1, values.shape[1] // 2 + 1) for wave in ("cos", "sin")
    ]
    force = openmm.CustomTorsionForce(
        f"(lambda_torsions-1)*({'+'.join(f'c{k}*{w}' for k, w in enumerate(waves))})"
    )
    force.addGlobalParameter("lambda_torsions", 1.0)
    for k in range(len(waves)):
        force.addPerTorsionParameter(f"c{k}")
    for quad, row in zip(atoms.tolist(), values.tolist(), strict=True):
        force.addTorsion(*quad, row)
    return [force] if len(atoms) else []


def _copies_of_sites(system: openmm.System, atoms: list[int]) -> Iterator[tuple[int, openmm.VirtualSite]]:
    """A System owns its sites, and OpenMM offers no copy of them."""
    particles: list[ElementTree.Element] = []
    for atom in atoms:
        if (site := _copy_site(system.getVirtualSite(atom))) is None:
            text = "" if particles else openmm.XmlSerializer.serialize(system)
            particles = particles or ElementTree.fromstring(text).findall("Particles/Particle")
            site = _symmetry_site(particles[atom][0])
        yield atom, site


def _symmetry_site(stored: ElementTree.Element) -> openmm.VirtualSite:
    """OpenMM hands one to Python as a bare VirtualSite, so only the XML has its parameters."""
    if stored.tag != "SymmetrySite":
        raise NCMCError(f"The openmm engine does not know virtual sites of the kind {stored.tag}.")
    values = stored.attrib
    rows = [openmm.Vec3(*(float(values[row + axis]) for axis in "xyz")) for row in ("Rx", "Ry", "Rz", "v")]
    return openmm.SymmetrySite(int(values["p"]), *rows, values["useBoxVectors"] == "1")


def _copy_site(site: Any) -> openmm.VirtualSite | None:
    parents = [site.getParticle(k) for k in range(site.getNumParticles())]
    if isinstance(site, openmm.LocalCoordinatesSite):
        weights = site.getOriginWeights(), site.getXWeights(), site.getYWeights()
        return openmm.LocalCoordinatesSite(parents, *weights, site.getLocalPosition())
    if isinstance(site, openmm.OutOfPlaneSite):
        return openmm.OutOfPlaneSite(*parents, site.getWeight12(), site.getWeight13(), site.getWeightCross())
    if isinstance(site, openmm.TwoParticleAverageSite | openmm.ThreeParticleAverageSite):
        return type(site)(*parents, *map(site.getWeight, range(len(parents))))
    return None
