"""Read a window of the calendar: each night's prices and bookings, for the properties on show only."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import NEW_STAY, last_recommendation, listed_prices, select_prices
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import frame_of, read_frame
from nightrate.infra.database.engine import has_rows, reading, rows_of
from nightrate.infra.database.schema import FACTS, adjustment_sets, batches, properties
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.models.approval.offers import NIGHT
from nightrate.models.core.days import YEAR, nights_of, to_day, to_days
from nightrate.models.core.grouped import group_mean
from nightrate.models.core.keys import last_places
from nightrate.models.core.rule import tags_in
from nightrate.models.history.linked import links_of

_NAME = sa.func.coalesce(sa.func.nullif(properties.c.name, ""), properties.c.property_id)
_MODELS = rows.alias("models")
_LISTINGS = sa.select(
    properties.c.property_id,
    _NAME.label("name"),
    *properties.c["currency", "rooms", "min_price", "max_price", "timezone", "cluster_id", "tags", "remote_id"],
    properties.c.country,
).where(properties.c.active)


class Listing(NamedTuple):
    property_id: str
    name: str  # its id, if it has no name
    currency: str | None
    rooms: float | None
    min_price: float | None
    max_price: float | None
    timezone: str | None = None
    cluster_id: str | None = None
    tags: str | None = None
    remote_id: str | None = None
    country: str | None = None

    def matches(self, search: str, tag: str = "") -> bool:
        """Test whether the property has the tag, and its name, id, cluster or tags contain the search text."""
        # Not in SQL, because SQLite knows the case of ASCII letters only.
        words = "\n".join([self.property_id, self.name, self.cluster_id or "", self.tags or ""])
        return search.strip().casefold() in words.casefold() and {*tags_in(tag)} <= {*tags_in(self.tags)}


def find_listings(engine: sa.Engine) -> list[Listing]:
    """List the portfolio's properties, sorted by name."""
    listings = map(Listing._make, rows_of(engine, _LISTINGS))
    return sorted(listings, key=lambda listing: (listing.name.casefold(), listing.property_id))


def listing_of(engine: sa.Engine, property_id: str) -> Listing | None:
    """Return the portfolio's property with this id, or None."""
    return next(map(Listing._make, rows_of(engine, _LISTINGS.where(properties.c.property_id == property_id))), None)


def latest_batches(engine: sa.Engine, limit: int, up_to: int | None = None) -> Sequence[sa.Row]:
    """Read the newest batches, or those up to the id `up_to`, newest first."""
    query = sa.select(batches).order_by(batches.c.batch_id.desc()).limit(limit)
    return rows_of(engine, query if up_to is None else query.where(batches.c.batch_id <= up_to))


def calendar_nights(
    engine: sa.Engine, listings: Sequence[Listing], first: date, last: date, today: date
) -> pd.DataFrame:
    """Read a row for each listing and night, in that order. There must be at least one listing.

    `recommendation_id`, `market_rate`, `beyond_feed`, `status` and `min_stay` are from the night's latest row, and
    `stay_only` says that this row offers just a minimum stay at an own price. `recommended`, `models_min_stay`,
    `adjustments` and `bound_by` are from the model's last price. `in_force` is the decided price, with `standing`
    approved or overridden and `min_stay_in_force`, and `listed` is the price in the host's own rates.
    `units_sold` counts guests' stays, and `booking` is sold, blocked, gap or open.
    """
    ids = tuple(listing.property_id for listing in listings)
    window = Selection(ids, first, last)
    standing = select_prices(window).with_only_columns(
        *current.c[tuple(NIGHT)],
        current.c.price.label("in_force"),
        current.c.currency.label("in_force_currency"),
        current.c.status.label("standing"),
        sa.func.coalesce(current.c.min_stay, 1).label("min_stay_in_force"),
    )
    with reading(engine) as connection:
        parts = [read_frame(connection, query) for query in (_latest(window), standing)]
        parts.append(read_frame(connection, listed_prices(window)).rename(columns={"price": "listed"}))
        stays = _taken(connection, ids, first, last, today)
    listed, days = pd.Index(ids, dtype="str"), pd.date_range(first, last, unit="us")
    columns = {"property_id": listed.repeat(len(days)), "stay_date": np.tile(days, len(ids))}
    for part in parts:
        night = to_days(part.pop("stay_date")) - to_day(days[0])
        cell = listed.get_indexer(part.pop("property_id")) * len(days) + night
        places = last_places(np.arange(len(ids) * len(days)), cell)
        columns |= {name: values.array.take(places, allow_fill=True) for name, values in part.items()}
    sold, booking = _bookings(stays, listings, first, last)
    return pd.DataFrame({**columns, "units_sold": sold.ravel(), "booking": booking.ravel()})


def booking_of(connection: sa.Connection, property_id: str, night: date, today: date) -> str:
    """Say whether a night is sold, blocked, a gap or open."""
    rooms = connection.scalar(sa.select(properties.c.rooms).where(properties.c.property_id == property_id))
    stays = _taken(connection, [property_id], night, night, today)
    return str(_bookings(stays, [Listing(property_id, "", None, rooms, None, None)], night, night)[1].item())


