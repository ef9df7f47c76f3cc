"""From a file on disk to UTF-8 bytes, whatever it was packed and encoded with."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.limits import MEGABYTE, check_unpacked_size
from nightrate.models.core.errors import DataError

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_START = 65_536  # bytes
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gb18030", "cp949")
_WESTERN_SIGNS = "€£¥°ºª²·×«»–—\u2018’“”…\xa0"


class UndecodableError(DataError):
    """Text whose code page is unknown."""


def read_text(path: Path, name: str, options: ReadOptions) -> bytes:
    """The file's text in UTF-8, with no byte-order mark and every line ended by a line feed."""
    # A fold may fall inside a character, so it goes before decoding. UTF-16 shows its folds only after that.
    return _unfolded(_plain_text(_unfolded(_unpack(path, name, options)), name, options))


def _unfolded(data: bytes) -> bytes:
    """A calendar with its folded lines joined, as in RFC 5545 section 3.1. Blank lines keep the lines' numbers."""
    if not data[:1000].removeprefix(codecs.BOM_UTF8).lstrip().upper().startswith(b"BEGIN:VCALENDAR"):
        return data
    return re.sub(
        rb"(?:\r*\n[ \t][^\r\n]*)+",
        lambda folds: re.sub(rb"\r*\n[ \t]", b"", folds[0]) + b"\n" * folds[0].count(b"\n"),
        data,
    )


def read_start(path: Path, name: str, options: ReadOptions) -> bytes:
    """Enough of the text to find a header in, however large the file."""
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            data = stream.read(_START)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise _damaged(name) from None
    encoding = _wide_encoding(data)
    if encoding:
        data = data.decode(encoding, "replace").encode()
    try:
        return _plain_text(data, name, options)
    except DataError:  # a header in plain letters still shows what the file is, and reading it will give the cause
        return data.decode("cp1252", "replace").replace("\0", "").replace("\r", "\n").encode() or b"\n"


def _damaged(name: str) -> DataError:
    return DataError(f"{name} is a gzip file that is cut short or damaged. Copy or download it again.")


def _plain_text(data: bytes, name: str, options: ReadOptions) -> bytes:
    data = _to_utf8(data, name, options).rstrip(b"\x1a")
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


def _unpack(path: Path, name: str, options: ReadOptions) -> bytes:
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
    if not packed:
        return path.read_bytes()
    try:
        with gzip.open(path) as stream:
            # Measure before keeping anything, so that a file past the limit cannot fill the memory.
            while stream.read(MEGABYTE):
                check_unpacked_size(stream.tell(), name, options)
            stream.seek(0)
            return stream.read()
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise _damaged(name) from None


def _to_utf8(data: bytes, name: str, options: ReadOptions) -> bytes:
    encoding = _wide_encoding(data)
    if encoding is None:
        if _is_utf8(data):
            return data
        if data.startswith(codecs.BOM_UTF8) or (options.encoding == "auto" and _is_mostly_utf8(data)):
            return _mend_utf8(data)
        encoding = _code_page(data, name) if options.encoding == "auto" else options.encoding
    try:
        return data.decode(encoding).encode()
    except UnicodeError:
        raise _undecodable(name, f"is not valid {encoding} text") from None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd) * 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _is_mostly_utf8(data: bytes) -> bool:
    text = _around_first_accent(data).decode(errors="replace")
    return len(re.findall("[\xa0-\u017f€]", text)) >= text.count("\ufffd") and b"\0" not in data


def _mend_utf8(data: bytes) -> bytes:
    """Read the stray bytes in a UTF-8 file as Windows' Western page, from which they were pasted."""
    text = data.decode(errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text
    ).encode()


def _code_page(data: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    if b"\0" in data:
        raise DataError(f"{name} is not a text file, or is damaged. Save it again as CSV.")
    cells = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", _around_first_accent(data)) if not cell.isascii())
    sample = b" ".join(cells)
    # A detector has too little to go on in a few accented names, and Windows' Western page is by far the likeliest.
    if _looks_western(sample):
        return "cp1252"
    match = from_bytes(sample, cp_isolation=list(_CODE_PAGES[1:])).best()
    if match is None or not match.coherence:
        line = data.count(b"\n", 0, _first_accent(data)) + 1
        raise _undecodable(name, f"has letters in an unknown code page, first in row {line}")
    return match.encoding


def _first_accent(data: bytes) -> int:
    found = re.search(rb"[\x80-\xff]", data)
    return found.start() if found else 0


def _around_first_accent(data: bytes) -> bytes:
    start = data.rfind(b"\n", 0, _first_accent(data)) + 1
    end = data.find(b"\n", start + MEGABYTE)
    return data[start:] if end < 0 else data[start:end]


def _looks_western(sample: bytes) -> bool:
    text = sample.decode("cp1252", errors="replace")
    if re.search(r"[À-ÿ]{4}|[a-z][À-ÞŠŽŒŸ]|[a-z][€£¥–—“”…][a-z]", text):
        return False
    return all(char.isascii() or "À" <= char <= "ÿ" or char in _WESTERN_SIGNS + "œŒšŠžŽ¡¿®©™•" for char in set(text))


def _undecodable(name: str, cause: str) -> DataError:
    return UndecodableError(f"{name} {cause}. Save it as CSV UTF-8, or set NIGHTRATE_ENCODING to its code page.")
