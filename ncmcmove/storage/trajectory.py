"""trajectory.dcd, and the topology.pdb that names its atoms."""

import copy
import io
import struct
from pathlib import Path
from typing import BinaryIO

from openmm import Vec3, app, unit

from ncmcmove.arrays import Floats
from ncmcmove.storage.files import replacing

_FRAME_COUNT_OFFSET = 8


class Trajectory:
    """Appends frames to an open DCD file that holds `frames` of them."""

    def __init__(
        self, file: BinaryIO, topology: app.Topology, frames: int, timestep: float, md_steps: int
    ) -> None:
        append = file.tell() > 0
        if append:
            # OpenMM trusts the header's count, which may include frames that have just been cut off.
            file.seek(_FRAME_COUNT_OFFSET)
            file.write(struct.pack("<i", frames))
        interval = max(md_steps, 1)
        self._dcd = app.DCDFile(file, topology, timestep, interval, interval, append)

    def append(self, positions: Floats, box: Floats) -> None:
        self._dcd.writeModel(positions, periodicBoxVectors=_vectors(box))


def with_box(topology: app.Topology, box: Floats | None) -> app.Topology:
    """A topology with the box that is simulated. OpenMM's writers take periodicity from there."""
    boxed = copy.copy(topology)
    boxed.setPeriodicBoxVectors(None if box is None else _vectors(box))
    return boxed


def write_pdb(path: Path, topology: app.Topology, positions: Floats) -> None:
    text = io.StringIO()
    app.PDBFile.writeFile(topology, positions * unit.nanometer, text)
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def _vectors(box: Floats) -> unit.Quantity:
    return tuple(Vec3(*row) for row in box.tolist()) * unit.nanometer
