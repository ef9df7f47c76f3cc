"""Convert columns of any type, text included, to a table's typed rows with their provenance."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas.api import types

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.cells import Cells, is_bare, trim
from nightrate.infra.readers.parsing.dates import FIRST_YEAR, LAST_YEAR, MONTH, Clues, months_as_dates, parse_dates
from nightrate.infra.readers.parsing.grid import Grid
from nightrate.infra.readers.parsing.numbers import parse_numbers
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import DTYPES, SOURCE_FILE, SOURCE_ROW, UNREADABLE, Column, Kind, Table, no_text

_YES = ["1", "1.0", "1,0", "1.00", "t", "true", "y", "yes", "wahr", "vrai", "verdadero", "ja", "oui"]
_NO = ["0", "0.0", "0,0", "0.00", "f", "false", "n", "no", "falsch", "faux", "falso", "nein", "non"]
FLAGS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_EXPECTED: dict[Kind, str] = {
    "text": "an id that was rounded as a number",
    "date": "not a date",
    "number": "not a number",
    "count": "not a number",
    "flag": "not true or false",
}
_FAR_OFF = r"\b(?:2[2-9]\d\d|[3-9]\d{3})\b|^9999|^2958465|^infinity"  # 2958465 is a spreadsheet's last day
_LAST_DAY = pd.Timestamp(LAST_YEAR, 12, 31)
_SAMPLE = 5_000  # cells
_MONEY = ("amount", "gross", "payout")
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")

Parsed = tuple[pd.Series, pd.Series]  # the values, and what stood in the cells that could not be read


def typed_rows(
    grid: Grid, table: Table, name: str, options: ReadOptions, delimiter: str | None = None, clues: Clues | None = None
) -> pd.DataFrame:
    """Parse text cells into the table's typed columns, adding each row's file name, row number and parsing error."""
    parsed, currencies = _parse(grid.cells, table, name, options, delimiter, clues)
    # A block's far-off end, such as in the year 9999, becomes the last supported date.
    for end in parsed.keys() & {"check_out", "last_night"} if "status" in parsed else ():
        values, failed = parsed[end]
        if len(failed):
            endless = failed.astype("str").str.contains(_FAR_OFF) & (parsed["status"][0][failed.index] == "blocked")
            parsed[end] = values.mask(values.index.isin(failed.index[endless]), _LAST_DAY), failed[~endless]
    index = grid.cells.index
    lacking = [column for column in table.columns if column.name not in parsed]
    absent = {column.name: pd.Series(dtype=DTYPES[column.kind]).reindex(index) for column in lacking}
    rows = pd.DataFrame({name: parsed[name][0] if name in parsed else absent[name] for name in table.names}, copy=False)
    if MONTH in rows:
        rows[MONTH] = rows[MONTH] - pd.to_timedelta(rows[MONTH].dt.day - 1, unit="D")  # the month's first day
    required = [column for column in table.columns if column.required]
    faults = [pd.Series(grid.faults, dtype="str"), *_unparsed_cells(parsed, required)]
    if len(bad := _first_fault_per_row(faults).sort_index()) > len(rows) / 2:
        raise DataError(
            f"{name}: {len(bad):,} of {len(rows):,} rows cannot be read. In row {bad.index[0]}, {bad.iloc[0]}. "
            "Check that each column is under its header, with dates such as 2026-03-31 and numbers such as 1234.50."
        )
    faults += _unparsed_cells(parsed, [column for column in table.columns if not column.required])
    faults += [_fill_currency(rows, money, currencies[money]) for money in _MONEY if money in currencies]
    rows[SOURCE_FILE] = pd.array([name], dtype="str").take(np.zeros(len(index), dtype=np.intp))
    rows[SOURCE_ROW] = index.to_numpy("int64")
    unreadable = _first_fault_per_row(faults)
    rows[UNREADABLE] = unreadable.reindex(index) if len(unreadable) else no_text(index)
    return rows.reset_index(drop=True)


def _parse(
    cells: pd.DataFrame, table: Table, name: str, options: ReadOptions, delimiter: str | None, clues: Clues | None
) -> tuple[dict[str, Parsed], dict[str, pd.Series]]:
    """Parse each column by its kind. Return the columns, and the currencies that were written beside any amounts."""
    parsed: dict[str, Parsed] = {}
    spelt: dict[str, Cells] = {}
    kinds = {column.name: column.kind for column in table.columns if column.name in cells}
    for column, kind in kinds.items():
        values = _unboxed(cells[column], kind)
        if kind == "text":
            parsed[column] = _parse_text(values, column)
        elif kind == "date" and types.is_datetime64_any_dtype(values):
            parsed[column] = _local_dates(values)
        elif kind != "date" and types.is_numeric_dtype(values):
            parsed[column] = _finite_numbers(values, kind)
        else:
            spelt[column] = months_as_dates(Cells.of(values)) if column == MONTH else Cells.of(values)

    def of_kind(*wanted: Kind) -> dict[str, Cells]:
        return {column: text for column, text in spelt.items() if kinds[column] in wanted}

    read, currencies = parse_numbers(of_kind("number", "count"), name, options.decimal_mark, delimiter)
    read |= parse_dates(of_kind("date"), name, options.date_order, clues)
    for column, text in of_kind("flag").items():
        read[column] = text.spread(text.values.str.lower().map(FLAGS).to_numpy("float64"))
    return parsed | {column: (values, spelt[column].failures(values)) for column, values in read.items()}, currencies


def _unboxed(values: pd.Series, kind: Kind) -> pd.Series:
    """Convert categorical and object columns to plain values, so that a real number is never parsed as local text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if values.dtype == object and kind in ("number", "count"):
        if types.infer_dtype(values) in _NUMERIC:
            return values.where(values.notna(), np.nan).astype("float64")
        return values.map(lambda value: f"{value:.17e}" if isinstance(value, float) else value)
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind == "M":
        return values.astype("str")
    return values


