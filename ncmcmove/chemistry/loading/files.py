"""Opening an input file, and telling its format."""

import gzip
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ncmcmove.errors import NCMCError, suggest

# Content comes before the suffix, since programs share .top, .crd, .rst and .xml.
_BY_CONTENT = {
    "prmtop": rb"%VERSION|%FLAG",
    "psf": rb"\s*PSF\b",
    "restart": rb"CDF[\x01\x02]",
    "charmm_rst": rb"REST +\d+ +-?\d",
    # After the title and the count, CHARMM numbers its first atom and residue. Amber has only decimals.
    "charmm_crd": rb"\s*(\*.*\n\s*)+\d+ *(EXT)?\s+\d+ +\d+ +\w",
    "system": rb"\s*(<\?xml.*?\?>)?\s*<System\b",
    "state": rb"\s*(<\?xml.*?\?>)?\s*<State\b",
}
_BY_SUFFIX = {
    ".top": "top",
    ".gro": "gro",
    ".pdb": "pdb",
    ".ent": "pdb",
    ".cif": "cif",
    ".mmcif": "cif",
    ".pdbx": "cif",
    ".xml": "xml",
}


def format_of(path: Path) -> str:
    """The format of an unpacked file. An Amber text restart has no mark, so it is the last resort."""
    with path.open("rb") as file:
        start = file.read(16384)
    marked = (name for name, pattern in _BY_CONTENT.items() if re.match(pattern, start))
    return next(marked, _BY_SUFFIX.get(path.suffix.lower(), "restart"))


@contextmanager
def reading(path: Path, role: str) -> Iterator[Path]:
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
