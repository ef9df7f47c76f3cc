"""An export of a known layout, read as reservations."""

import re

import pandas as pd

from nightrate.infra.readers.channels.layouts import FIELDS, NO_STAY, STATUSES, STAY_ROW, Layout
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.dates import Clues
from nightrate.infra.readers.parsing.grid import Grid, Header, read_grid
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.parsing.tidying import tidy
from nightrate.infra.readers.reading import Reading, empty_columns
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import PROVENANCE, RESERVATIONS, UNREADABLE, Column, Table
from nightrate.models.history.channels import MADE_ID, Grade

MOST_ROOMS = 500  # in one booking
_MONTH = 27  # nights: day and month swapped move a date at least this far
_NO_CODE = r"n/?a|nan|null|none|-|#.*[!?]|#n/a"  # stays that shared such a code would replace each other
_ID = "reservation_id"


def read_export(data: bytes, header: Header, layout: Layout, name: str, options: ReadOptions, names: Names) -> Reading:
    positions = layout.locate(header.cells, options.column_names)
    _refuse_repeats(header, positions, name)
    rows = _typed(data, header, positions, layout, name, options)
    rows = rows.assign(status=_statuses(rows["status"], layout) if "status" in positions else "confirmed")
    rows = _with_rent(_with_check_out(rows[rows["status"] != NO_STAY]), layout)
    if "property_id" not in positions:
        rows["property_id"] = names.of_file(name)
    rows[_ID] = layout.id_start + rows[_ID].mask(rows[_ID].str.fullmatch(_NO_CODE, case=False))
    rows = _one_per_unit(rows, names)
    rows[_ID] = rows[_ID].fillna(_made_ids(rows, layout))
    imported = _imported(rows) & layout.imports_stays
    rows["booked_on"] = rows["booked_on"].mask(imported)

    payments = None
    if layout.grade is Grade.PAID:
        payments = rows[[_ID, "paid_on", "amount"]]
        payments = payments.assign(nth=payments.groupby(list(payments), dropna=False).cumcount())
        rows = rows[::-1].sort_values("paid_on", kind="stable", na_position="first")
        rows = with_payments(RESERVATIONS.latest(rows).sort_values("source_row"), [payments])
    with_fees = "amount" not in positions and "cleaning_fee" not in positions and rows["amount"].notna().any()
    noticed = {
        "fees_in_amounts": with_fees,
        "no_cancellation_dates": "cancelled_on" not in positions and (rows["status"] == "cancelled").any(),
        "import_dates": imported.any(),
    }
    lacks = (*empty_columns(rows), *layout.lacks, *(lack for lack, found in noticed.items() if found))
    grade = Grade.GROSS if with_fees and layout.grade is Grade.RENT else layout.grade
    rows = rows[[*RESERVATIONS.names, *PROVENANCE]].astype({"status": "str", "property_id": "str", _ID: "str"})
    return Reading(rows.reset_index(drop=True), layout.kind, lacks, f"{grade}:{layout.key}", payments=payments)


def with_payments(stays: pd.DataFrame, exports: list[pd.DataFrame]) -> pd.DataFrame:
    """Each stay with the sum of its payments. A payment that several exports show counts once."""
    payments = pd.concat(exports).drop_duplicates()
    totals = payments.groupby(_ID)["amount"].sum(skipna=False).round(6)
    return stays.assign(amount=totals.where(totals >= 0).reindex(stays[_ID]).to_numpy())


def _refuse_repeats(header: Header, positions: dict[str, int], name: str) -> None:
    keys = [header_key(cell) for cell in header.cells]
    for position in positions.values():
        if keys.count(keys[position]) > 1:
            raise DataError(f"{name} has the column {header.cells[position]!r} twice. Remove or rename one of them.")


def _typed(
    data: bytes, header: Header, positions: dict[str, int], layout: Layout, name: str, options: ReadOptions
) -> pd.DataFrame:
    """The rows that are about stays, with every field of FIELDS."""
    needed = [field for field in ("check_in", "check_out", "last_night") if field in positions]
    table = Table(layout.key, (), tuple(Column(field, kind, field in needed) for field, kind in FIELDS.items()))
    grid = tidy(read_grid(data, header, positions, needed, name, options), table)
    cells = grid.cells
    wanted = cells["check_in"].map(header_key) != header_key(header.cells[positions["check_in"]])
    if "row_type" in cells:
        wanted &= cells["row_type"].str.normalize("NFC").str.lower().str.fullmatch(STAY_ROW)
        if not wanted.any() and (cells["check_in"] != "").sum() > 5:
            raise DataError(f"{name} has no row of the type Reservation. Export it again, in English.")
    elif layout.grade is Grade.PAID:
        wanted &= cells["check_in"] != ""
    cells = cells[wanted.astype(bool) | cells.index.isin(list(grid.faults))]
    nights = pd.to_numeric(cells["nights"], errors="coerce").to_numpy(float) if "nights" in cells else None
    return typed_rows(
        Grid(cells, grid.faults), table, name, options, header.delimiter, Clues(nights, layout.date_order)
    )


