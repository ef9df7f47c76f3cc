"""Read a channel file, whose columns are mapped, as reservations."""

import re

import pandas as pd

from nightrate.infra.readers.channels import statuses
from nightrate.infra.readers.channels.fields import FIELDS, UNKNOWN, Columns, Layout
from nightrate.infra.readers.channels.mapping import mapping_notes, why_unreadable
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.samples import COUNTED, split_dates
from nightrate.infra.readers.channels.statuses import ADJUSTMENT, NO_STAY
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.dates import Clues
from nightrate.infra.readers.parsing.grid import DATE, Grid, read_grid, tidy
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.reading import Note, Reading, empty_columns, with_payments
from nightrate.models.core.errors import DataError
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.tables import PROVENANCE, RESERVATIONS, SOURCE_ROW, UNREADABLE, Column, Table
from nightrate.models.history.channels import CHANNEL_CODE, MADE_ID, OTHER_ID, SYSTEM_ID, Grade
from nightrate.models.history.payments import Certainty, payments_of, settle

MOST_ROOMS = 500  # in one booking
_MONTH = 27  # nights: day and month swapped move a date at least this far
_NO_CODE = r"n/?a|nan|null|none|-|#.*[!?]|#n/a"  # stays that shared such a code would replace each other
_ID = "reservation_id"
_KEPT = [*RESERVATIONS.names, *PROVENANCE, OTHER_ID]
_DATES = ("check_in", "check_out", "last_night")


def read_export(data: bytes, columns: Columns, name: str, options: ReadOptions, names: Names) -> Reading:
    """Read a channel's export as reservations, with the rent worked out and a row per unit and stay."""
    if problem := why_unreadable(columns, name, options):
        raise DataError(problem)
    layout = columns.layout
    grid, table = _stay_cells(data, columns, name, options)
    said, notes = statuses.of_rows(grid.cells, columns, name, options)
    said = said.mask(said.index.isin(list(grid.faults)), "")
    notes = [*mapping_notes(columns, names), *notes]
    cells = grid.cells.assign(status=said, **_reservation_ids(grid.cells, columns))
    no_stay = (said == NO_STAY) | ((said == ADJUSTMENT) & (layout.grade is not Grade.PAID))
    if layout.grade is Grade.PAID and not columns.has("row_type"):
        no_stay |= (cells["check_in"] == "") & (said != "")
    withdrawn = cells[(said == NO_STAY) & (layout.grade is not Grade.PAID)]
    if {"rooms", "property_id"} <= {*cells}:  # some systems take its rooms from a cancelled booking
        emptied = cells[(said == "cancelled") & (cells["rooms"] == "0") & (cells["property_id"] == "")]
        further = [emptied.assign(**{_ID: emptied[_ID] + f"-{room}"}) for room in range(2, 10)]
        no_stay[emptied.index], withdrawn = True, pd.concat([withdrawn, emptied, *further])

    rows = _with_rent(_typed_stays(Grid(cells[~no_stay], grid.faults), table, columns, name, options), layout)
    rows = _one_per_unit(_with_listing(rows, columns, name, names), layout, names)
    rows[_ID] = rows[_ID].fillna(_made_ids(rows, layout))
    imported = _has_import_date(rows) & layout.imports_stays
    rows["booked_on"] = rows["booked_on"].mask(imported)

    payments, grade, lacks = None, layout.grade, layout.lacks
    if grade is Grade.PAID:
        certainty = _certainty(grid.cells, layout, name)
        rows, payments = _stays_and_payments(rows, certainty)
        grade, lacks = (Grade.DUE, ()) if certainty is Certainty.FORECAST else (grade, lacks)
    else:
        notes += _repeat_notes(rows)
    rent = columns.has("amount", "nightly_rate")
    with_fees = not rent and not columns.has("cleaning_fee") and rows["amount"].notna().any()
    noticed = {
        "fees_in_amounts": with_fees,
        "payouts": columns.has("payout") and not columns.has("amount", "gross", "service_fee"),
        "no_cancellation_dates": not columns.has("cancelled_on") and (rows["status"] == "cancelled").any(),
        "adjustments_unused": payments is None and (said == ADJUSTMENT).any(),
        "import_dates": imported.any(),
    }
    lacks = (*empty_columns(rows), *lacks, *(lack for lack, found in noticed.items() if found))
    grade = Grade.GROSS if grade is Grade.RENT and (with_fees or (layout is UNKNOWN and not rent)) else grade
    # Two unknown systems must not pass for one, or their ids for one stay would never be joined.
    system = "-" + digest_of(*sorted(header_key(columns.title(field)) for field in columns.positions))[:8]
    is_unknown = layout is UNKNOWN or (columns.is_own and not layout.marks)
    rows = rows[_KEPT].astype(dict.fromkeys(["status", "property_id", _ID], "str"))
    reading = Reading(
        rows.reset_index(drop=True),
        layout.kind,
        lacks,
        f"{grade}:{layout.key}{system * is_unknown}",
        payments=payments,
        notes=(*notes, *grid.notes),
        withdrawn=frozenset({*withdrawn[_ID], *withdrawn[OTHER_ID]} - {"", *rows[_ID].dropna()}),
    )
    return reading if payments is None else with_payments(reading, settle([payments]))


