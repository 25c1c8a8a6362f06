"""Readers of positions, with the box and velocities where the file has them."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmm
from openmm import app

from ncmcmove.chemistry.loading.boxes import as_box, reduced
from ncmcmove.chemistry.loading.files import format_of, reading
from ncmcmove.chemistry.loading.pdb import read_mmcif, read_pdb
from ncmcmove.chemistry.numbering import Address, addresses
from ncmcmove.chemistry.provenance import read_provenance
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array

logger = logging.getLogger(__name__)


class Frame(NamedTuple):
    """In nm and nm/ps. A PDB or mmCIF file brings its topology too."""

    positions: Floats
    box: Floats | None = None
    velocities: Floats | None = None
    topology: app.Topology | None = None
    addresses: list[Address] | None = None  # of each atom's residue
    atom_names: list[str] | None = None
    parameters: dict[str, float] | None = None  # a State's global ones


def read_coordinates(file: Path, role: str = "coordinates") -> Frame:
    unread = f"Cannot read {file} as the {role}"
    with reading(file, role) as path:
        match kind := format_of(path):
            case "gro":
                gro = app.GromacsGroFile(str(path))
                _note_frames(file, gro.getNumFrames())
                return Frame(
                    plain_array(gro.positions),
                    as_box(gro.getPeriodicBoxVectors()),
                    addresses=[Address("", number) for number in gro.residueIds],
                    atom_names=gro.atomNames,
                )
            case "pdb" | "cif":
                pdb = (read_pdb if kind == "pdb" else read_mmcif)(path, file)
                _note_frames(file, pdb.getNumFrames())
                read_provenance(pdb.topology, path.read_text(), file)
                own, atoms = addresses(pdb.topology), list(pdb.topology.atoms())
                return Frame(
                    plain_array(pdb.positions),
                    as_box(pdb.topology.getPeriodicBoxVectors()),
                    topology=pdb.topology,
                    addresses=[own[atom.residue.index] for atom in atoms],
                    atom_names=[atom.name for atom in atoms],
                )
            case "charmm_crd":
                crd = app.CharmmCrdFile(str(path))
                return Frame(plain_array(crd.positions), atom_names=crd.attype)
            case "charmm_rst":
                return _read_charmm_restart(path)
            case "state":
                return _read_state(path)
            case "xml":
                raise NCMCError(f"{unread}: it is not a serialised OpenMM State. Save one with positions.")
            case "prmtop" | "top" | "psf" | "system":
                raise NCMCError(f"{unread}: it is a topology. Give the topology first, then the coordinates.")
        restart = app.AmberInpcrdFile(str(path))  # text or NetCDF
        velocities = None if restart.velocities is None else plain_array(restart.velocities)
        return Frame(plain_array(restart.positions), as_box(restart.boxVectors), velocities)


def _note_frames(file: Path, count: int) -> None:
    if count > 1:
        logger.warning("%s holds %d frames, and only the first is used.", file, count)


def _read_state(path: Path) -> Frame:
    text = path.read_text()
    if "<Positions" not in text:
        raise ValueError("the State was saved without positions.")
    state = openmm.XmlSerializer.deserialize(text)
    velocities = plain_array(state.getVelocities(asNumpy=True)) if "<Velocities" in text else None
    box = as_box(state.getPeriodicBoxVectors())
    # Every State has a box. That of a System which was never given one is OpenMM's default.
    if box is not None and np.array_equal(box, plain_array(openmm.System().getDefaultPeriodicBoxVectors())):
        box = None
    parameters = dict(state.getParameters()) if "<Parameters" in text else None
    return Frame(plain_array(state.getPositions(asNumpy=True)), box, velocities, parameters=parameters)


def _read_charmm_restart(path: Path) -> Frame:
    restart = app.CharmmRstFile(str(path))
    positions, old = plain_array(restart.positions), plain_array(restart.positionsold)
    velocities = plain_array(restart.velocities)
    # The leapfrog integrator keeps the positions under XOLD, and only one step's displacements under X.
    if np.ptp(positions, axis=0).max() < 0.5 * np.ptp(old, axis=0).max():
        positions = old
    if "!CRYSTAL PARAMETERS" not in restart.header:
        return Frame(positions, None, velocities)
    start = restart.header.index("!CRYSTAL PARAMETERS") + 1
    # Fixed-width Fortran numbers, which touch when one is negative.
    numbers = " ".join(restart.header[start : start + 2]).replace("-", " -").replace("D -", "D-")
    xx, xy, yy, xz, yz, zz = (float(word) / 10 for word in numbers.replace("D", "E").split())
    shape = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    if not shape.any():
        return Frame(positions, None, velocities)
    # CHARMM's box matrix is symmetric and OpenMM's is triangular, so the whole system must turn.
    box = np.linalg.cholesky(shape @ shape.T)
    turn = np.linalg.solve(shape, box)
    return Frame(positions @ turn, reduced(box), velocities @ turn)
