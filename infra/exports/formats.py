"""Write a table as the bytes of a CSV, xlsx or JSON file. Text stays text when a spreadsheet opens it."""

import io
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import compute

from nightrate.models.core.errors import UsageError

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r\n])"
_NOT_IN_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_MOST_SHEET_ROWS = 1_048_575  # beneath the header
_WIDEST_COLUMN = 40
_ROWS_AT_ONCE = 500_000


def never_a_formula(text: pd.Series) -> pd.Series:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it.

    Other systems read these files, so unlike `guard_formulas` it leaves text that starts with an apostrophe alone.
    """
    return text.str.replace(_FORMULA_START, r"'\1", regex=True)


def as_csv(table: pd.DataFrame) -> bytes:
    """Write a table as CSV. Each distinct value is formatted once, and Arrow joins the cells."""
    table = _with_decided_at_as_iso_text(table)
    parts = [(",".join(_csv_cells(pd.Series(table.columns, dtype="str"))) + "\n").encode()]
    for start in range(0, len(table), _ROWS_AT_ONCE):
        cells = []
        for name, column in table.iloc[start : start + _ROWS_AT_ONCE].items():
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            words = _csv_cells(pd.Series(distinct)) + ("\n" if name == table.columns[-1] else "")
            cells.append(pa.array(words.tolist(), pa.string()).take(codes))
        lines = compute.binary_join_element_wise(*cells, ",")
        parts.append(compute.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_py().encode())
    return b"".join(parts)


def as_json(prices: pd.DataFrame, export_id: int) -> bytes:
    """Write prices as one JSON object, with the export's id."""
    spelt = _with_decided_at_as_iso_text(prices).assign(stay_date=_strftime_each(prices["stay_date"], "%Y-%m-%d"))
    records = spelt.to_json(orient="records", force_ascii=False)
    return f'{{"export_id":{export_id},"prices":{records}}}\n'.encode()


def as_xlsx(table: pd.DataFrame, title: str) -> bytes:
    """Write a table as a workbook of one sheet, in which no text can run as a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(table) > _MOST_SHEET_ROWS:
        raise UsageError(f"{len(table):,} rows do not fit in a sheet. Write CSV, or narrow it with --from and --to.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if not (isinstance(value, str) and value.startswith(("=", "+", "-", "@", "#"))):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type, text.quotePrefix = "s", True  # it would be stored as a formula or an error
        return text

    texts = {name: table[name].str.replace(_NOT_IN_XML, "\ufffd", regex=True) for name in table.select_dtypes("str")}
    cells = _with_decided_at_as_iso_text(table.assign(**texts, stay_date=table["stay_date"].dt.date))
    for number, name in enumerate(cells, start=1):
        longest = max([len(name), *(len(str(value)) for value in cells[name].unique())])
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 3, _WIDEST_COLUMN)
    sheet.append(list(cells))
    for row in cells.astype(object).where(cells.notna(), None).itertuples(index=False):
        sheet.append([cell(value) for value in row])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _csv_cells(values: pd.Series) -> pd.Series:
    """Format values as CSV cells: dates in ISO form, and text quoted and made safe from running as a formula."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.strftime("%Y-%m-%d").astype("str").fillna("")
    words = values.astype("str").fillna("")
    if pd.api.types.is_numeric_dtype(values):
        return words
    words = never_a_formula(words)
    return words.mask(words.str.contains('[,"\r\n]'), '"' + words.str.replace('"', '""') + '"')


def _with_decided_at_as_iso_text(table: pd.DataFrame) -> pd.DataFrame:
    if "decided_at" not in table:
        return table
    return table.assign(decided_at=_strftime_each(table["decided_at"], "%Y-%m-%dT%H:%M:%SZ"))


def _strftime_each(times: pd.Series, form: str) -> pd.Index:
    codes, distinct = pd.factorize(times, use_na_sentinel=False)
    return pd.DatetimeIndex(distinct).strftime(form).take(codes)