def _stay_cells(data: bytes, columns: Columns, name: str, options: ReadOptions) -> tuple[Grid, Table]:
    """Read a reservations export as text cells, and return them with the schema by which to parse them."""
    header, keys, positions = columns.header, list(map(header_key, columns.header.cells)), columns.positions
    for position in positions.values():
        if keys.count(keys[position]) > 1:
            raise DataError(f"{name} has the column {header.cells[position]!r} twice. Remove or rename one of them.")
    needed = [field for field in (*_DATES, "stay_dates") if field in positions]
    sources = {statuses.source_field(position): position for position in columns.sources}
    numbers = [field for field in positions if FIELDS[field] == "number"]
    grid = read_grid(data, header, positions | sources, needed, name, options, numbers)

    def table(required: list[str]) -> Table:
        return Table(name, (), tuple(Column(field, kind, field in required) for field, kind in FIELDS.items()))

    grid = tidy(grid, table(needed))
    cells = grid.cells
    # A footnote, a repeated header or a row of units has no date, amount or status.
    odd = cells[~cells[needed[0]].str.contains(DATE.pattern) & ~cells.index.isin(list(grid.faults))]
    has_figures = odd[[*needed, *numbers]].sum(axis=1).astype("str").str.contains(r"\d") & (odd.ne("").sum(axis=1) > 1)
    has_status = statuses.of_cells(odd.get("status", odd[needed[0]]), statuses.STATUSES).notna()
    cells = cells.drop(index=odd.index[~has_figures & ~has_status])
    if "nights" in cells:
        cells["nights"] = cells["nights"].str.replace(COUNTED, r"\1", regex=True)
    if "stay_dates" in cells:
        both = [split_dates(text) or (text, "") for text in cells["stay_dates"]]
        needed = ["check_in", "check_out"]
        cells = cells.drop(columns=needed, errors="ignore").join(pd.DataFrame(both, cells.index, needed, dtype="str"))
    return Grid(cells, grid.faults, grid.notes), table(needed)


def _reservation_ids(cells: pd.DataFrame, columns: Columns) -> dict[str, pd.Series]:
    """Return two id columns for an export's reservations, by column name: the main id and a second one.

    The main id is the booking channel's confirmation code, by which other files know the stay, or else the exporting
    system's own id. The second is the system's own id where the code took its place.
    """
    nothing = pd.Series("", index=cells.index, dtype="str")
    own = cells.get(_ID, nothing)
    own = own.mask(own.str.fullmatch(_NO_CODE, case=False), "")
    started = f"{SYSTEM_ID}{columns.layout.key}-" * columns.layout.has_serial_ids + own.str.removesuffix(".0")
    started = started.mask(own.str.fullmatch(r"(?:\d\.\d+[eE]\+\d\d)?"), own)
    if "channel_code" not in cells:
        return {_ID: started if columns.layout.has_serial_ids else own, OTHER_ID: nothing}
    code = cells["channel_code"].str.extract(rf"\b({CHANNEL_CODE})\b", expand=False)
    number = cells["channel_code"].str.extract(r"^(\d{9,10})(?:\.0|\|.*)?$", expand=False)
    if columns.sources:  # under any other source, such a number may be a guest's telephone
        sources = [cells[statuses.source_field(at)].str.contains("(?i)booking|expedia|agoda") for at in columns.sources]
        number = number.where(pd.concat(sources, axis=1).any(axis=1))
    code = code.fillna(number).mask(own.str.fullmatch(CHANNEL_CODE))
    # The rooms of one booking share its code, and are matched by their dates.
    code = code.where(own.groupby(code).transform("nunique").reindex(code.index) == 1)
    return {_ID: code.fillna(started), OTHER_ID: started.where(code.notna(), "")}


