"""A spreadsheet's sheets as delimited text, so that they are read by the same rules as any other file."""

import csv
import io
import re
import zipfile
import zlib
from datetime import date
from pathlib import Path

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.limits import MEGABYTE, MOST_CELLS, check_rows, check_sheet_size
from nightrate.infra.readers.parsing.numbers import TWO_WAYS
from nightrate.models.core.errors import DataError

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_EXACT = 1e15  # a spreadsheet keeps 15 digits
_CELL = re.compile(rb"""c\s[^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""")


def read_sheets(path: Path, name: str, options: ReadOptions) -> list[bytes]:
    """Return each visible sheet that has cells."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    check_sheet_size(path.stat().st_size, name, options)
    try:
        with path.open("rb") as file:
            if file.read(4) == ZIP:
                _measure(path, name, options)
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
    return [_text(rows) for rows in sheets if rows]


def _measure(path: Path, name: str, options: ReadOptions) -> None:
    """Refuse a workbook past a limit. A sheet is held as a rectangle, so one far-off cell could fill the memory."""
    with zipfile.ZipFile(path) as archive:
        check_sheet_size(sum(member.file_size for member in archive.infolist()), name, options)
        for member in archive.infolist():
            height = width = 0
            with archive.open(member) as stream:
                tail = b""
                while chunk := stream.read(MEGABYTE):
                    cells = _CELL.findall(tail + chunk) if "worksheets/" in member.filename else []
                    height = max([height, *(int(row[:12]) for row in {row for _, row in cells})])
                    width = max([width, *map(_column_number, {letters for letters, _ in cells})])
                    check_rows(height - 1, name, options)
                    if height * width > MOST_CELLS:
                        cure = "Clear stray cells, or save it as CSV."
                        raise DataError(f"{name} has a sheet of more than {MOST_CELLS:,} cells. {cure}")
                    tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8])))


def _text(rows: list[list]) -> bytes:
    if len(rows[0]) == 1:  # a CSV file that was opened with the wrong delimiter, and saved
        return "".join(f"{_spell(cell)}\n" for (cell,) in rows).encode()
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_spell, row) for row in rows)
    return text.getvalue().encode()


def _spell(cell: object) -> str:
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell).replace("\r\n", "\n").replace("\r", "\n")
    if abs(cell) >= _EXACT:
        return f"{cell:.14e}"
    text = f"{cell:.15g}"
    return text + "0" if re.fullmatch(TWO_WAYS, text) else text  # a fourth decimal shows that these are no thousands
