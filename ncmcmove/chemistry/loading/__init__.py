"""Input files to a Model.

A new format is one reader function, and one line in `read_topology` or `read_coordinates`.
"""

from pathlib import Path
from typing import Any

from ncmcmove.chemistry.loading.system_options import SystemOptions
from ncmcmove.chemistry.model import Model

__all__ = ["SystemOptions", "load"]


def load(topology: str | Path, coordinates: str | Path | None = None, **options: Any) -> Model:
    """Read Amber, GROMACS, CHARMM or OpenMM files, plain or compressed.

    The options are those of `SystemOptions`. A PDB or mmCIF topology holds its own coordinates.
    """
    return SystemOptions.parse({"topology": topology, "coordinates": coordinates, **options}).load()
