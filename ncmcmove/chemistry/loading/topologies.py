"""Readers of the files that say which atoms there are, and what forces act on them."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm import app, unit
from openmm.app.internal import customgbforces

from ncmcmove.chemistry.loading.boxes import made_whole
from ncmcmove.chemistry.loading.coordinates import Frame, read_coordinates
from ncmcmove.chemistry.loading.files import format_of, reading
from ncmcmove.chemistry.loading.options import SystemOptions
from ncmcmove.errors import NCMCError, suggest
from ncmcmove.units import plain, plain_array

logger = logging.getLogger(__name__)

_OPTIONS_OF = {
    "a CHARMM PSF": (("psf",), ("parameters",)),
    "a PDB or mmCIF": (("pdb", "cif"), ("forcefield",)),
    "a GROMACS": (("top",), ("include_dir", "defines")),
    "a serialised System as the": (("system",), ("structure",)),
}


class Source(NamedTuple):
    """A topology file that has been read, and the coordinates of its atoms."""

    topology: app.Topology
    frame: Frame
    create_system: Callable[..., openmm.System]
    names: list[tuple[str, str]] | None = None  # the file's own residue and atom name, for each atom
    has_implicit_solvent: bool = False


def read_topology(options: SystemOptions, frame: Frame | None) -> Source:
    with reading(options.topology, "topology") as path:
        kind = format_of(path)
        for owner, (kinds, names) in _OPTIONS_OF.items():
            if kind not in kinds and (given := [name for name in names if getattr(options, name)]):
                raise NCMCError(f"{given[0]} needs {owner} topology, and {options.topology} is not one.")
        if kind in ("pdb", "cif"):
            return _read_with_forcefield(options, frame)
        if kind == "system" and options.is_serialised:
            return _read_serialised(path, options, frame)
        reader = {"prmtop": _read_amber, "top": _read_gromacs, "psf": _read_charmm}.get(kind)
        if reader is None:
            raise ValueError(
                "it is neither an Amber prmtop, a GROMACS .top, a CHARMM PSF, a PDB or mmCIF file, "
                "nor a serialised System in an .xml file."
            )
        if frame is None:
            raise NCMCError(f"{options.topology} holds no positions: give coordinates too.")
        return reader(path, options, frame)


def _read_amber(path: Path, options: SystemOptions, frame: Frame) -> Source:
    file = app.AmberPrmtopFile(str(path))
    names = [
        (file._prmtop.getResidueLabel(iAtom=atom).strip(), file._prmtop.getAtomName(atom).strip())
        for atom in range(file.topology.getNumAtoms())
    ]
    return Source(file.topology, frame, file.createSystem, names)


def _read_gromacs(path: Path, options: SystemOptions, frame: Frame) -> Source:
    flexible = True

    class TopFile(app.GromacsTopFile):
        def _processFile(self, file: str) -> None:
            if file == str(path):
                self._includeDirs: tuple[str, ...] = (str(options.topology.parent), *self._includeDirs)
                if not flexible:
                    del self._defines["FLEXIBLE"]
                super()._processFile(file)
                return
            with reading(Path(file), "include") as included:
                self._includeDirs = (*self._includeDirs, str(Path(file).parent))
                super()._processFile(str(included))

    def read() -> tuple[TopFile, bool]:
        include_dir = options.include_dir and str(options.include_dir)
        defines = {name: str(value) for name, value in options.defines.items()}
        file = TopFile(str(path), includeDir=include_dir, defines=defines)
        kinds = [file._moleculeTypes[name] for name, count in file._molecules if count]
        loose = [kind for kind in kinds if len(kind.atoms) == 3 and not (kind.bonds or kind.constraints)]
        return file, not loose

    # OpenMM defines FLEXIBLE, and GROMACS does not. Where that branch is empty, water would fall apart.
    file, water_is_bonded = read()
    if not water_is_bonded:
        flexible = False
        file, water_is_bonded = read()
        if not water_is_bonded:
            raise NCMCError(f"The water in {options.topology} has neither [ bonds ] nor [ settles ].")
        logger.warning("%s: water has no bonds under #ifdef FLEXIBLE; using [ settles ].", options.topology)

    def create_system(implicitSolvent: object = None, **arguments: Any) -> openmm.System:
        system = file.createSystem(**arguments)
        if implicitSolvent is not None:
            _add_generalised_born(system, file.topology, str(implicitSolvent))
        return system

    rows = [row for name, count in file._molecules for row in file._moleculeTypes[name].atoms * count]
    return Source(file.topology, frame, create_system, [(row[3], row[4]) for row in rows])


def _add_generalised_born(system: openmm.System, topology: app.Topology, model: str) -> None:
    """A GROMACS topology holds no Born radii, so they come from its elements and bonds."""
    atoms, hydrogen, carbon = list(topology.atoms()), app.element.hydrogen, app.element.carbon
    bonded = {atom.index for bond in topology.bonds() for atom in bond}
    for atom in atoms:
        unknown = atom.element is None or system.isVirtualSite(atom.index)
        if unknown or (atom.element is hydrogen and atom.index not in bonded):
            raise ValueError(
                f"implicit_solvent has no Born radius for atom {atom.index} ({atom.name}), which is "
                "a virtual site, has no element, or is a hydrogen missing from [ bonds ]."
            )
    # Only a united atom, or a molecule without hydrogens, leaves a carbon with a single bond.
    degrees = np.bincount([atom.index for bond in topology.bonds() for atom in bond], minlength=len(atoms))
    if any(atom.element is carbon and degrees[atom.index] < 2 for atom in atoms):
        raise ValueError("implicit_solvent needs every hydrogen, and this looks like a united-atom topology.")
    nonbonded = next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    method = nonbonded.getNonbondedMethod()
    cutoff = None if method == nonbonded.NoCutoff else plain(nonbonded.getCutoffDistance())
    force = getattr(customgbforces, f"GBSA{model}Force")(SA="ACE", cutoff=cutoff)
    for atom, parameters in enumerate(force.getStandardParameters(topology)):
        force.addParticle([plain(nonbonded.getParticleParameters(atom)[0]), *parameters])
    force.finalize()
    force.setNonbondedMethod(method)  # the two forces number their methods alike
    force.setCutoffDistance(nonbonded.getCutoffDistance())
    nonbonded.setReactionFieldDielectric(1)  # or the solvent would screen twice
    system.addForce(force)


def _read_charmm(path: Path, options: SystemOptions, frame: Frame) -> Source:
    if not options.parameters:
        raise NCMCError(
            f"{options.topology} is a PSF: give parameters, a list of its .prm, .rtf and .str files."
        )
    parameters = app.CharmmParameterSet()
    readers = (parameters.readTopologyFile, parameters.readParameterFile, parameters.readStreamFile)
    for file in sorted(options.parameters, key=_charmm_stage):
        with reading(file, "parameters") as unpacked:
            readers[_charmm_stage(file)](str(unpacked))
    psf = app.CharmmPsfFile(str(path))
    try:
        psf.loadParameters(parameters)  # before the Topology is made, or elements are guessed from masses
    except Exception as error:  # OpenMM keeps the class of this error in an internal module
        raise NCMCError(f"The parameters do not cover {options.topology}: {error}") from error

    def create_system(**arguments: Any) -> openmm.System:
        # Given a box, OpenMM makes up a cutoff under NoCutoff, and shifts the Born energy by it.
        vectors = psf.topology.getPeriodicBoxVectors()
        is_periodic = arguments["nonbondedMethod"] not in (app.NoCutoff, app.CutoffNonPeriodic)
        psf.box_vectors = vectors if is_periodic else None
        psf.topology.setPeriodicBoxVectors(psf.box_vectors)
        system = psf.createSystem(parameters, **arguments)
        psf.topology.setPeriodicBoxVectors(vectors)
        return system

    with path.open() as lines:
        rows = islice(dropwhile(lambda line: "!NATOM" not in line, lines), 1, len(psf.atom_list) + 1)
        names = [(words[3], words[4]) for words in map(str.split, rows)]
    return Source(psf.topology, frame, create_system, names)


def _charmm_stage(file: Path) -> int:
    """Residue topologies define the atom types, parameter files use them, and streams add to both."""
    name = Path(file.name.lower().removesuffix(".gz"))
    suffix = name.suffix if name.suffix != ".inp" else ".par" if "par" in name.stem else ".top"
    stages = {".rtf": 0, ".top": 0, ".prm": 1, ".par": 1, ".str": 2}
    if suffix not in stages:
        raise NCMCError(f"The parameters file {file} must end in {', '.join(stages)} or .inp.")
    return stages[suffix]


def _read_with_forcefield(options: SystemOptions, frame: Frame | None) -> Source:
    if not options.forcefield:
        raise NCMCError(
            f'{options.topology} holds no forces. Give forcefield, such as ["amber14-all.xml", '
            '"amber14/tip3p.xml"], or give a topology first and this file as the coordinates.'
        )
    forcefield = _read_forcefield(options.forcefield)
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
        raise NCMCError(f"The forcefield does not cover {options.topology}: {error}") from error

    def create_system(implicitSolvent: object = None, **arguments: Any) -> openmm.System:
        return forcefield.createSystem(topology, **arguments)

    return Source(topology, frame, create_system, has_implicit_solvent=implicit)


def _read_forcefield(files: list[Path]) -> app.ForceField:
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


def _read_serialised(path: Path, options: SystemOptions, frame: Frame | None) -> Source:
    named = read_coordinates(options.structure, "structure") if options.structure else frame
    if named is None or named.topology is None:
        raise NCMCError(
            f"{options.topology} does not name its atoms. Give a PDB or mmCIF file as the coordinates, "
            "or as structure if the coordinates are in another file."
        )
    return Source(named.topology, frame or named, partial(openmm.XmlSerializer.deserialize, path.read_text()))