def _typed_stays(grid: Grid, table: Table, columns: Columns, name: str, options: ReadOptions) -> pd.DataFrame:
    """Parse an export's text cells, flag the rows that adjust a payment, and give each stay a `check_out`."""
    cells = grid.cells
    nights = pd.to_numeric(cells["nights"], errors="coerce").to_numpy(float) if "nights" in cells else None
    rows = typed_rows(grid, table, name, options, columns.header.delimiter, Clues(nights, columns.layout.date_order))
    adjusts = rows["status"] == ADJUSTMENT
    other_ids = cells[OTHER_ID].mask(cells[OTHER_ID] == "").array
    rows = rows.assign(adjusts=adjusts, status=rows["status"].mask(adjusts, "confirmed"), **{OTHER_ID: other_ids})

    counted, day = rows["nights"].where(rows["nights"].between(0, 10_000)), pd.Timedelta(days=1)
    check_out = rows["check_out"].fillna(rows["last_night"] + day)
    check_out = check_out.fillna((rows["check_in"] + pd.to_timedelta(counted, "D")).astype(check_out.dtype))
    # A spreadsheet turns round only those dates that it can, and leaves no other trace.
    turned = (((check_out - rows["check_in"]).dt.days - counted).abs() >= _MONTH) & counted.between(1, _MONTH)
    if columns.layout.grade is Grade.PAID:  # a long stay's row may count only the nights that it pays for
        turned &= ~rows.duplicated([_ID, "check_in", "check_out"], keep=False) | rows[_ID].isna()
    cause = rows[UNREADABLE].mask(turned, "the dates do not fit the number of nights, as if day and month were swapped")
    return rows.assign(check_out=check_out.mask(turned), **{UNREADABLE: cause})


