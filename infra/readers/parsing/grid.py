"""Turn delimited text into a grid of text cells: find the header, read the rows, and drop what spreadsheets add."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.cells import NOTHING, is_bare, trim, unguard_formulas
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.reading import Note
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import Table

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 100
_SAMPLE_BLOCKS, _BLOCK_ROWS, _BLOCK_BYTES = 5, 150, 40_000
DATE = re.compile(r"\d[-./ ]+[^-./ ,;:]{1,10}[-./ ]+\d\d|\d, \d{4}|\d[年년] ?\d")  # roughly
_TOTAL = r"(?i)(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|gesamt|gesamtsumme)\b.*"
_NO_DATA = re.compile(r"total|sum|\S+ \S+ \S+ \S+ \S", re.IGNORECASE)  # the first cell of a total or a footnote


@dataclass(frozen=True)
class Header:
    cells: list[str]
    line: int
    delimiter: str
    end: int  # the offset of the first byte beneath it


@dataclass(frozen=True)
class Grid:
    cells: pd.DataFrame  # indexed by the row number that the user sees
    faults: dict[int, str] = field(default_factory=dict)  # by row number: why the row's cells were left empty
    notes: tuple[Note, ...] = ()


def find_header(data: bytes, expected: Collection[str]) -> Header:
    """Return the header row of CSV text: the line and delimiter that give the most `expected` column names."""
    keys = {header_key(name) for name in expected}
    declared = re.match(rb'"?sep=([!-~\t])', data, re.IGNORECASE)
    delimiters = (declared[1].decode().strip('"') if declared else "") + _DELIMITERS
    candidates, end = [], 0
    for number, line in enumerate(islice(io.BytesIO(data), _HEADER_SEARCH_LINES), start=1):
        end += len(line)
        text = line[:100_000].decode(errors="ignore")
        # A spreadsheet that took each line for one cell has saved it in quotes.
        whole = re.fullmatch(r'"((?:[^"]|"")*+)"[,;\t]*\s*', text)
        for delimiter in delimiters:
            cells = _split_csv_line(whole[1].replace('""', '"') if whole else text, delimiter)
            candidates.append(Header(cells, number, delimiter, end))

    def rank(header: Header) -> tuple[bool, int, int]:
        filled, known = sum(map(bool, header.cells)), len(keys & set(map(header_key, header.cells)))
        return filled > 1, known * (known > 1), filled  # one known word may stand in a title

    best = max(candidates, key=rank)
    # Under unknown headers the best line may be a row of data, which its dates give away.
    above = [one for one in candidates if one.line < best.line and one.delimiter == best.delimiter]
    above = [one for one in above if rank(one)[2] * 2 > rank(best)[2] and not any(map(DATE.search, one.cells))]
    if not any(map(DATE.search, best.cells)) or rank(best)[1] > 3:
        return best
    first = next(one for one in candidates if one.delimiter == best.delimiter and rank(one)[2] * 2 > rank(best)[2])
    return max(above, key=rank, default=first)


def _split_csv_line(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _unwrapped(record: list[str], header: Header) -> list[str]:
    """Split a CSV row that a spreadsheet saved whole in its first cell. Return any other row as it is."""
    if record and header.delimiter in record[0] and "\n" not in record[0] and not any(record[1:]):
        cells = _split_csv_line(record[0], header.delimiter)
        return cells if len(cells) >= len(header.cells) > 1 else record
    return record


def sample_columns(data: bytes, header: Header) -> list[list[str]]:
    """Return each column's cells in blocks of rows from all over the file, without totals and footnotes."""
    width, records = len(header.cells), []
    step = max((len(data) - header.end) // _SAMPLE_BLOCKS + 1, _BLOCK_BYTES // 4)
    for start in range(header.end, len(data), step):
        first = data.find(b"\n", start - 1) + 1 if start else 0
        end = data.find(b"\n", start + min(step, _BLOCK_BYTES) - 1)
        lines = data[first : end if end > 0 else None][: 2 * _BLOCK_BYTES].decode(errors="ignore").split("\n")
        lines = lines[:_BLOCK_ROWS] if first or not start else []
        reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
        records += [cells for record in reader if width < 2 * len(cells := _unwrapped(record, header)) <= 2 * width + 2]
    rows = [[cell.strip(" \t\xa0'").removeprefix('="').strip('"') for cell in record] for record in records]
    rows = [["" if cell.lower() in NOTHING else cell for cell in [*row, *[""] * width][:width]] for row in rows]
    rows = [row for row in rows if any(map(DATE.search, row))] or [row for row in rows if sum(map(bool, row)) > 2]
    return [[row[at] for row in rows] for at in range(width)]


def read_grid(
    data: bytes,
    header: Header,
    positions: dict[str, int],
    required: Collection[str],
    name: str,
    options: ReadOptions,
    numbers: Collection[str] = (),
) -> Grid:
    """Read the columns at `positions` from delimited text, as text cells under the given names.

    A file that ends inside one of the `numbers` gets a note, since a number cut short is still a number.
    """
    lines = data.count(b"\n", header.end) + (len(data) > header.end and not data.endswith(b"\n"))
    options.check_rows(lines, name)
    cells = _read_regular(data, header, positions, lines)
    needed = max(positions[column] for column in required) + 1
    grid = Grid(cells) if cells is not None else _read_irregular(data, header, positions, needed, name)
    if numbers and len(grid.cells) and data[-1:] in b"0123456789.":
        last = _split_csv_line(data[data.rfind(b"\n") + 1 :][:100_000].decode(errors="ignore"), header.delimiter)
        for column in [column for column in numbers if positions[column] == len(last) - 1]:
            text = (
                f"It ends without a line break in row {grid.cells.index[-1]}, where {column} is {last[-1][:20]}, "
                "so it may be cut short. If that number is whole, add a line break after it."
            )
            return replace(grid, notes=(Note("maybe_cut_short", text),))
    return grid


def _read_regular(data: bytes, header: Header, positions: dict[str, int], lines: int) -> pd.DataFrame | None:
    """Read a file with one whole row on each line with Arrow's fast parser, or return None if it is not such a file."""
    last_line = data[data.rfind(b"\n", 0, len(data) - 1) + 1 :]
    if (b'"' in data and f'{header.delimiter} "'.encode() in data) or last_line.count(b'"') % 2:
        return None
    kept = [str(position) for position in positions.values()]
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[header.end :]),
            arrow_csv.ReadOptions(column_names=[str(position) for position in range(len(header.cells))]),
            arrow_csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if cells.num_rows != lines:
        return None
    first = header.line + 1
    return cells.rename_columns(list(positions)).to_pandas().set_axis(pd.RangeIndex(first, first + lines))


