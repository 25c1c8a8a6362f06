"""Readers of the files that say which atoms there are, and what forces act on them."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from ncmcmove.chemistry.loading.amber import read_amber
from ncmcmove.chemistry.loading.boxes import made_whole
from ncmcmove.chemistry.loading.charmm import read_charmm
from ncmcmove.chemistry.loading.coordinates import Frame, read_coordinates
from ncmcmove.chemistry.loading.files import format_of, reading
from ncmcmove.chemistry.loading.gromacs import read_gromacs
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.loading.serialised import read_serialised
from ncmcmove.chemistry.loading.source import Source
from ncmcmove.chemistry.numbering import addresses, give_address
from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.units import plain_array

logger = logging.getLogger(__name__)

_OPTIONS_OF = {
    "a CHARMM PSF": (("psf",), ("parameters",)),
    "a PDB or mmCIF": (("pdb", "cif"), ("forcefield",)),
    "a GROMACS": (("top",), ("include_dir", "defines")),
    "a serialised System as the": (("system",), ("structure",)),
}


def read_topology(options: InputOptions, frame: Frame | None) -> Source:
    with reading(options.topology, "topology") as path:
        kind = format_of(path)
        for owner, (kinds, names) in _OPTIONS_OF.items():
            if kind not in kinds and (given := [name for name in names if getattr(options, name)]):
                raise NCMCError(f"{given[0]} needs {owner} topology, and {options.topology} is not one.")
        if kind in ("pdb", "cif"):
            return _read_with_forcefield(options, frame)
        if kind == "system" and options.is_serialised:
            return read_serialised(path, options, frame)
        reader = {"prmtop": read_amber, "top": read_gromacs, "psf": read_charmm}.get(kind)
        if reader is None:
            raise NCMCError(
                f"Cannot read {options.topology} as the topology: it is neither an Amber prmtop, a GROMACS "
                ".top, a CHARMM PSF, a PDB or mmCIF file, nor a serialised System in an .xml file. "
                "Give one of those first, then the coordinates."
            )
        if frame is None:
            raise NCMCError(f"{options.topology} holds no positions: give coordinates too.")
        return reader(path, options, frame)


def _read_with_forcefield(options: InputOptions, frame: Frame | None) -> Source:
    if not options.forcefield:
        raise NCMCError(
            f'{options.topology} holds no forces. Give forcefield, such as ["amber14-all.xml", '
            '"amber14/tip3p.xml"], or give a topology first and this file as the coordinates.'
        )
    forcefield = read_forcefield(options.forcefield)
    born = ("GBSAOBCGenerator", "CustomGBGenerator", "AmoebaGeneralizedKirkwoodGenerator")
    implicit = any(type(generator).__name__ in born for generator in forcefield.getGenerators())
    implicit |= any("customgbforces" in script for script in forcefield._scripts)
    if options.implicit_solvent:
        if implicit:
            raise NCMCError("The forcefield already has an implicit solvent: leave out implicit_solvent.")
        forcefield.loadFile(f"implicit/{options.implicit_solvent.lower()}.xml")

    own = read_coordinates(options.topology, "topology")
    try:
        topology, frame = _with_extra_particles(forcefield, own, frame or own)
    except ValueError as error:
        raise NCMCError(
            f"The forcefield does not cover {options.topology}: {str(error).rstrip('.')}. Add what the "
            "structure lacks, such as hydrogens, or a forcefield file that holds that residue."
        ) from error

    def create_system(implicitSolvent: object = None, **arguments: Any) -> openmm.System:
        return forcefield.createSystem(topology, **arguments)

    return Source(topology, frame, create_system, has_implicit_solvent=implicit)


def read_forcefield(files: list[Path]) -> app.ForceField:
    folders = [Path(folder) for folder in app.forcefield._getDataDirectories()]
    bundled = {path.relative_to(folder): path for folder in folders for path in folder.rglob("*.xml")}
    with ExitStack() as stack:
        paths = []
        for file in files:
            if not (file.expanduser().is_file() or file in bundled):
                nearest = suggest(str(file), [str(name) for name in bundled])
                raise NCMCError(f"The forcefield {file} is neither a file nor one of OpenMM's own.{nearest}")
            found = file if file.expanduser().is_file() else bundled[file]
            paths.append(str(stack.enter_context(reading(found, "forcefield"))))
        try:
            return app.ForceField(*paths)  # together, since one file may use another's atom types
        except Exception as error:  # OpenMM raises plain Exceptions here
            raise NCMCError(f"Cannot read the forcefield {', '.join(map(str, files))}: {error}") from error


def _with_extra_particles(forcefield: app.ForceField, own: Frame, frame: Frame) -> tuple[app.Topology, Frame]:
    """Add or remove sites such as four-point water's. The frame may fit the file's atoms or the result."""
    topology: app.Topology = own.topology
    fits_file = len(frame.positions) == len(own.positions)
    positions = frame.positions if fits_file else own.positions
    if (box := own.box if frame.box is None else frame.box) is not None:
        bonds = np.array([(first.index, second.index) for first, second in topology.bonds()], dtype=np.int64)
        positions = made_whole(positions, bonds.reshape(-1, 2), box)  # a site goes between its parents
    modeller = app.Modeller(topology, [openmm.Vec3(*row) for row in positions.tolist()] * unit.nanometer)
    modeller.addExtraParticles(forcefield)
    if modeller.topology.getNumAtoms() == topology.getNumAtoms():
        return topology, frame
    logger.info(
        "The force field's extra particles take the system from %d to %d particles.",
        topology.getNumAtoms(),
        modeller.topology.getNumAtoms(),
    )
    for residue, address in zip(modeller.topology.residues(), addresses(topology), strict=True):
        give_address(residue, address)
    if not fits_file:
        return modeller.topology, frame
    positions, velocities = plain_array(modeller.positions), None
    if frame.velocities is not None:
        was_real, is_real = (
            [a.element is not None for a in t.atoms()] for t in (topology, modeller.topology)
        )
        velocities = np.zeros_like(positions)
        velocities[is_real] = frame.velocities[was_real]
    return modeller.topology, Frame(positions, frame.box, velocities)
