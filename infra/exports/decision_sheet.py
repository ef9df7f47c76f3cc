"""Write the pending prices as a spreadsheet, and carry out the decisions that a person fills in."""

from contextlib import suppress
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.decisions import decide_each
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import frame_of, read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.readers.files import unopenable
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.cells import Cells, trim
from nightrate.infra.readers.parsing.dates import parse_dates
from nightrate.infra.readers.parsing.decoding import OLE, ZIP, magic_of, read_sheets, read_text
from nightrate.infra.readers.parsing.grid import find_header, read_grid
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.parsing.numbers import parse_numbers
from nightrate.models.approval.offers import NIGHT
from nightrate.models.core.errors import DataError

_REQUIRED = (*NIGHT, "recommendation_id", "recommended", "decision", "price")
_WORDS = {
    **dict.fromkeys(["approve", "approved", "accept", "yes", "y", "ok"], "approve"),
    **dict.fromkeys(["reject", "rejected", "no", "n"], "reject"),
    **dict.fromkeys(["override", "overridden"], "override"),
}
_SHOWN_ROUNDED = 0.5  # a sheet saved as CSV holds a number as it was displayed


def pending_sheet(engine: sa.Engine, selection: Selection) -> pd.DataFrame:
    """Return the pending prices as a sheet to fill in, with empty `decision`, `price` and `reason` columns."""
    query = sa.select(*rows.c[(*NIGHT, "recommendation_id", "currency", "min_stay", "cause", "current_price")])
    query = query.add_columns(rows.c.price.label("recommended")).where(IS_PENDING, selection.covers(rows))
    with reading(engine) as connection:
        selection.check_properties(connection)
        sheet = read_frame(connection, query).sort_values(NIGHT, ignore_index=True)
    sheet = sheet.astype({"recommendation_id": "int64", "min_stay": "Int64"})
    return sheet.assign(decision=None, price=None, reason=None)


def decide_from_sheet(
    engine: sa.Engine, path: Path, options: ReadOptions, *, by: str, reason: str | None = None, confirmed: bool = False
) -> dict[str, int]:
    """Apply all of a filled-in spreadsheet's decisions or none, and count the nights of each action."""
    cells, delimiter = _read_cells(path, options)
    numeric = {name: Cells.of(cells[name]) for name in ("recommended", "price")}
    numbers, currencies = parse_numbers(numeric, path.name, options.decimal_mark, delimiter)
    actions = _actions(cells, numbers["price"])
    offered = _offered_rows(engine, cells)
    edited = ~((numbers["recommended"] - offered["price"]).abs() <= _SHOWN_ROUNDED) & offered["price"].notna()
    _refuse(cells, edited, "recommended was changed to {recommended!r}. Put it back, and write your own under price.")

    filled = actions.notna()
    cells, actions, offered, price = cells[filled], actions[filled], offered[filled], numbers["price"][filled]
    if cells.empty:
        return {}
    _check_nights(cells, offered, path.name)
    other_price = (actions != "override") & price.notna() & ((actions == "reject") | (price != offered["price"]))
    _refuse(cells, other_price, "it has both {decision!r} and the price {price}. Empty one of them.")
    if "price" in currencies:
        named = currencies["price"][filled]
        _refuse(cells, named.notna() & (named != offered["currency"]), "{price} is not in the property's currency.")
    reasons = cells["reason"].mask(cells["reason"] == "", reason)
    wanted = offered.assign(was_pending=True, action=actions, price=price, reason=reasons, place=cells["place"])
    return decide_each(engine, wanted.drop(columns="currency"), by=by, confirmed=confirmed)


