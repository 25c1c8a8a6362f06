"""Opening an input file, and telling its format."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ncmcmove.errors import NCMCError, suggest
from ncmcmove.text import chunks, marked_encoding, unix_lines

LARGEST = 2**30  # bytes, unpacked; a topology of a million atoms takes a fifth of that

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
    """The file in plain form. A parser's failure becomes an error that names it."""
    path = path.expanduser()
    if not path.is_file():
        nearest = suggest(path.name, [other.name for other in path.parent.glob("*") if other.is_file()])
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise NCMCError(f"The {role} file {path} {cause}.{nearest}")
    try:
        with TemporaryDirectory() as folder:
            yield _plain(path, role, Path(folder))
    except NCMCError:
        raise
    except Exception as error:  # OpenMM's parsers raise every kind, plain Exception included
        raise NCMCError(f"Cannot read {path} as the {role}: {error}") from error


def _plain(path: Path, role: str, folder: Path) -> Path:
    """The file itself, or a copy as OpenMM's parsers expect it: unpacked, and ASCII if it is text."""
    copy = folder / re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE)
    size = sum(map(len, chunks(path, role, LARGEST)))  # a first pass refuses a bomb before it fills the disk
    data = b"".join(chunks(path, role, size))
    if not data.strip():
        raise NCMCError(f"The {role} file {path} is empty.")
    encoding = marked_encoding(data)
    if encoding or b"\0" not in data[:1024]:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        # Only titles and comments hold other letters. One character for each keeps the columns.
        text = unix_lines(text).replace("\N{NO-BREAK SPACE}", " ").rstrip() + "\n"
        data = text.encode("ascii", "xmlcharrefreplace" if copy.suffix.lower() == ".xml" else "replace")
        data = re.sub(rb"\A(<\?xml[^>]*?)\s+encoding=\S+?[\"']", rb"\1", data)
    if copy.name == path.name and len(data) == path.stat().st_size and data == path.read_bytes():
        return path
    copy.write_bytes(data)
    return copy
