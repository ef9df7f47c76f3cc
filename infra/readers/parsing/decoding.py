"""Turn a text file or a workbook's sheets into UTF-8 text, so that all of them are read by the same rules."""

import codecs
import csv
import gzip
import io
import json
import re
import zipfile
import zlib
from datetime import date
from pathlib import Path

from nightrate.infra.readers.options import MEGABYTE, ReadOptions
from nightrate.infra.readers.parsing.numbers import TWO_WAYS
from nightrate.infra.readers.reading import Note
from nightrate.models.core.errors import DataError

LARGEST_SHEET_MB, MOST_CELLS, LARGEST_CALENDAR_MB = 500, 50_000_000, 20
_START = 65_536  # bytes
# The code pages in which Windows saves a CSV file.
_CODE_PAGES = (*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949)), "gb18030", "big5")
_CURE = "save it as CSV UTF-8, or set NIGHTRATE_ENCODING to its code page"
ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_EXACT = 1e15  # a spreadsheet keeps 15 digits
_CELL = re.compile(rb"""c\s[^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""")


def magic_of(path: Path) -> bytes:
    """Return the first four bytes, which tell a workbook, a Parquet file or an archive from text."""
    with path.open("rb") as file:
        return file.read(4)


def is_calendar(data: bytes) -> bool:
    """Return whether the text starts as an iCal feed does."""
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
    return _unfolded(_normalise_lines(data, name), size, name), notes


def read_start(path: Path, name: str, options: ReadOptions) -> bytes:
    """Return enough of the text to find a header in, however large the file."""
    data = _unpack(path, name, options, _START)
    if len(data) == _START and b"\0" not in data:
        data = data[: data.rfind(b"\n") + 1] or data  # never half a character
    try:
        return _normalise_lines(_to_utf8(data, name, options)[0], name)
    except DataError:  # a header in plain letters still shows what the file is, and reading it will give the cause
        return re.sub(rb"[^\x01-\x7f]", b"", data).replace(b"\r", b"\n") or b"\n"


def _unpack(path: Path, name: str, options: ReadOptions, size: int = -1) -> bytes:
    """Return the file's first `size` bytes, or all of them, unpacking it if it is a gzip file."""
    packed = magic_of(path).startswith(b"\x1f\x8b")
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            # Measure before keeping anything, so that a file past the limit cannot fill the memory.
            while packed and size < 0 and stream.read(MEGABYTE):
                options.check_unpacked_size(stream.tell(), name)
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


def _normalise_lines(data: bytes, name: str) -> bytes:
    """End lines with line feeds, and drop padding and byte-order marks. Raise for an empty or binary file."""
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


def read_sheets(path: Path, name: str, options: ReadOptions) -> list[bytes]:
    """Return each visible sheet of a workbook that has cells, as tab-separated UTF-8 text."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    _check_sheet_size(path.stat().st_size, name, options)
    try:
        with path.open("rb") as file:
            if file.read(4) == ZIP:
                _check_workbook_size(path, name, options)
            file.seek(0)
            book = CalamineWorkbook.from_filelike(file)
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = [book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in visible]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise DataError(
            f"{name} is not a spreadsheet, or is damaged or locked with a password. Save it as CSV or .xlsx."
        ) from None
    if not any(sheets):
        raise DataError(f"{name} is empty. Export it again, with its header row.")
    return [_sheet_as_tab_separated_text(rows) for rows in sheets if rows]


def _check_sheet_size(size: int, name: str, options: ReadOptions) -> None:
    """Raise `DataError` if a spreadsheet of this many bytes is over the size limits."""
    options.check_unpacked_size(size, name)
    if size > LARGEST_SHEET_MB * MEGABYTE:
        raise DataError(f"{name} is a spreadsheet that unpacks to more than {LARGEST_SHEET_MB} MB. Save it as CSV.")


def _check_workbook_size(path: Path, name: str, options: ReadOptions) -> None:
    """Refuse a workbook past a limit. A sheet is held as a rectangle, so one far-off cell could fill the memory."""
    with zipfile.ZipFile(path) as archive:
        _check_sheet_size(sum(member.file_size for member in archive.infolist()), name, options)
        for member in archive.infolist():
            height = width = 0
            with archive.open(member) as stream:
                tail = b""
                while chunk := stream.read(MEGABYTE):
                    cells = _CELL.findall(tail + chunk) if "worksheets/" in member.filename else []
                    height = max([height, *(int(row[:12]) for row in {row for _, row in cells})])
                    width = max([width, *map(_spreadsheet_column_number, {letters for letters, _ in cells})])
                    options.check_rows(height - 1, name)
                    if height * width > MOST_CELLS:
                        cure = "Clear stray cells, or save it as CSV."
                        raise DataError(f"{name} has a sheet of more than {MOST_CELLS:,} cells. {cure}")
                    tail = chunk[-200:]


def _spreadsheet_column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8])))


def _sheet_as_tab_separated_text(rows: list[list]) -> bytes:
    if len(rows[0]) == 1:  # a CSV file that was opened with the wrong delimiter, and saved
        return "".join(f"{_cell_text(cell)}\n" for (cell,) in rows).encode()
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
    return text.getvalue().encode()


def _cell_text(cell: object) -> str:
    """Write a spreadsheet cell as text, with dates in ISO form and numbers whose decimal point is unambiguous."""
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell).replace("\r\n", "\n").replace("\r", "\n")
    if abs(cell) >= _EXACT:
        return f"{cell:.14e}"
    text = f"{cell:.15g}"
    return text + "0" if re.fullmatch(TWO_WAYS, text) else text  # a fourth decimal shows that these are no thousands