def _latest(window: Selection) -> sa.Select:
    """Select each night's newest row of `recommendations`, with the last price that the model recommended for it."""
    newest = sa.select(sa.func.max(rows.c.recommendation_id)).where(window.covers(rows)).group_by(*rows.c[tuple(NIGHT)])
    of_a_stay = rows.c.cause.is_not_distinct_from(NEW_STAY)
    recommended = sa.case(((rows.c.status == "pending") & ~of_a_stay, rows.c.price), else_=_MODELS.c.price)
    shown = (*NIGHT, "recommendation_id", "market_rate", "beyond_feed", "status", "currency", "min_stay")
    return (
        sa.select(*rows.c[shown], recommended.label("recommended"), of_a_stay.label("stay_only"))
        .add_columns(_MODELS.c.bound_by, _MODELS.c.min_stay.label("models_min_stay"), adjustment_sets.c.adjustments)
        .outerjoin_from(rows, _MODELS, _MODELS.c.recommendation_id == last_recommendation(rows))
        .outerjoin(adjustment_sets, adjustment_sets.c.adjustment_set_id == _MODELS.c.adjustment_set_id)
        .where(rows.c.recommendation_id.in_(newest.correlate(None)))
    )


def _taken(connection: sa.Connection, ids: Sequence[str], first: date, last: date, today: date) -> pd.DataFrame:
    """Read the properties' stays and blocks, adding a block where a booking of their house or room closes them."""
    stored = FACTS["reservations"].c
    # In the window, or on the night to either side.
    near = stays_standing_on(today).where(stored.check_in <= last + timedelta(days=1), stored.check_out >= first)
    stays = read_frame(connection, near.where(stored.property_id.in_(ids)))
    if not has_rows(connection, properties, properties.c.active, properties.c.part_of.is_not(None)):
        return stays
    listed = sa.select(*properties.c["property_id", "part_of", "rooms"]).where(properties.c.active)
    links = links_of(read_frame(connection, listed))
    links = links[links["closes"].isin(ids)]
    sold = read_frame(connection, near.where(stored.property_id.in_(links["property_id"].unique().tolist())))
    closed = sold[sold["status"] != "blocked"].merge(links, on="property_id")
    closed = closed.loc[closed.index.repeat(closed["units"])]
    return pd.concat([stays, closed.assign(property_id=closed["closes"], status="blocked")[stays.columns]])


def stays_standing_on(morning: date | sa.ScalarSelect) -> sa.Select:
    """Select the property, dates and status of the stays and blocks that were on the books on this morning."""
    stays = FACTS["reservations"].c
    return sa.select(*stays["property_id", "check_in", "check_out", "status"]).where(
        stays.booked_on.is_(None) | (stays.booked_on < morning),
        (stays.status != "cancelled") | (stays.cancelled_on >= morning),
    )


def _bookings(
    stays: pd.DataFrame, listings: Sequence[Listing], first: date, last: date
) -> tuple[np.ndarray, np.ndarray]:
    """Return the units sold and each night's state, as listings × nights. A gap is one open night between full ones."""
    origin, width = to_day(pd.Timestamp(first)) - 1, (last - first).days + 3
    stay, night = nights_of(*(np.clip(to_days(stays[end]) - origin, 0, width) for end in ("check_in", "check_out")))
    prop = pd.Index([listing.property_id for listing in listings]).get_indexer(pd.Index(stays["property_id"]))
    cell, guests = prop[stay] * width + night, (stays["status"] != "blocked").to_numpy()[stay]
    taken, sold = (np.bincount(at, minlength=len(listings) * width).reshape(-1, width) for at in (cell, cell[guests]))
    rooms = np.array([max(int(listing.rooms or 1), 1) for listing in listings])[:, None]
    full, sold = taken >= rooms, np.minimum(sold, rooms)[:, 1:-1]
    states = [full[:, 1:-1] & (sold > 0), full[:, 1:-1], full[:, :-2] & full[:, 2:]]
    return sold, np.select(states, ["sold", "blocked", "gap"], "open")


def paid_last_year(engine: sa.Engine, listings: Sequence[Listing], first: date, nights: int, today: date) -> np.ndarray:
    """Return the mean rate paid on the same weekday 52 weeks earlier, or NaN, as listings × nights."""
    stays, start = FACTS["reservations"].c, first - timedelta(YEAR)
    query = sa.select(stays.property_id, stays.check_in, stays.check_out, stays.amount).where(
        stays.property_id.in_([listing.property_id for listing in listings]),
        stays.property_id == properties.c.property_id,
        sa.func.upper(sa.func.coalesce(stays.currency, properties.c.currency)) == sa.func.upper(properties.c.currency),
        stays.status == "confirmed",
        stays.amount > 0,
        stays.check_out > start,
        stays.check_in < today,
    )
    paid = frame_of(engine, query)
    origin = to_day(pd.Timestamp(start))
    check_in, check_out = (to_days(paid[name]) - origin for name in ("check_in", "check_out"))
    stay, night = nights_of(np.maximum(check_in, 0), np.minimum(check_out, min(nights, (today - start).days)))
    row = pd.Index([listing.property_id for listing in listings]).get_indexer(pd.Index(paid["property_id"]))
    rate = paid["amount"].to_numpy(dtype=float) / np.maximum(check_out - check_in, 1)
    return group_mean(row[stay] * nights + night, rate[stay], len(listings) * nights).reshape(len(listings), nights)


def listing_names(engine: sa.Engine) -> dict[str, str]:
    """Return the name of each property in the portfolio, by its id."""
    return {listing.property_id: listing.name for listing in rows_of(engine, _LISTINGS)}