def _read_irregular(data: bytes, header: Header, positions: dict[str, int], needed: int, name: str) -> Grid:
    """Read a file with ragged or multi-line rows. A row with too many cells, or under `needed`, becomes a fault."""
    records = dict(_csv_records(data, header, name))
    width = max(position for position, cell in enumerate(header.cells) if cell.strip()) + 1
    usual = Counter(map(len, records.values())).most_common(1)[0][0] if records else width
    # Where the last column is always filled, a stray delimiter would push something past it.
    shift_would_show = all(record[width - 1].strip() for record in records.values() if len(record) == usual >= width)
    # Some programs drop empty cells at the end of a row. A rare short row among full ones has lost a cell instead.
    if shift_would_show and sum(len(record) < width for record in records.values()) * 3 <= len(records):
        needed = width
    faults = {}
    for line, record in records.items():
        if len(record) > len(header.cells):
            fits = not "".join(record[width:]).strip() and (len(record) == usual or shift_would_show)
        else:
            has_figures = re.search(r"\d", "".join(record[1:])) or DATE.search(record[0])
            fits = len(record) >= needed or bool(re.search(r" |^\W+$", record[0]) and not has_figures)  # a footnote
        if not fits:
            faults[line] = f"the row has {len(record)} cells, but the header has {len(header.cells)}"
    last = next(reversed(records), 0)
    shortest = min((len(record) for line, record in records.items() if line != last), default=0)
    needed = width if shortest >= width else needed  # after rows that are all whole, even an optional cell is missed
    if last and 1 < len(records[last]) < needed and not data.endswith(b"\n") and not _NO_DATA.search(records[last][0]):
        raise DataError(f"{name} ends in the middle of row {last}, so it seems cut short. Copy or export it again.")
    for line in faults:
        del records[line][1:]  # only the first cell is surely in its place
    columns = {
        column: [record[position] if position < len(record) else "" for record in records.values()]
        for column, position in positions.items()
    }
    return Grid(pd.DataFrame(columns, index=pd.Index(list(records), dtype="int64"), dtype="str"), faults)


