"""Edit rows of a properties file. The other lines stay as they are, and so do its columns and separator."""

import codecs
import csv
import io
from collections.abc import Mapping

import numpy as np
import pandas as pd

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.cells import guard_formulas
from nightrate.infra.readers.parsing.grid import find_header
from nightrate.infra.readers.parsing.headers import locate_columns, renamed
from nightrate.models.core.tables import PROPERTIES

Cell = float | str | None
Cells = dict[str, Cell]

_FLAGS = {column.name for column in PROPERTIES.columns if column.kind == "flag"}


def with_rows(
    text: str, name: str, changed: Mapping[int, Cells | None], added: list[Cells], options: ReadOptions, mark: str
) -> str:
    """Return the file's text with rows changed and added. `changed` is by first line, and None removes a row.

    `mark` is the decimal mark.
    """
    header = find_header(text.encode(), [*PROPERTIES.names, *options.own_headers])
    positions = locate_columns(renamed(header.cells, PROPERTIES, options), PROPERTIES, name)
    rows = filter(None, (*changed.values(), *added))
    filled = {column for cells in rows for column, value in cells.items() if value is not None}
    new = [column for column in PROPERTIES.names if column in filled and column not in positions]
    positions |= {column: len(header.cells) + number for number, column in enumerate(new)}

    def line_of(record: list[str], cells: Cells) -> str:
        """Return a CSV line for `record`, with `cells` written over its values."""
        record = record + [""] * (len(header.cells) + len(new) - len(record))
        for column in cells.keys() & positions.keys():
            record[positions[column]] = _cell_text(column, cells[column], mark)
        line = io.StringIO()
        csv.writer(line, delimiter=header.delimiter, lineterminator="\n").writerow(record)
        return line.getvalue()

    lines = [f"{line}\n" for line in text.removesuffix("\n").split("\n")]
    written = [*lines[: header.line - 1], header.delimiter.join([lines[header.line - 1][:-1], *new]) + "\n"]
    records, start = csv.reader(lines[header.line :], delimiter=header.delimiter, skipinitialspace=True), header.line
    for record in records:
        end = header.line + records.line_num
        if start + 1 not in changed:
            padding = header.delimiter * len(new) if len(record) >= len(header.cells) else ""
            written.append("".join(lines[start:end])[:-1] + padding + "\n")
        elif (cells := changed[start + 1]) is not None:
            written.append(line_of(record, cells))
        start = end
    return "".join([*written, *(line_of([], cells) for cells in added)])


def encoded_like(original: bytes, text: str) -> bytes:
    """Encode text in UTF-8 with the original's line ends, and with a byte-order mark where Excel needs one."""
    marked = original.startswith(codecs.BOM_UTF8) or not text.isascii()
    return text.replace("\n", "\r\n" if b"\r\n" in original else "\n").encode("utf-8-sig" if marked else "utf-8")


def _cell_text(column: str, value: Cell, mark: str) -> str:
    """Format a value for a cell of the properties file, with `mark` as the decimal mark and formulas escaped."""
    if value is None:
        return ""
    if isinstance(value, str):
        return guard_formulas(pd.Series([value], dtype="str")).iloc[0]
    if column in _FLAGS:
        return "true" if value else "false"
    whole, _, decimals = np.format_float_positional(value).partition(".")
    # With three decimals, 1.234 could be taken for a thousand and more.
    return f"{whole}{mark}{decimals}{'0' * (len(decimals) in (1, 3))}" if decimals else whole