def _statuses(written: pd.Series, layout: Layout) -> pd.Series:
    def meaning(text: str) -> str:
        words = re.sub(r"[\W_]+", " ", text).strip()
        found = (status for status, pattern in STATUSES.items() if re.search(pattern, words))
        return layout.statuses.get(words) or next(found, layout.other_status or text)

    return written.map({text: meaning(text) for text in written.dropna().unique()}).astype("str")


def _with_check_out(rows: pd.DataFrame) -> pd.DataFrame:
    counted = rows["nights"].where(rows["nights"].between(0, 10_000))
    check_out = rows["check_out"].fillna(rows["last_night"] + pd.Timedelta(days=1))
    check_out = check_out.fillna((rows["check_in"] + pd.to_timedelta(counted, "D")).astype(check_out.dtype))
    # A spreadsheet turns round only those dates that it can, and leaves no other trace.
    turned = (((check_out - rows["check_in"]).dt.days - counted).abs() >= _MONTH) & counted.between(1, _MONTH)
    cause = rows[UNREADABLE].mask(turned, "the dates do not fit the number of nights, as if day and month were swapped")
    return rows.assign(check_out=check_out.mask(turned), **{UNREADABLE: cause})


def _with_rent(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    gross = rows["gross"].fillna(rows["payout"] + rows["service_fee"].fillna(0))
    rent = (gross - rows["cleaning_fee"].fillna(0) - rows["pet_fee"].fillna(0)).round(6)
    # An unreadable fee is not a fee of nothing.
    unsure = rows[UNREADABLE].str.match("(?:gross|service_fee|cleaning_fee|pet_fee|amount) ")
    no_rent = (rows["status"] == "blocked") | ((rows["status"] == "cancelled") & (not layout.cancelled_keep_rent))
    return rows.assign(amount=rows["amount"].fillna(rent.mask(unsure)).mask(no_rent))


def _one_per_unit(rows: pd.DataFrame, names: Names) -> pd.DataFrame:
    """A booking of several rooms becomes a row for each, with an equal share of the money."""
    rooms = rows["rooms"].where(rows["rooms"] > 1, 1)
    absurd = (rooms > MOST_ROOMS) | (rooms % 1 != 0)
    rooms = rooms.mask(absurd, 1).astype("int64")
    cause = rows[UNREADABLE].mask(absurd, f"rooms is not a whole number up to {MOST_ROOMS}")
    rows = rows.assign(rooms=rooms, amount=(rows["amount"] / rooms).mask(absurd), **{UNREADABLE: cause})
    rows = rows.loc[rows.index.repeat(rooms)]
    unit = rows.groupby(level=0).cumcount().reset_index(drop=True)
    rows = rows.reset_index(drop=True)
    several = rows[(rows["rooms"] > 1) & rows["property_id"].notna()]
    for position, listed, count in several[["property_id", "rooms"]].itertuples():
        # Rooms of different types are listed in one cell.
        if len(types := listed.split(",")) == count and not names.find(listed):
            rows.loc[position, "property_id"] = types[unit[position]].strip()
    ids = rows[_ID].mask(unit > 0, rows[_ID] + "-" + (unit + 1).astype("str"))
    return rows.assign(property_id=names.ids(rows["property_id"]), **{_ID: ids})


def _made_ids(rows: pd.DataFrame, layout: Layout) -> pd.Series:
    """For rows without a code: from the property and dates, so that the next export gives the same."""
    check_in, check_out, booked_on = (
        rows[day].dt.strftime("-%Y%m%d").astype("str") for day in ("check_in", "check_out", "booked_on")
    )
    ids = MADE_ID + rows["property_id"] + check_in + check_out + booked_on.fillna("")
    if layout.grade is Grade.PAID:  # there, a repeat is another payment for the same stay
        return ids
    nth = ids.groupby(ids, dropna=False).cumcount()
    return ids.mask(nth > 0, ids + "-" + (nth + 1).astype("str"))


def _imported(rows: pd.DataFrame) -> pd.Series:
    """The stays of a day on which several were "booked" that had already ended."""
    late = rows["booked_on"][(rows["booked_on"] > rows["check_out"]) & (rows["status"] != "blocked")].value_counts()
    return rows["booked_on"].isin(late.index[late > 1])
