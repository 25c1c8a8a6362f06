"""Amber and GROMACS files to a Model.

A new format is one reader function, and one line in `_read_topology` or `_read_coordinates`.
"""

import gzip
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
import openmm
from openmm import app, unit
from pydantic import Field, ValidationInfo, field_validator, model_validator
from scipy.sparse.csgraph import breadth_first_order

from ncmcmove.arrays import Floats
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure, graph
from ncmcmove.errors import NCMCError, suggest
from ncmcmove.settings import Settings
from ncmcmove.units import Length, Mass, Quantity, plain, plain_array

logger = logging.getLogger(__name__)

Method = Literal["auto", "PME", "LJPME", "Ewald", "CutoffPeriodic", "CutoffNonPeriodic", "NoCutoff"]
Constraints = Literal["HBonds", "AllBonds", "HAngles"]
ImplicitSolvent = Literal["HCT", "OBC1", "OBC2", "GBn", "GBn2"]
_WORDS = {word.lower(): word for words in (Method, Constraints, ImplicitSolvent) for word in get_args(words)}


class SystemOptions(Settings):
    """The input files, and how to build an OpenMM System from them."""

    topology: Path
    coordinates: Path
    nonbonded_method: Method = Field("auto", description="auto is PME with a box, and NoCutoff without")
    cutoff: Length = "1 nm"
    constraints: Constraints | None = "HBonds"
    rigid_water: bool = True
    hydrogen_mass: Mass | None = None
    switch_distance: Length | None = None
    ewald_tolerance: float = Field(0.0005, gt=0, lt=1)
    implicit_solvent: ImplicitSolvent | None = Field(None, description="Amber topologies only")
    include_dir: Path | None = Field(None, description="where a GROMACS topology's #include files are")
    defines: dict[str, str | int | float] = Field({}, description="a GROMACS topology's #define values")

    @field_validator("nonbonded_method", "constraints", "implicit_solvent", mode="before")
    @classmethod
    def _as_word(cls, value: object, info: ValidationInfo) -> str | None:
        word = str(value).removeprefix("app.")  # OpenMM's constants print as their names
        if word.lower() == "none":
            return "auto" if info.field_name == "nonbonded_method" else None
        return _WORDS.get(word.lower(), word)

    @field_validator("cutoff", "hydrogen_mass", "switch_distance")
    @classmethod
    def _positive(cls, value: Quantity | None) -> Quantity | None:
        if value is not None and plain(value) <= 0:
            raise ValueError(f"Must be positive, not {value}.")
        return value

    @model_validator(mode="after")
    def _switch_inside_cutoff(self) -> Self:
        if self.switch_distance is not None and plain(self.switch_distance) >= plain(self.cutoff):
            raise ValueError(
                f"switch_distance ({self.switch_distance}) must be below cutoff ({self.cutoff})."
            )
        return self

    def relative_to(self, folder: str | Path) -> Self:
        """A copy with absolute paths, taking relative ones to start at `folder`."""
        paths = {name: getattr(self, name) for name in ("topology", "coordinates", "include_dir")}
        return self.replace(
            **{name: (Path(folder) / path.expanduser()).resolve() for name, path in paths.items() if path}
        )

    def load(self) -> Model:
        with _reading(self.coordinates, "coordinates") as path:
            frame = _read_coordinates(path)
        with _reading(self.topology, "topology") as path:
            source = _read_topology(path, self)
        topology = source.topology
        if len(frame.positions) != topology.getNumAtoms():
            raise NCMCError(
                f"The atom counts differ: {self.topology} has {topology.getNumAtoms()} atoms, "
                f"and {self.coordinates} has {len(frame.positions)}."
            )
        if frame.box is not None:
            topology.setPeriodicBoxVectors([openmm.Vec3(*row) for row in frame.box.tolist()] * unit.nanometer)
        box = _box(topology.getPeriodicBoxVectors())
        system = self._build(source, box)
        _rename(topology, source)
        positions = frame.positions
        if box is not None:
            system.setDefaultPeriodicBoxVectors(*box)
            positions = _made_whole(Structure(topology, system), positions, box)
        return Model(topology, system, Quantity(positions, unit.nanometer), velocities=frame.velocities)

    def _method(self, box: Floats | None) -> str:
        method: str = self.nonbonded_method
        if method == "auto":
            method = "NoCutoff" if box is None or self.implicit_solvent else "PME"
        if method in ("NoCutoff", "CutoffNonPeriodic"):
            return method
        if box is None:
            raise NCMCError(
                f"nonbonded_method {method} needs a periodic box, and the files have none. "
                "Use NoCutoff or CutoffNonPeriodic."
            )
        if plain(self.cutoff) > (limit := np.diag(box).min() / 2):
            raise NCMCError(
                f"The cutoff ({self.cutoff}) is more than half the width of the box in {self.coordinates}. "
                f"Set cutoff to at most {np.floor(limit * 1000) / 1000} nm, or nonbonded_method to NoCutoff."
            )
        return method

    def _build(self, source: "_Source", box: Floats | None) -> openmm.System:
        options = {
            "nonbondedMethod": getattr(app, self._method(box)),
            "nonbondedCutoff": self.cutoff,
            "constraints": self.constraints and getattr(app, self.constraints),
            "rigidWater": self.rigid_water,
            "hydrogenMass": self.hydrogen_mass,
            "switchDistance": self.switch_distance,
            "ewaldErrorTolerance": self.ewald_tolerance,
            "implicitSolvent": self.implicit_solvent and getattr(app, self.implicit_solvent),
        }
        try:
            system = source.create_system(
                **{key: value for key, value in options.items() if value is not None}
            )
        except Exception as error:  # OpenMM reports missing parameters as plain Exceptions too
            raise NCMCError(f"Cannot build a System from {self.topology}: {error}") from error
        if self.hydrogen_mass is not None and (Structure(source.topology, system).masses < 0).any():
            raise NCMCError(f"hydrogen_mass {self.hydrogen_mass} leaves some heavy atoms a negative mass.")
        return system


