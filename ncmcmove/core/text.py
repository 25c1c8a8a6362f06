"""Reading text as people save it: compressed, with a byte-order mark, in UTF-16, with any line ends."""

import bz2
import codecs
import gzip
import logging
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ncmcmove.core.errors import NCMCError

logger = logging.getLogger(__name__)

_CHUNK = 2**22
_STRAY = r"[\udc80-\udcff]"  # a byte that is not UTF-8
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKINGS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_OTHER_PACKINGS = {b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "Zstandard"}
_SUFFIXES = ".gz", ".bz2", ".xz"


def unpacked_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in _SUFFIXES else path.name


def packed_or_plain(path: Path) -> Path:
    """A file that another one names, which may have been compressed since."""
    return next(filter(Path.is_file, (Path(f"{path}{suffix}") for suffix in ("", *_SUFFIXES))), path)


def packing_of(path: Path) -> str | None:
    with path.open("rb") as file:
        return _packing(file.read(10))


def _packing(start: bytes) -> str | None:
    return next((name for name, (mark, _) in _PACKINGS.items() if re.match(mark, start)), None)


def chunks(path: Path, role: str, limit: int) -> Iterator[bytes]:
    """A file's bytes, unpacked if it is compressed, whatever its name."""
    with path.open("rb") as raw:
        if other := _OTHER_PACKINGS.get(raw.peek(4)[:4]):
            raise NCMCError(f"The {role} file {path} is a {other} file. Unpack it, or use gzip, bzip2 or xz.")
        packed, size = _packing(raw.peek(10)), 0
        source = _PACKINGS[packed][1](raw) if packed else raw
        try:
            while chunk := source.read(_CHUNK):
                if (size := size + len(chunk)) > limit:
                    raise NCMCError(
                        f"The {role} file {path} {'unpacks to' if packed else 'holds'} more than "
                        f"the limit of {limit // 2**20} MiB."
                    )
                yield chunk
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            if not packed:
                raise
            raise NCMCError(
                f"The {role} file {path} is a damaged or incomplete {packed} file: {error}. Copy it again."
            ) from error


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if len(start) >= 16 and (all(even), all(odd)) == (not any(odd), not any(even)) and any(even) != any(odd):
        return "utf-16-le" if any(even) else "utf-16-be"
    return None


def unix_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, role: str, limit: int) -> str:
    data = b"".join(chunks(path, role, limit))
    encoding = marked_encoding(data)
    try:
        return unix_lines(data.decode(encoding or "utf-8"))
    except UnicodeDecodeError as error:
        if encoding:
            raise NCMCError(f"The {role} file {path} is damaged: it is not valid {encoding}.") from error
    text = unix_lines(data.decode("utf-8", errors="surrogateescape"))
    # A lone accent is Western. Runs of such bytes are some other code page, which cannot be told.
    foreign = re.search(f"^[^#\\n]*?{_STRAY}{{2}}", text, re.MULTILINE)
    first = foreign or re.search(_STRAY, text)
    assert first is not None
    place = f"{path}, line {text.count(chr(10), 0, first.start()) + 1}: the text is not UTF-8"
    if foreign:
        raise NCMCError(f"{place}, and its code page is unknown. Save the file as UTF-8.")
    logger.warning("%s, so its accents are read as Windows-1252.", place)
    return re.sub(_STRAY, lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
