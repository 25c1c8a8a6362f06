"""What `prepare` knew of a system, carried to later commands in the remarks of its PDB file."""

import json
import logging
import re
from pathlib import Path

from openmm import app

from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Settings

logger = logging.getLogger(__name__)

_PREFIX = "REMARK 999 NCMCMOVE "
_WIDTH = 80 - len(_PREFIX)


class Provenance(Settings):
    ligand: str  # its residue name
    smiles: dict[str, str]  # by residue name, with charges and stereochemistry
    equilibration: float  # ps of whole-box MD
    poses: Path | None = None  # the file of the ligand's poses, if it had several

    def remarks(self) -> str:
        text = json.dumps(self.to_dict(), separators=(",", ":"))
        return "".join(f"{_PREFIX}{text[k : k + _WIDTH]}\n" for k in range(0, len(text), _WIDTH))


def provenance_of(topology: app.Topology) -> Provenance | None:
    return getattr(topology, "provenance", None)


def read_provenance(topology: app.Topology, text: str, file: Path) -> None:
    """Gives the topology what the remarks in its file's text say, if they say anything."""
    if not (parts := re.findall(rf"^{_PREFIX}(\S*)", text, re.MULTILINE)):
        return
    try:
        found = Provenance.parse(json.loads("".join(parts)))
    except (ValueError, NCMCError):
        logger.warning("%s: the remarks of `prepare` are damaged, so bond orders will be perceived.", file)
        return
    poses = found.poses and file.expanduser().absolute().with_name(found.poses.name)
    topology.provenance = found.replace(poses=poses if poses and poses.is_file() else None)