def load(topology: str | Path, coordinates: str | Path, **options: Any) -> Model:
    """Read Amber or GROMACS files, plain or gzipped. The options are those of `SystemOptions`."""
    return SystemOptions.parse({"topology": topology, "coordinates": coordinates, **options}).load()


class _Frame(NamedTuple):
    positions: Floats
    box: Floats | None
    velocities: Quantity | None = None


class _Source(NamedTuple):
    """A topology file that has been read. The names are the file's own, one of each for every atom."""

    topology: app.Topology
    create_system: Callable[..., openmm.System]
    residue_names: list[str]
    atom_names: list[str]


@contextmanager
def _reading(path: Path, role: str) -> Iterator[Path]:
    """The file, unpacked if it is gzipped. A parser's failure becomes an error that names it."""
    path = path.expanduser()
    if not path.is_file():
        nearest = suggest(path.name, [other.name for other in path.parent.glob("*") if other.is_file()])
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise NCMCError(f"The {role} file {path} {cause}.{nearest}")
    try:
        if path.suffix.lower() != ".gz":
            yield path
            return
        with TemporaryDirectory() as folder:
            unpacked = Path(folder) / path.stem
            with gzip.open(path) as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target)
            yield unpacked
    except NCMCError:
        raise
    except Exception as error:  # OpenMM's parsers raise every kind, plain Exception included
        raise NCMCError(f"Cannot read {path} as the {role}: {error}") from error


def _box(vectors: Quantity | None) -> Floats | None:
    box = None if vectors is None else plain_array(vectors)
    return box if box is not None and (np.diag(box) > 0).all() else None


def _read_coordinates(path: Path) -> _Frame:
    match path.suffix.lower():
        case ".gro":
            gro = app.GromacsGroFile(str(path))
            return _Frame(plain_array(gro.positions), _box(gro.getPeriodicBoxVectors()))
        case ".pdb":
            pdb = app.PDBFile(str(path))
            return _Frame(plain_array(pdb.positions), _box(pdb.topology.getPeriodicBoxVectors()))
        case ".prmtop" | ".parm7" | ".top":
            raise ValueError("it is a topology. Give the topology first, then the coordinates.")
    restart = app.AmberInpcrdFile(str(path))
    return _Frame(plain_array(restart.positions), _box(restart.boxVectors), restart.velocities)


def _read_topology(path: Path, options: SystemOptions) -> _Source:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith((b"%VERSION", b"%FLAG")):  # Amber topologies are sometimes named .top too
        return _read_amber(path)
    if path.suffix.lower() == ".top":
        return _read_gromacs(path, options)
    raise ValueError("it is neither an Amber prmtop nor a GROMACS .top file.")


def _read_amber(path: Path) -> _Source:
    file = app.AmberPrmtopFile(str(path))
    atoms = range(file.topology.getNumAtoms())
    residue_names = [file._prmtop.getResidueLabel(iAtom=atom).strip() for atom in atoms]
    atom_names = [file._prmtop.getAtomName(atom).strip() for atom in atoms]
    return _Source(file.topology, file.createSystem, residue_names, atom_names)


def _read_gromacs(path: Path, options: SystemOptions) -> _Source:
    if options.implicit_solvent:
        raise NCMCError("implicit_solvent needs an Amber topology: a GROMACS one holds no Born radii.")
    flexible = True

    class TopFile(app.GromacsTopFile):
        def _processFile(self, file: str) -> None:
            if file == str(path):
                self._includeDirs: tuple[str, ...] = (str(options.topology.parent), *self._includeDirs)
                if not flexible:
                    del self._defines["FLEXIBLE"]
            super()._processFile(file)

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
    rows = [row for name, count in file._molecules for row in file._moleculeTypes[name].atoms * count]
    return _Source(file.topology, file.createSystem, [row[3] for row in rows], [row[4] for row in rows])


def _rename(topology: app.Topology, source: _Source) -> None:
    """Undo OpenMM's renaming (WAT to HOH, HID to HIS), which it relies on until the System is built."""
    for atom in topology.atoms():
        atom.name, atom.residue.name = source.atom_names[atom.index], source.residue_names[atom.index]


def _made_whole(structure: Structure, positions: Floats, box: Floats) -> Floats:
    """Positions with each atom in the image nearest to the atom that it hangs from."""
    if not np.isfinite(positions).all():
        return positions  # Model names the atom
    # One extra node above the first atom of every molecule lets a single search cover them all.
    top = structure.n_atoms
    _, roots = np.unique(structure.molecules, return_index=True)
    links = [structure.bonds, structure.constraints, np.column_stack([roots, np.full_like(roots, top)])]
    parents = breadth_first_order(graph(np.concatenate(links), top + 1), top)[1][:top]
    parents[roots] = roots
    shifts = np.rint((positions - positions[parents]) @ np.linalg.inv(box))
    while (parents != parents[parents]).any():  # sum the shifts up to the root, doubling the stride
        shifts, parents = shifts + shifts[parents], parents[parents]
    return positions - shifts @ box
