"""Trajectories that can be cut back and carried on, and files of one structure.

MDTraj cannot append to all of its formats. So it writes each frame to a file of its own, whose bytes
after the header are appended here.
"""

import errno
import io
import re
import struct
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from openmm import Vec3, app, unit
from openmm.app.internal.unitcell import computeLengthsAndAngles

from ncmcmove.chemistry.numbering import addresses
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.storage.files import replacing
from ncmcmove.storage.streams import Extent, Stream

_DCD_HEADER = 276  # bytes
_AKMA_TIME = 0.04888821  # ps
# Above 99,999 OpenMM's serials are hexadecimal. Other programs read such atoms, but not such bonds.
_HEXADECIMAL_BONDS = re.compile(r"^CONECT.*[A-F].*\n", re.MULTILINE)


class TrajectoryFile(Stream):
    def __init__(
        self, path: Path, extent: Extent, kind: str, atoms: Ints, interval: int = 1, timestep: float = 1.0
    ) -> None:
        self._kind, self._atoms, self._interval, self._timestep = kind, atoms, interval, timestep
        self._record_size = 0
        super().__init__(path, extent)

    def append(self, positions: Floats, box: Floats | None) -> None:
        x = positions[self._atoms]
        data = self._encoded(x, box, 1)
        if self._kind != "xtc":  # which has no header
            self._record_size = self._record_size or len(self._encoded(x, box, 2)) - len(data)
            data = data[-self._record_size :] if self._size else data
        self._append(data, 1)

    def _update_header(self) -> None:
        if self._size and self._kind == "nc":
            self._write_at(4, struct.pack(">i", self.records))
        elif self._size and self._kind == "dcd":
            last_step = self.records * self._interval % 2**31
            self._write_at(8, struct.pack("=4i", self.records, self._interval, self._interval, last_step))
            self._write_at(44, struct.pack("=f", self._timestep / _AKMA_TIME))

    def _encoded(self, x: Floats, box: Floats | None, copies: int) -> bytes:
        from mdtraj import formats

        def repeated(value: object) -> Floats:
            return np.array([value] * copies, np.float32)

        step = (self.records + 1) * self._interval
        time, cell = repeated(step * self._timestep), {}
        if box is not None:
            lengths, angles = _lengths_and_angles(box)
            cell = {"cell_lengths": repeated(lengths), "cell_angles": repeated(angles)}
        extras: Any
        kind, length_unit, extras = {
            "dcd": (formats.DCDTrajectoryFile, 10, cell),
            "nc": (formats.NetCDFTrajectoryFile, 10, cell | {"time": time}),
            "xtc": (
                formats.XTCTrajectoryFile,
                1,
                {
                    "time": time,
                    "step": np.full(copies, step % 2**31, np.int32),
                    "box": None if box is None else repeated(box),
                },
            ),
        }[self._kind]
        with TemporaryDirectory() as folder:
            path = Path(folder) / f"frame.{self._kind}"
            try:
                with kind(str(path), "w") as file:
                    file.write(repeated(x * length_unit), **extras)
                # These writers do not all report a full disk.
                if self._kind == "dcd":  # whose reader prints
                    whole = path.stat().st_size >= _DCD_HEADER + copies * (12 * len(x) + 24 + 56 * bool(cell))
                else:
                    with kind(str(path)) as file:
                        whole = len(file.read()[0]) == copies
            except (OSError, RuntimeError, TypeError, ValueError):
                whole = False
            if not whole:
                raise OSError(
                    errno.EIO, f"cannot write a frame through {Path(folder).parent}, which may be full"
                )
            return path.read_bytes()


def write_pdb(path: Path, topology: app.Topology, positions: Floats, box: Floats | None, atoms: Ints) -> None:
    text, subset = io.StringIO(), _subset(topology, set(atoms.tolist()))
    if box is not None:
        subset.setPeriodicBoxVectors([Vec3(*row) for row in box.tolist()] * unit.nanometer)
    app.PDBFile.writeFile(subset, 10 * positions[atoms], text, keepIds=True)
    with replacing(path) as file:
        file.write(_HEXADECIMAL_BONDS.sub("", text.getvalue()).encode())


def write_restart(
    path: Path, title: str, positions: Floats, velocities: Floats, box: Floats | None, time: float
) -> None:
    """An Amber text restart."""
    from parmed.amber.asciicrd import AmberAsciiRestart

    with TemporaryDirectory() as folder:
        draft = Path(folder) / path.name
        restart = AmberAsciiRestart(str(draft), "w", len(positions), box is not None, title, time)
        restart.coordinates, restart.velocities = 10 * positions, 10 * velocities
        if box is not None:
            restart.box = np.concatenate(_lengths_and_angles(box))
        restart.close()
        with replacing(path) as file:
            file.write(draft.read_bytes())


def _lengths_and_angles(box: Floats) -> tuple[Floats, Floats]:
    """In angstroms and degrees."""
    cell = computeLengthsAndAngles([Vec3(*row) for row in box.tolist()])
    return 10 * np.array(cell[:3]), np.degrees(cell[3:])


def _subset(topology: app.Topology, kept: set[int]) -> app.Topology:
    """With the input's own residue numbers, and its chain names where they are one letter."""
    subset, residues, atoms, own = app.Topology(), {}, {}, addresses(topology)
    last_chain = None
    for atom in topology.atoms():
        if atom.index in kept:
            residue, (name, number, code) = atom.residue, own[atom.residue.index]
            if (residue.chain, name) != last_chain:
                last_chain = residue.chain, name
                # OpenMM gives a letter to a chain whose name does not fit.
                chain = subset.addChain(name if name.isalpha() else "")
            if residue not in residues:
                # Numbers wrap, as most programs have them: in hexadecimal, MDAnalysis merges the residues.
                numeral = str(number % 10_000 if number > 0 else number)
                residues[residue] = subset.addResidue(residue.name, chain, numeral, code)
            atoms[atom] = subset.addAtom(atom.name, atom.element, residues[residue])
    for first, second in topology.bonds():
        if first in atoms and second in atoms:
            subset.addBond(atoms[first], atoms[second])
    return subset
