"""From the files that were read to a Model: the box, the nonbonded method and the System."""

import logging
import math
from string import digits

import numpy as np
import openmm
from openmm import app, unit

from ncmcmove.chemistry.loading import boxes
from ncmcmove.chemistry.loading.coordinates import Frame, read_coordinates
from ncmcmove.chemistry.loading.files import cause_of
from ncmcmove.chemistry.loading.gromacs import add_restraints
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.loading.serialised import with_sites_placed
from ncmcmove.chemistry.loading.topologies import Source, read_topology
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, plain, plain_array

logger = logging.getLogger(__name__)

DEFAULT_CUTOFF = 1.0  # nm
_EWALD = ("PME", "LJPME", "Ewald")
_PERIODIC = (*_EWALD, "CutoffPeriodic")


def build_model(options: InputOptions) -> Model:
    given = None if options.box is None else boxes.given_box(options.box)
    frame = None if options.coordinates is None else read_coordinates(options.coordinates)
    if given is not None and frame is not None:
        frame = frame._replace(box=given)
    source = read_topology(options, frame)
    topology, frame = source.topology, source.frame
    coordinates = options.coordinates or options.structure or options.topology
    _check_counts(
        options.structure or options.topology, topology.getNumAtoms(), coordinates, len(frame.positions)
    )

    candidates = (given, frame.box, boxes.as_box(topology.getPeriodicBoxVectors()))
    box = next((candidate for candidate in candidates if candidate is not None), None)
    if options.is_serialised:
        system, box = _deserialised(options, source, box)
    topology.setPeriodicBoxVectors(None if box is None else boxes.as_vectors(box))
    if not options.is_serialised:
        system = _built(options, source, box)

    # Undo OpenMM's renaming (WAT to HOH, HID to HIS), which it relies on until the System is built.
    for atom, names in zip(topology.atoms(), source.names or [], strict=False):
        atom.residue.name, atom.name = names
    positions = frame.positions
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*boxes.as_vectors(box))
        structure = Structure(topology, system)
        links, unplaced = np.concatenate([structure.bonds, structure.constraints]), np.isnan(positions)
        unplaced &= structure.is_virtual[:, None]
        positions = np.where(unplaced, np.nan, boxes.made_whole(np.where(unplaced, 0, positions), links, box))
    if options.is_serialised and not np.isfinite(positions).all():
        positions = with_sites_placed(system, positions)
    if source.restraints is not None:
        add_restraints(system, source.restraints, positions, box)
    _check_order(topology, frame, options.structure or options.topology, coordinates)
    speed = unit.nanometer / unit.picosecond
    velocities = None if frame.velocities is None else Quantity(frame.velocities, speed)
    return Model(topology, system, Quantity(positions, unit.nanometer), velocities=velocities)


def _check_counts(first: object, in_first: int, second: object, in_second: int) -> None:
    if in_first != in_second:
        raise NCMCError(
            f"The atom counts differ: {first} has {in_first} atoms, and {second} has {in_second}. "
            "Give files that were written for the same system."
        )


def _check_order(topology: app.Topology, frame: Frame, first: object, second: object) -> None:
    """Programs spell names differently, but keep the first letter."""
    if frame.atom_names is None or len(frame.atom_names) != topology.getNumAtoms():
        return
    odd = [
        (atom, name)
        for atom, name in zip(topology.atoms(), frame.atom_names, strict=True)
        if atom.element and atom.name.lstrip(digits)[:1].upper() != name.lstrip(digits)[:1].upper()
    ]
    if odd:
        logger.warning(
            "%d atoms have other names in %s than in %s, so their order may differ: atom %d is %s, not %s.",
            *(len(odd), second, first, odd[0][0].index + 1, odd[0][1], odd[0][0].name),
        )


def _longest_cutoff(box: Floats) -> float:
    return float(np.diag(box).min() / 2)


def _deserialised(
    options: InputOptions, source: Source, box: Floats | None
) -> tuple[openmm.System, Floats | None]:
    """The System as it was saved, and the box to use with it."""
    system = source.create_system()
    if not system.usesPeriodicBoundaryConditions():
        if options.box is not None:
            raise NCMCError(f"box cannot apply to {options.topology}: that System is not periodic.")
        return system, None
    own = plain_array(system.getDefaultPeriodicBoxVectors())
    # A PDB rounds its box. Where it is the System's own box, keep all the digits.
    is_rounded = options.box is None and source.frame.topology is not None
    if box is None or (is_rounded and _same_lattice(box, own)):
        box = own
    for force in system.getForces():
        has_cutoff = hasattr(force, "getCutoffDistance") and force.usesPeriodicBoundaryConditions()
        if has_cutoff and plain(force.getCutoffDistance()) > _longest_cutoff(box):
            raise NCMCError(
                f"The cutoff in {options.topology} ({force.getCutoffDistance()}) is more than half "
                f"the width of the box ({2 * _longest_cutoff(box):.4g} nm)."
            )
    return system, box