def _parse_text(values: pd.Series, column: str) -> Parsed:
    """Parse a column as trimmed text. An id that a spreadsheet has rounded counts as unreadable."""
    if types.is_float_dtype(values) or (values.dtype == object and types.infer_dtype(values) != "string"):
        if column == "tags":  # which a DataFrame or a Parquet file may hold as lists
            values = values.map(lambda cell: ", ".join(map(str, cell)) if types.is_list_like(cell) else cell)
        codes, distinct = pd.factorize(values)
        words = pd.array([_as_text(value) for value in distinct], dtype="str")
        values = pd.Series(words.take(codes, allow_fill=True), index=values.index)
    values = values.astype("str")
    if len(values) > _SAMPLE and values.iloc[:: len(values) // _SAMPLE].is_unique and values.iloc[:_SAMPLE].is_unique:
        codes, distinct = np.arange(len(values)), values.array  # such as ids: there are no repeats to spare
    else:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    text = trim(pd.Series(distinct, dtype="str"))
    if not (is_bare(text) or text.dropna().str.isascii().all()):
        # The same name must match across files, however its accents and spaces were stored.
        text = text.str.normalize("NFKC" if column in ("status", "currency") else "NFC").str.replace("\xa0", " ")
    rounded = np.zeros(len(text), bool)
    if column.endswith("_id") and text.str.contains(r"\.|inf").any():
        rounded = text.str.fullmatch(r"\d\.\d+[eE]\+\d\d|-?inf").to_numpy()
        if text[text != ""].dropna().str.fullmatch(r"\d+\.0").all():  # whole numbers that passed through floats
            text = text.str.removesuffix(".0")
    elif column == "status":
        text = text.str.lower().str.rstrip(".").replace("canceled", "cancelled")
    elif column == "currency":
        text = text.str.upper().str.rstrip(".").replace({"€": "EUR", "£": "GBP"})
    failed, kept = rounded[codes], text.mask((text == "") | rounded)
    return kept.take(codes).set_axis(values.index), text.take(codes[failed]).set_axis(values.index[failed])


def _as_text(value: object) -> str:
    """Convert a cell's value to text, decoding bytes and writing whole floats without ".0"."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        # Past 2**53 a float no longer holds every digit of an id.
        return str(int(value)) if abs(float(value)) < 2**53 else f"{value:.15e}"
    return str(value)


def _local_dates(values: pd.Series) -> Parsed:
    """Convert timestamps to dates on their own clock. Also return, as text, those outside the supported years."""
    local = values.dt.tz_localize(None) if values.dt.tz else values
    days = local.to_numpy().astype("datetime64[D]")
    outside = (days < np.datetime64(f"{FIRST_YEAR}-01-01")) | (days > np.datetime64(f"{LAST_YEAR}-12-31"))
    failed = pd.Series(days[outside].astype(str), index=values.index[outside])
    days[outside] = np.datetime64("NaT")
    return pd.Series(days.astype(DTYPES["date"]), index=values.index), failed


def _finite_numbers(values: pd.Series, kind: Kind) -> Parsed:
    """Convert a column to floats, without infinities or flags other than 0 and 1. Also return those, as text."""
    numbers = pd.Series(values.to_numpy("float64", na_value=np.nan, copy=True), index=values.index)
    wrong = numbers.notna() & (numbers != 0) & (numbers != 1) if kind == "flag" else np.isinf(numbers)
    return numbers.mask(wrong), numbers[wrong].astype("str")


def _fill_currency(rows: pd.DataFrame, money: str, named: pd.Series) -> pd.Series:
    """Fill empty `currency` cells in place from `named`, the currency written beside each amount in `money`.

    Where the two disagree, empty the amount. Return an error message for each such row.
    """
    clash = named.notna() & rows["currency"].notna() & (named != rows["currency"])
    rows["currency"] = rows["currency"].fillna(named)
    rows[money] = rows[money].mask(clash)
    return f"{money} is in " + named[clash] + ", but currency is " + rows["currency"][clash]


def _unparsed_cells(parsed: dict[str, Parsed], columns: list[Column]) -> Iterator[pd.Series]:
    """Yield a message by row for each of these columns that has cells which could not be read."""
    for column in columns:
        if column.name in parsed and len(failed := parsed[column.name][1]):
            quoted = failed.map(lambda text: repr(text if len(text) <= 40 else text[:40] + "…"))
            yield f"{column.name} is " + quoted + f", which is {_EXPECTED[column.kind]}"


def _first_fault_per_row(faults: list[pd.Series]) -> pd.Series:
    """Join several Series of error messages, indexed by row, keeping only each row's first message."""
    joined = pd.concat(faults).astype("str")
    return joined[~joined.index.duplicated()]
