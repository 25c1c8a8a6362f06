"""Opening an input file, and telling its format."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.text import chunks, marked_encoding, unix_lines, unpacked_name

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
_NAMES = {
    "prmtop": "Amber prmtop",
    "psf": "CHARMM PSF",
    "charmm_rst": "CHARMM restart",
    "charmm_crd": "CHARMM coordinate file",
    "system": "serialised System",
    "state": "serialised State",
    "top": "GROMACS topology",
    "gro": ".gro file, with a title, a count, the atoms and a box",
    "pdb": "PDB file, with ATOM or HETATM records",
    "cif": "mmCIF file, with an atom_site table",
    "xml": "XML file",
}
_STRANGERS = {
    rb"\Aversion https://git-lfs": "it is only a Git LFS pointer. Fetch the file with git lfs pull.",
    rb"\A\s*<(!doctype html|html)": "it is a web page. Download the raw file.",
    rb"@<TRIPOS>": "it is a MOL2 file, which is not read. Convert it to PDB.",
    rb"(?s)\A.{4}CORD": "it is a DCD trajectory. Save one frame of it as PDB.",
    rb"\A\x00\x00\x07[\xc9\xcb]": "it is a GROMACS trajectory. Save one frame of it as .gro.",
}


def format_of(path: Path) -> str:
    """The format of an unpacked file. An Amber text restart has no mark, so it is the last resort."""
    with path.open("rb") as file:
        start = file.read(16384)
    marked = (name for name, pattern in _BY_CONTENT.items() if re.match(pattern, start))
    return next(marked, _BY_SUFFIX.get(path.suffix.lower(), "restart"))


@contextmanager
def reading(path: Path, role: str, may_be_empty: bool = False) -> Iterator[Path]:
    """The file in plain form. A parser's failure becomes an error that names it."""
    path = path.expanduser()
    if not path.is_file():
        nearest = suggest(path.name, [other.name for other in path.parent.glob("*") if other.is_file()])
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise NCMCError(f"The {role} file {path} {cause}.{nearest}")
    with TemporaryDirectory() as folder:
        try:
            plain = _plain(path, role, Path(folder), may_be_empty)
        except OSError as error:
            raise NCMCError(f"Cannot read {path} as the {role}: {error.strerror or error}.") from error
        try:
            yield plain
        except NCMCError:
            raise
        except Exception as error:  # OpenMM's parsers raise every kind, plain Exception included
            problem = _problem(error, plain, role).replace(str(plain), str(path))
            raise NCMCError(f"Cannot read {path} as the {role}: {problem}") from error


def cause_of(error: Exception, otherwise: str) -> str:
    """A parser's own words where it chose them. Python's, such as "list index out of range", say nothing."""
    if isinstance(error, KeyError) and error.args:
        return f"it lacks {error.args[0]}"
    if word := re.search(r"(?:invalid literal for int|could not convert string).*?: (.*)", str(error)):
        return f"it holds {word[1]} where a number belongs"
    slips = IndexError | AttributeError | StopIteration | UnboundLocalError | AssertionError | UnicodeError
    if isinstance(error, slips) or re.search(
        r"index out of|values to unpack|NoneType|reshape|^$", str(error)
    ):
        return otherwise
    return " ".join(str(error).split()).rstrip(".")


def _problem(error: Exception, plain: Path, role: str) -> str:
    with plain.open("rb") as file:
        start = file.read(4096)
    for mark, problem in _STRANGERS.items():
        if re.search(mark, start, re.IGNORECASE):
            return problem
    cause = cause_of(error, "it ends early, or lacks a part that the format requires")
    if role in ("parameters", "forcefield") or plain.suffix.lower() in (".sdf", ".mol"):
        return f"{cause}. Check that it is whole, and that the files it builds on are given too."
    if (kind := format_of(plain)) == "restart":
        return (
            f"{cause}. It was taken for an Amber restart of one frame, since it is no .gro, .pdb, .cif, "
            "CHARMM or State file. If it is one, write it again; else give it its format's suffix."
        )
    return (
        f"{cause}. Check that it is a whole {_NAMES[kind]}, or write it again with the program that made it."
    )


def _plain(path: Path, role: str, folder: Path, may_be_empty: bool) -> Path:
    """The file itself, or a copy as OpenMM's parsers expect it: unpacked, and ASCII if it is text."""
    copy = folder / unpacked_name(path)
    size = sum(map(len, chunks(path, role, LARGEST)))  # a first pass refuses a bomb before it fills the disk
    data = b"".join(chunks(path, role, size))
    if not data.strip() and not may_be_empty:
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
