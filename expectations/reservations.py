"""Checks the table `reservations`."""

import numpy as np
import pandas as pd

from nightrate.expectations import cells
from nightrate.expectations.inspection import Inspection
from nightrate.expectations.suite import between, empty
from nightrate.models.core.tables import RESERVATION_STATUSES, SOURCE_FILE, UNREADABLE

LONGEST_STAY = 1100  # nights: a let of three years fits
_ROOMS_PER_SOLD, _STAYS_TO_TELL = 5, 30
_SHORTEST_RUN, _LARGE_SHARE, _FEWEST_IN_SHARE = 3, 0.1, 5  # of tiny rates

_REQUIRED = ("reservation_id", "property_id", "check_in", "check_out", "status")
_RATE = "amount is {amount}, or {rate} a night where about {usual} is usual"

_SET_ASIDE = (
    cells.FILLED,
    cells.status_among(RESERVATION_STATUSES),
    between("no_nights", "nights", "check_out {check_out} is not after check_in {check_in}", low=1),
    cells.DATED,
    between("absurd_stay", "stay_nights", f"it has {{nights}} nights, more than {LONGEST_STAY:,}", high=LONGEST_STAY),
    between("negative_amount", "stay_amount", "amount is {amount}", low=0),
    cells.KNOWN_PROPERTY,
)
_HOLD_BACK = (
    empty("other_currency", "foreign", "currency is {currency}, but the property's is {own_currency}"),
    between("amount_jump", "jump", _RATE, low=-1, high=1),
)
_NOTES = (
    between("free_stay", "paid", "amount is 0", low=0, strict_min=True),
    empty("empty_amount", "no_amount", "amount is empty"),
    empty("earlier_currency", "earlier", "currency is {currency}, but the property's is {own_currency}"),
    between("token_amount", "token", _RATE, low=-1),
    empty("empty_booked_on", "no_booked_on", "booked_on is empty"),
    between("booked_after_stay", "days_late", "booked_on {booked_on} is after check_out {check_out}", high=0),
    between(
        "overbooking", "excess", "{property_id} has {sold} confirmed stays on {night}, but rooms is {rooms}", high=0
    ),
    cells.READABLE,
)
_IDLE = empty("idle_rooms", "most", "{property_id} has {rooms} rooms, and never sold more than {most} on one night")


def check_reservations(
    inspection: Inspection, rows: pd.DataFrame, properties: pd.DataFrame, as_of: pd.Timestamp
) -> pd.DataFrame:
    """Check the reservations and return the usable ones. Each amount is then above zero or empty."""
    rows = inspection.keep_passing("reservations", _with_check_columns(rows, properties, as_of), _SET_ASIDE)
    rows = _with_money(rows, properties, as_of)
    inspection.flag("reservations", rows, _HOLD_BACK)

    rows = rows[~rows["property_id"].isin(inspection.held_back)]
    noted = _with_notes(rows, properties)
    tokens = inspection.flag("reservations", noted, _NOTES)["token"]
    # Rooms that do not exist lower the price, so a property that never sold over a fifth of them is noted.
    large = noted.loc[noted["rooms"] >= _ROOMS_PER_SOLD, ["property_id", "sold"]]
    sold = large.groupby("property_id")["sold"].agg(["max", "count"])
    most = cells.looked_up(properties["property_id"], sold["max"].where(sold["count"] >= _STAYS_TO_TELL))
    is_idle = _ROOMS_PER_SOLD * most <= properties["rooms"]
    inspection.flag("properties", properties.assign(most=most.where(is_idle)), [_IDLE])
    # What a cancelled stay left behind is often a fee, and no price.
    fee = (rows["status"] == "cancelled") & (rows["off"] < -1)
    return rows.assign(
        amount=cells.blanked(rows["amount"], tokens).where(rows["rate"].notna() & ~fee),
        currency=cells.currency_code(rows["currency"]),
        # A block "until further notice" may end in the year 9999.
        check_in=rows["check_in"].clip(lower=cells.EARLIEST_DATE),
        check_out=rows["check_out"].clip(upper=cells.latest_date(as_of) + pd.Timedelta(days=1)),
    )