def _csv_records(data: bytes, header: Header, name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with the line on which it starts."""
    lines = [line + "\n" for line in data[header.end :].decode().split("\n")]
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    start = 0
    try:
        for record in reader:
            if reader.line_num > start + 1 or (record and record[-1].endswith("\n")):
                # A stray quote swallows the rows after it. Only strict parsing tells that from a cell of several lines.
                next(csv.reader(lines[start : reader.line_num], reader.dialect, strict=True))
            if "".join(record).strip():
                yield header.line + start + 1, _unwrapped(record, header)
            start = reader.line_num
    except csv.Error:
        raise DataError(
            f"{name}, row {header.line + start + 1}: a quotation mark is never closed, or a cell is far too long. "
            "Mend the row, or export the file again if it was cut short."
        ) from None


def tidy(grid: Grid, table: Table) -> Grid:
    """Drop blank rows, totals, footnotes and repeated headers, and take the formula guards off the cells."""
    cells = grid.cells.apply(_strip_formula_guards) if len(grid.cells) else grid.cells
    filled = cells != ""
    blank = ~filled.any(axis=1) & ~cells.index.isin(list(grid.faults))
    required = [column.name for column in table.columns if column.required]
    # A row of totals leaves these columns empty, but for one with a label such as "Total".
    labels = [column.name for column in table.columns if column.kind in ("text", "date")]
    labels = [name for name in labels if name in cells and name != "currency"]
    dropped = cells.index[blank]
    if len(words := cells.loc[~filled[required].all(axis=1) & ~blank, labels]):
        words = words[(words != "").sum(axis=1) == 1]
        is_total = pd.DataFrame({column: words[column].str.fullmatch(_TOTAL) for column in words}).any(axis=1)
        dropped = dropped.union(words.index[is_total])
    last = filled.loc[cells.index[~blank][-1:]]
    if not last[labels].any(axis=None) and not last.index.isin(list(grid.faults)).any():
        dropped = dropped.union(last.index)  # a row of sums without a label
    if "check_in" in cells:  # a footnote is one cell of prose, and a row of units comes first and has no digit
        lone = cells[(filled.sum(axis=1) == 1) & ~cells.index.isin(list(grid.faults))]
        dropped = dropped.union(lone.index[lone.iloc[:, 0].str.contains(r"\S \S|^[`*=_-]+$")])
        if len(cells) > 1 and not re.search(r"(?i)\d|confirmed|cancel|blocked", "".join(cells.iloc[0])):
            dropped = dropped.union(cells.index[:1].difference(list(grid.faults)))
    # Comparing with "A" finds the rows that may repeat the header far quicker than a pattern, and no date passes.
    headers = cells[(cells[required] >= "A").all(axis=1)]
    for column in required:
        spelling = r"[\W_]*".join(map(re.escape, header_key(column)))
        headers = headers[headers[column].str.fullmatch(spelling, case=False)]
    dropped = dropped.union(headers.index)
    faults = {row: fault for row, fault in grid.faults.items() if row not in dropped}
    return Grid(cells.drop(index=dropped) if len(dropped) else cells, faults, grid.notes)


def _strip_formula_guards(text: pd.Series) -> pd.Series:
    if is_bare(text):
        return text
    text = trim(text)
    if text.str.startswith(("'", '="')).any():
        return unguard_formulas(text.str.replace(r'^="([^"]*)"$', r"\1", regex=True))
    return text
