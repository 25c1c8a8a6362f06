"""Reading text as people really save it: gzipped, with a byte-order mark, in UTF-16, with any line ends."""

import codecs
import gzip
import logging
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from .errors import NCMCError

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


def chunks(path: Path, role: str, limit: int) -> Iterator[bytes]:
    """A file's bytes, unpacked if it is gzipped, whatever its name."""
    with path.open("rb") as raw:
        packed, size = raw.peek(2)[:2] == b"\x1f\x8b", 0
        source = gzip.GzipFile(fileobj=raw) if packed else raw
        try:
            while chunk := source.read(_CHUNK):
                if (size := size + len(chunk)) > limit:
                    raise NCMCError(
                        f"The {role} file {path} {'unpacks to' if packed else 'holds'} more than "
                        f"the limit of {limit // 2**20} MiB."
                    )
                yield chunk
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise NCMCError(
                f"The {role} file {path} is a damaged or incomplete gzip file: {error}"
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