def _with_rent(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Set `amount` to the rent alone: as stated, or from a nightly rate, or from the total less the fees."""
    gross = rows["gross"].fillna(rows["payout"] + rows["service_fee"].fillna(0))
    rent = gross - rows["cleaning_fee"].fillna(0) - rows["pet_fee"].fillna(0)
    rent = (rows["nightly_rate"] * (rows["check_out"] - rows["check_in"]).dt.days).fillna(rent).round(6)
    # An unreadable fee is not a fee of nothing.
    unsure = rows[UNREADABLE].str.match("(?:gross|service_fee|cleaning_fee|pet_fee|amount) ")
    no_rent = (rows["status"] == "blocked") | ((rows["status"] == "cancelled") & (not layout.cancelled_keep_rent))
    stated = (rows["amount"] - rows["discount"].abs()).round(6).fillna(rows["amount"])
    return rows.assign(amount=stated.fillna(rent.mask(unsure)).mask(no_rent))


def _with_listing(rows: pd.DataFrame, columns: Columns, name: str, names: Names) -> pd.DataFrame:
    """Set `property_id` to the listing's name or number, whichever `properties` knows, or else from the file's name."""
    if not columns.has("property_id", "listing_number"):
        return rows.assign(property_id=pd.Series(names.of_file(name), index=rows.index, dtype="str"))
    named, number = rows["property_id"], rows["listing_number"]
    return rows.assign(property_id=named.mask(~names.knows(named) & names.knows(number), number).fillna(number))


def _one_per_unit(rows: pd.DataFrame, layout: Layout, names: Names) -> pd.DataFrame:
    """Give a booking of several rooms a row for each, with an equal share of the money."""
    units = {}  # a cell such as "Garden (1 - Oak), Attic (3 - Lime)" lists several room types
    for listed in rows["property_id"].dropna().unique():
        parts = [part.strip() for part in re.sub(r" \(\d+ - [^)]*\)", "", listed).split(",")]
        units[listed] = [listed] if names.find(listed) else parts
    alone = {parts[0] for parts in units.values() if len(parts) == 1}
    # Without a count of rooms, a comma may be part of a name, such as "Loft, Lisbon".
    counts = {
        listed: len(parts)
        for listed, parts in units.items()
        if not layout.marks and (len(set(parts)) == 1 or all(part in alone or names.find(part) for part in parts))
    }
    rooms = rows["rooms"].fillna(rows["property_id"].map(counts).astype(float))
    rooms = rooms.where(rooms > 1, 1)
    absurd = (rooms > MOST_ROOMS) | (rooms % 1 != 0)
    rooms = rooms.mask(absurd, 1).astype("int64")
    cause = rows[UNREADABLE].mask(absurd, f"rooms is not a whole number up to {MOST_ROOMS}")
    rows = rows.assign(rooms=rooms, amount=(rows["amount"] / rooms).mask(absurd), **{UNREADABLE: cause})
    rows = rows.loc[rows.index.repeat(rooms)]
    unit = rows.groupby(level=0).cumcount().reset_index(drop=True)
    rows = rows.reset_index(drop=True)
    if layout.grade is not Grade.PAID:  # other systems give each unit of a booking a row, under one id
        first = ~rows.duplicated([_ID, "property_id"])
        place = first.groupby(rows[_ID]).cumsum().groupby([rows[_ID], rows["property_id"]]).transform("first")
        unit += (place.reindex(rows.index).fillna(1).astype("int64") - 1).where(rows["rooms"] == 1, 0)
    several = rows[rows["property_id"].isin([listed for listed, parts in units.items() if parts != [listed]])]
    for position, listed, count in several[["property_id", "rooms"]].itertuples():
        if len(units[listed]) in (1, count):
            rows.loc[position, "property_id"] = units[listed][unit[position] % len(units[listed])]
    ids = {name: rows[name].mask(unit > 0, rows[name] + "-" + (unit + 1).astype("str")) for name in (_ID, OTHER_ID)}
    return rows.assign(property_id=names.ids(rows["property_id"]), **ids)


def _made_ids(rows: pd.DataFrame, layout: Layout) -> pd.Series:
    """Make reservation ids from each stay's property and dates, so that the next export gives the same ones."""
    check_in, check_out, booked_on = (
        rows[day].dt.strftime("-%Y%m%d").astype("str") for day in ("check_in", "check_out", "booked_on")
    )
    ids = MADE_ID + rows["property_id"] + check_in + check_out + booked_on.fillna("")
    if layout.grade is Grade.PAID:  # there, a repeat is another payment for the same stay
        return ids
    nth = ids.groupby(ids, dropna=False).cumcount()
    return ids.mask(nth > 0, ids + "-" + (nth + 1).astype("str"))


def _has_import_date(rows: pd.DataFrame) -> pd.Series:
    """Flag the stays whose booking date looks like a bulk import's: several stays "booked" that day had ended."""
    late = rows["booked_on"][(rows["booked_on"] > rows["check_out"]) & (rows["status"] != "blocked")].value_counts()
    return rows["booked_on"].isin(late.index[late > 1])


def _certainty(cells: pd.DataFrame, layout: Layout, name: str) -> Certainty:
    """Return whether an earnings export lists payments made, forecast payments, or does not say.

    Airbnb's upcoming payouts have nothing paid out, and no year of earnings.
    """
    filled = [field for field in ("paid_out", "earnings_year") if field in cells and (cells[field] != "").any()]
    if filled or "paid_out" not in layout.headers:
        return Certainty.PAID
    if re.search(r"(?i)pending|upcoming", name) or ("earnings_year" in cells and "paid_out" not in cells):
        return Certainty.FORECAST
    return Certainty.PAID if "paid_out" in cells else Certainty.UNSTATED


def _stays_and_payments(rows: pd.DataFrame, certainty: Certainty) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split an earnings export into one row for each stay and its payments. A row of an unknown type pays nothing."""
    known = rows["status"].isin(statuses.KNOWN)
    paying = rows[known & ~rows["adjusts"]]
    stays = pd.concat([rows[~known & ~rows[_ID].isin(paying[_ID].dropna())], paying])
    stays = RESERVATIONS.latest(stays[::-1].sort_values("paid_on", kind="stable", na_position="first"))
    return stays.sort_values(SOURCE_ROW), payments_of(rows[known], certainty)


def _repeat_notes(rows: pd.DataFrame) -> list[Note]:
    """Return a note if some stays have several rows with different amounts."""
    distinct = rows.dropna(subset=[_ID, "amount"]).drop_duplicates([_ID, "amount"])
    repeated = distinct[SOURCE_ROW][distinct.duplicated(_ID)]
    if repeated.empty:
        return []
    text = (
        f"Some stays have several rows with different amounts, first in row {repeated.iloc[0]}, and only the last "
        "counts. If those are part payments, export one row for each stay."
    )
    return [Note("stay_repeated", text)]