def _same_lattice(box: Floats, own: Floats) -> bool:
    """Rounding can tip a dodecahedron's vectors into another reduced form."""
    steps = np.rint(box @ np.linalg.inv(own))
    return bool(np.all(np.diag(steps) == 1)) and np.allclose(box, steps @ own, rtol=0, atol=1e-3)


def _method(options: InputOptions, box: Floats | None, implicit: bool) -> str:
    method = options.nonbonded_method
    if method == "auto":
        return "NoCutoff" if box is None or implicit else "PME"
    if implicit and method in _EWALD:
        raise NCMCError(f"Implicit solvent cannot be used with nonbonded_method {method}. Use NoCutoff.")
    if box is None and method in _PERIODIC:
        raise NCMCError(
            f"nonbonded_method {method} needs a periodic box, and the files have none. "
            "Give box, or use NoCutoff or CutoffNonPeriodic."
        )
    return method


def _cutoff(options: InputOptions, box: Floats | None) -> Quantity:
    """The cutoff to use. The box is None unless the method is periodic."""
    cutoff = DEFAULT_CUTOFF * unit.nanometer if options.cutoff is None else options.cutoff
    if box is not None and plain(cutoff) > (limit := _longest_cutoff(box)):
        if options.cutoff is not None:
            raise NCMCError(
                f"The cutoff ({cutoff}) is more than half the width of the box. Set cutoff to at most "
                f"{math.floor(limit * 1000) / 1000} nm, or nonbonded_method to NoCutoff."
            )
        cutoff = math.floor(0.95 * limit * 1000) / 1000 * unit.nanometer  # a barostat needs some room
        logger.warning("The box is too small for a cutoff of %g nm; using %s.", DEFAULT_CUTOFF, cutoff)
    if options.switch_distance is not None and plain(options.switch_distance) >= plain(cutoff):
        raise NCMCError(f"switch_distance ({options.switch_distance}) must be below cutoff ({cutoff}).")
    return cutoff


def _built(options: InputOptions, source: Source, box: Floats | None) -> openmm.System:
    implicit = source.has_implicit_solvent or options.implicit_solvent is not None
    method = _method(options, box, implicit)
    arguments = {
        "nonbondedMethod": getattr(app, method),
        "nonbondedCutoff": _cutoff(options, box if method in _PERIODIC else None),
        "constraints": options.constraints and getattr(app, options.constraints),
        "rigidWater": options.rigid_water,
        "removeCMMotion": options.remove_cm_motion,
        "hydrogenMass": options.hydrogen_mass,
        "switchDistance": options.switch_distance,
        "ewaldErrorTolerance": options.ewald_tolerance if method in _EWALD else None,
        "implicitSolvent": options.implicit_solvent and getattr(app, options.implicit_solvent),
    }
    try:
        system = source.create_system(**{key: value for key, value in arguments.items() if value is not None})
    except Exception as error:  # OpenMM reports missing parameters as plain Exceptions too
        cause = cause_of(error, "a section is cut short, or refers to an atom or a type that is not there")
        raise NCMCError(
            f"Cannot build a System from {options.topology}: {cause}. "
            "Check that its files are whole, and hold parameters for every term."
        ) from error

    structure = Structure(source.topology, system)
    if options.hydrogen_mass is not None and (structure.masses < 0).any():
        raise NCMCError(f"hydrogen_mass {options.hydrogen_mass} leaves some heavy atoms a negative mass.")
    is_vacuum_by_default = box is None and options.nonbonded_method == "auto"
    if (implicit or is_vacuum_by_default) and structure.is_water.any():
        waters = len(np.unique(structure.molecules[structure.is_water]))
        if not implicit:
            raise NCMCError(
                f"{options.topology} has {waters} waters, but no file has a periodic box. Give box, such as "
                f"{boxes.EXAMPLE}, or set nonbonded_method to NoCutoff for a droplet in vacuum."
            )
        logger.warning("%s has %d explicit waters as well as implicit solvent.", options.topology, waters)
    return system