def _with_check_columns(rows: pd.DataFrame, properties: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
    """Add the columns by which a reservation's required cells, dates, length, amount and property are checked."""
    stay = rows["status"] != "blocked"
    nights = (rows["check_out"] - rows["check_in"]).dt.days
    # A block may be of any length, so long as it reaches into the plausible years.
    dates = rows[["check_in", "check_out", "booked_on", "cancelled_on"]].assign(
        check_in=rows["check_in"].where(stay | (rows["check_in"] > as_of)),
        check_out=rows["check_out"].where(stay | (rows["check_out"] < as_of)),
        booked_on=rows["booked_on"].where(stay),
    )
    return rows.assign(
        missing=cells.first_missing(rows, _REQUIRED),
        absurd=cells.first_absurd(dates, as_of),
        nights=nights,
        stay_nights=nights.where(stay),
        stay_amount=rows["amount"].where(stay),
        listed=rows["property_id"].isin(properties["property_id"]),
    )


def _with_money(rows: pd.DataFrame, properties: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
    """Add each stay's nightly `rate`, its property's `usual` rate, and the columns that check scale and currency."""
    ids, confirmed = rows["property_id"], rows["status"] == "confirmed"
    currencies = properties.set_index("property_id")["currency"]
    own = cells.looked_up(ids, currencies.where(currencies.str.fullmatch("[A-Z]{3}")))
    priced = rows["stay_amount"] > 0
    currency = cells.currency_code(rows["currency"])
    foreign = currency.where(priced & own.notna() & (currency != own))
    rate = (rows["amount"] / rows["nights"]).where(priced & foreign.isna())
    usual = cells.against_usual(rate, ids, cells.declared_levels(properties), typical=confirmed)

    off, paid = usual["off"], confirmed & rate.notna()
    booked = rows["booked_on"].fillna(rows["check_in"])
    slipped = _in_a_pattern(off[paid] < -1, ids[paid], booked[paid]).reindex(rows.index, fill_value=False)
    earlier = _in_earlier_currency(rows[priced], foreign[priced].notna(), as_of).reindex(rows.index, fill_value=False)
    return rows.assign(
        own_currency=own,
        foreign=foreign.mask(earlier),
        earlier=foreign.where(earlier),
        rate=rate,
        jump=off.where((off > 0) | slipped),
        **usual,
    )


def _in_a_pattern(tiny: pd.Series, properties: pd.Series, booked: pd.Series) -> pd.Series:
    """Flag tiny rates that suggest a slipped scale: most of a property's latest bookings, or a large share of all."""
    if not tiny.any():
        return tiny
    days = tiny.groupby([properties, booked]).agg(["sum", "size"]).sort_index(ascending=False)
    since = days.groupby(level=0).cumsum()
    runs = since[(days["sum"] > 0) & (since["sum"] >= _SHORTEST_RUN) & (2 * since["sum"] > since["size"])]
    run_start = pd.Series(runs.index.get_level_values(1), index=runs.index.get_level_values(0)).groupby(level=0).min()
    by_property = tiny.groupby(properties)
    many = (by_property.transform("sum") >= _FEWEST_IN_SHARE) & (by_property.transform("mean") >= _LARGE_SHARE)
    return tiny & (many | (booked >= cells.looked_up(properties, run_start)))


def _in_earlier_currency(stays: pd.DataFrame, foreign: pd.Series, as_of: pd.Timestamp) -> pd.Series:
    """Flag the stays in a currency that the property has since given up for its present one.

    Either they are over a year old, or there are several and they all came first. A stray one may be a misreading.
    """
    if not foreign.any():
        return foreign
    ids, check_in = stays["property_id"], stays["check_in"]
    last_foreign = check_in.where(foreign).groupby(ids).transform("max")
    first_own, last_own = (check_in.mask(foreign).groupby(ids).transform(end) for end in ("min", "max"))
    came_first = (last_foreign < first_own) & (foreign.groupby(ids).transform("sum") > 1)
    return foreign & (last_foreign < last_own) & (came_first | (last_foreign < as_of - pd.DateOffset(years=1)))


def _with_notes(rows: pd.DataFrame, properties: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that reveal lesser faults: free or token stays, empty cells, late dates and overbooking."""
    confirmed, stay = rows["status"] == "confirmed", rows["status"] != "blocked"

    def lacking(column: str) -> pd.Series:
        """Name an empty cell, unless it is noted as unreadable or the reader has said that its whole file lacks it."""
        files = rows[SOURCE_FILE]
        in_source = files.isna() | files.isin(files[rows[column].notna() & confirmed].unique())
        return cells.first_missing(rows, [column]).where(rows[UNREADABLE].isna() & in_source)

    rooms = cells.looked_up(rows["property_id"], properties.set_index("property_id")["rooms"])
    stays = rows[["property_id", "check_in", "check_out"]][confirmed]
    crowded = _first_overbooked_night(stays, rooms[confirmed]).reindex(rows.index)
    return rows.assign(
        paid=rows["amount"].where(confirmed),
        no_amount=lacking("amount").where(confirmed),
        token=rows["off"].where(confirmed),
        no_booked_on=lacking("booked_on").where(stay),
        days_late=(rows["booked_on"] - rows["check_out"]).dt.days.where(stay),
        rooms=rooms,
        excess=crowded["sold"] - rooms,
        **crowded,
    )


def _first_overbooked_night(stays: pd.DataFrame, rooms: pd.Series) -> pd.DataFrame:
    """Return each stay's first `night` with more stays than rooms, or else its own first, and the stays `sold` then."""
    # One timeline holds all properties end to end, so that one running count serves them all.
    span = 1 << 20
    offset = pd.factorize(stays["property_id"])[0] * span
    arrives = offset + (stays["check_in"] - cells.EARLIEST_DATE).dt.days.to_numpy()
    leaves = offset + (stays["check_out"] - cells.EARLIEST_DATE).dt.days.to_numpy()
    days, first = np.unique(arrives, return_index=True)
    sold = np.searchsorted(np.sort(arrives), days, "right") - np.searchsorted(np.sort(leaves), days, "right")
    # The count rises only on a day of arrival, so a stay's first overbooked night is such a day.
    overbooked = np.append(days[sold > rooms.to_numpy()[first]], np.iinfo(np.int64).max)
    upcoming = overbooked[np.searchsorted(overbooked, arrives)]
    night = np.where(upcoming < leaves, upcoming, arrives)
    date = cells.EARLIEST_DATE + pd.to_timedelta(night % span, "D")
    return pd.DataFrame({"night": date, "sold": sold[np.searchsorted(days, night)]}, index=stays.index)