def _read_cells(path: Path, options: ReadOptions) -> tuple[pd.DataFrame, str]:
    """Return the sheet's text by column, with each row's `place` for messages, and the file's delimiter."""
    try:
        options.check_file_size(path.stat().st_size, path.name)
        is_workbook = magic_of(path) in (ZIP, OLE)
        sheets = read_sheets(path, path.name, options) if is_workbook else [read_text(path, path.name, options)]
    except OSError as error:
        raise unopenable(path.name, error) from None
    fitting = []
    for data in filter(bytes.strip, sheets):
        header = find_header(data, _REQUIRED)
        keys = [header_key(cell) for cell in header.cells]
        if all(keys.count(header_key(name)) == 1 for name in _REQUIRED):
            fitting.append((data, header, keys))
    if len(fitting) != 1:
        raise DataError(
            f"{path.name} should hold one sheet with one of each of the columns {', '.join(_REQUIRED)}. "
            "Start from `nightrate export --pending --out FILE`."
        )
    data, header, keys = fitting[0]
    positions = {name: keys.index(header_key(name)) for name in (*_REQUIRED, "reason") if header_key(name) in keys}
    grid = read_grid(data, header, positions, _REQUIRED[:4], path.name, options)
    for row, fault in grid.faults.items():
        raise DataError(f"{path.name}, row {row}: {fault}. Mend the row. Nothing was decided.")
    cells = grid.cells.reindex(columns=[*_REQUIRED, "reason"]).fillna("").astype("str")
    places = f"{path.name}, row " + cells.index.astype("str")
    return cells.assign(**{name: trim(cells[name]) for name in cells}, place=places), header.delimiter


def _actions(cells: pd.DataFrame, price: pd.Series) -> pd.Series:
    """Return the action (approve, reject, override) in each row of a filled-in sheet. A price alone is an override."""
    actions = cells["decision"].str.lower().map(_WORDS).astype("str")
    unknown = actions.isna() & (cells["decision"] != "")
    _refuse(cells, unknown, "{decision!r} is not a decision. Write approve, reject or override, or leave it empty.")
    _refuse(cells, (cells["price"] != "") & ~(price > 0), "the price is {price!r}. Write an amount above zero.")
    _refuse(cells, (actions == "override") & price.isna(), "an override needs a price. Write it under price.")
    return actions.mask(actions.isna() & price.notna(), "override")


def _offered_rows(engine: sa.Engine, cells: pd.DataFrame) -> pd.DataFrame:
    """Read the recommendation that each of the sheet's rows names by id. An unknown id gives empty cells."""
    digits = cells["recommendation_id"].str.replace(r"[.,]0{1,2}$|[.,' \xa0]", "", regex=True)
    ids = digits.where(digits.str.fullmatch("[0-9]{1,15}"), "0").astype("int64")
    known = ids[ids > 0].tolist() or [0]
    query = sa.select(*rows.c[("recommendation_id", *NIGHT, "price", "currency")])
    found = frame_of(engine, query.where(rows.c.recommendation_id.between(min(known), max(known))))
    return found.set_index("recommendation_id", drop=False).reindex(ids.astype(float)).set_axis(cells.index)


def _check_nights(cells: pd.DataFrame, offered: pd.DataFrame, name: str) -> None:
    """Refuse rows whose property and date, as a spreadsheet may have reformatted them, do not match their id."""
    same_day = pd.Series(False, index=cells.index)
    for order in ("dmy", "mdy"):
        with suppress(DataError):
            days = parse_dates({"stay_date": Cells.of(cells["stay_date"])}, name, order)["stay_date"]
            same_day |= days == offered["stay_date"]
    written, stored = cells["property_id"].str.lstrip("'"), trim(offered["property_id"]).str.lstrip("'")
    # A spreadsheet saves 007 as 7, and a long number as 1.23457E+17.
    ratio = pd.to_numeric(written.str.replace(",", "."), errors="coerce") / pd.to_numeric(stored, errors="coerce")
    same_property = (written == stored) | ((ratio - 1).abs() < 1e-2 * written.str.contains("[eE]") + 1e-14)
    _refuse(
        cells,
        ~(same_day & same_property),
        "recommendation_id {recommendation_id!r} is not a price of {property_id!r} on {stay_date}. "
        "Export the sheet again, and fill in only decision, price and reason.",
    )
    _refuse(cells, offered.duplicated(NIGHT), "{property_id!r} on {stay_date} is decided twice. Remove one row.")


def _refuse(cells: pd.DataFrame, faulty: pd.Series, message: str) -> None:
    """Raise `DataError` about the first faulty row, if any. `message` may name that row's cells."""
    if faulty.any():
        row = cells[faulty].iloc[0]
        others = f" (and {faulty.sum() - 1:,} more)" if faulty.sum() > 1 else ""
        raise DataError(f"{row['place']}{others}: {message.format_map(row.to_dict())} Nothing was decided.")
