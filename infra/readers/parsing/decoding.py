"""Turn a file on disk into UTF-8 bytes, whatever it was packed and encoded with."""

import codecs
import gzip
import json
import re
import zlib
from pathlib import Path

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.limits import LARGEST_CALENDAR_MB, MEGABYTE, check_unpacked_size
from nightrate.infra.readers.reading import Note
from nightrate.models.core.errors import DataError

_START = 65_536  # bytes
# The code pages in which Windows saves a CSV file.
_CODE_PAGES = (*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949)), "gb18030", "big5")
_CURE = "save it as CSV UTF-8, or set NIGHTRATE_ENCODING to its code page"


def magic_of(path: Path) -> bytes:
    """Return the first four bytes, which tell a workbook, a Parquet file or an archive from text."""
    with path.open("rb") as file:
        return file.read(4)


def is_calendar(data: bytes) -> bool:
    return data[:1000].removeprefix(codecs.BOM_UTF8).lstrip().upper().startswith(b"BEGIN:VCALENDAR")


def read_text(path: Path, name: str, options: ReadOptions) -> bytes:
    """Return the file's text in UTF-8, with no byte-order mark and every line ended by a line feed."""
    return read_noted_text(path, name, options)[0]


def read_noted_text(path: Path, name: str, options: ReadOptions) -> tuple[bytes, tuple[Note, ...]]:
    """Return the text as `read_text` does, and a note if its code page had to be detected."""
    data = _unpack(path, name, options)
    size = len(data)
    # A fold may fall inside a character, so it goes before decoding. UTF-16 shows its folds only after that.
    data, notes = _to_utf8(_unfolded(data, size, name), name, options)
    return _unfolded(_plain_lines(data, name), size, name), notes


def read_start(path: Path, name: str, options: ReadOptions) -> bytes:
    """Return enough of the text to find a header in, however large the file."""
    data = _unpack(path, name, options, _START)
    if len(data) == _START and b"\0" not in data:
        data = data[: data.rfind(b"\n") + 1] or data  # never half a character
    try:
        return _plain_lines(_to_utf8(data, name, options)[0], name)
    except DataError:  # a header in plain letters still shows what the file is, and reading it will give the cause
        return re.sub(rb"[^\x01-\x7f]", b"", data).replace(b"\r", b"\n") or b"\n"


def _unpack(path: Path, name: str, options: ReadOptions, size: int = -1) -> bytes:
    packed = magic_of(path).startswith(b"\x1f\x8b")
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            # Measure before keeping anything, so that a file past the limit cannot fill the memory.
            while packed and size < 0 and stream.read(MEGABYTE):
                check_unpacked_size(stream.tell(), name, options)
            stream.seek(0)
            return stream.read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError(f"{name} is a gzip file that is cut short or damaged. Copy or download it again.") from None


def _unfolded(data: bytes, size: int, name: str) -> bytes:
    """Join a calendar's folded lines, as in RFC 5545 section 3.1. Blank lines keep the lines' numbers."""
    if not is_calendar(data):
        return data
    if size > LARGEST_CALENDAR_MB * MEGABYTE:
        raise DataError(f"{name} is a calendar of more than {LARGEST_CALENDAR_MB} MB. Export one property's calendar.")
    return re.sub(
        rb"(?:\r*\n[ \t][^\r\n]*)+",
        lambda folds: re.sub(rb"\r*\n[ \t]", b"", folds[0]) + b"\n" * folds[0].count(b"\n"),
        data,
    )


def _to_utf8(data: bytes, name: str, options: ReadOptions) -> tuple[bytes, tuple[Note, ...]]:
    """Decode the bytes as Unicode, or else in the code page that the setting or chardet names."""
    unicode = json.detect_encoding(data)  # UTF-8, UTF-16 or UTF-32
    try:
        return data if unicode == "utf-8" and data.isascii() else data.decode(unicode).encode(), ()
    except UnicodeError:
        page = options.encoding if unicode == "utf-8" else unicode
    if page != "auto":
        try:
            return data.decode(page).encode(), ()
        except UnicodeError:
            raise DataError(f"{name} is not a text file in {page}. Export it again, {_CURE}.") from None
    import chardet

    words = b" ".join(dict.fromkeys(re.findall(rb"[^,;\t\r\n\d]+", data[:MEGABYTE])))
    page = chardet.detect(words, include_encodings=_CODE_PAGES, prefer_superset=True)["encoding"] or "cp1252"
    note = Note("encoding_guessed", f"It is not Unicode, and was read as {page}. If a name looks wrong, {_CURE}.")
    return data.decode(page, "replace").encode(), (note,)


def _plain_lines(data: bytes, name: str) -> bytes:
    data = data.rstrip(b"\x1a")
    if b"\0" in data:
        data = re.sub(rb'(?<=[^\0\n])\0{1,255}(?=[,;\t|"\r\n])', b"", data)  # padding after a cell's text
    if b"\0" in data:
        raise DataError(f"{name} is not a text file, or is damaged. Save it again as CSV.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if codecs.BOM_UTF8[:1] in data:  # a search for one byte is many times faster
        data = data.replace(codecs.BOM_UTF8, b"")
    if not data or data.isspace():
        raise DataError(f"{name} is empty. Export it again, with its header row.")
    return data
