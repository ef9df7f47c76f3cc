"""Defines the input tables once, for the readers, the suites, the database and the docs."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import pandas as pd
import pyarrow as pa

from nightrate.models.core.keys import last_of_each

Tables = dict[str, pd.DataFrame]
Kind = Literal["text", "date", "number", "count", "flag"]

# Counts and flags are floats inside the pipeline, so that every kind can be empty in the same way.
DTYPES: dict[Kind, str] = {
    "text": "str",
    "date": "datetime64[us]",
    "number": "float64",
    "count": "float64",
    "flag": "float64",
}

# Where each row came from. These columns travel with the rows, so that a message can point at them.
SOURCE_FILE = "source_file"
SOURCE_ROW = "source_row"
UNREADABLE = "unreadable"  # such as "check_in is '31/31/2026', which is not a date"; that cell is left empty
PROVENANCE = (SOURCE_FILE, SOURCE_ROW, UNREADABLE)

ANY_CLUSTER = "*"  # the cluster_id of a scrape's rows: competitor sets decide whom they compete with

RESERVATION_STATUSES = ("confirmed", "cancelled", "blocked")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = True  # the header must be there; the suites say which cells may be empty


@dataclass(frozen=True)
class Table:
    """The definition of an input table: its name, key and columns."""

    name: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    required: bool = False
    known_on: str | None = None  # the date column that the as-of rule reads

    @property
    def names(self) -> list[str]:
        """The names of the table's columns, in order."""
        return [column.name for column in self.columns]

    def empty(self) -> pd.DataFrame:
        """Return a frame with the table's columns and types, and no rows."""
        return _empty_typed_frame(self.columns).copy(deep=False)

    def latest(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Keep the last row of each key. Rows without a whole key all stay, for the suites to report."""
        return last_of_each(rows, self.key)


@cache
def _empty_typed_frame(columns: tuple[Column, ...]) -> pd.DataFrame:
    return pd.DataFrame({column.name: pd.Series(dtype=DTYPES[column.kind]) for column in columns})


def no_text(index: pd.Index) -> pd.Series:
    """Return an empty column of text, faster than pandas, which fills it a cell at a time."""
    return pd.Series(pd.array(pa.nulls(len(index), pa.large_string()), dtype="str"), index=index)


def _columns(required: dict[str, Kind], optional: dict[str, Kind] | None = None) -> tuple[Column, ...]:
    """Build a table's column definitions from the names and kinds of its required and optional columns."""
    return (
        *(Column(name, kind) for name, kind in required.items()),
        *(Column(name, kind, required=False) for name, kind in (optional or {}).items()),
    )


PROPERTIES = Table(
    "properties",
    key=("property_id",),
    columns=_columns(
        {
            "property_id": "text",
            "cluster_id": "text",
            "rooms": "count",
            "currency": "text",
            "min_price": "number",
            "max_price": "number",
        },
        optional={
            "name": "text",
            "base_price": "number",
            "bedrooms": "number",
            "rating": "number",
            "review_count": "count",
            "latitude": "number",
            "longitude": "number",
            "timezone": "text",
            "country": "text",
            "anchor": "number",
            "room_type": "text",
            "accommodates": "count",
            "bathrooms": "number",
            "minimum_nights": "count",
            "listing_id": "text",  # its own id in a scrape
            "pin_base_price": "flag",
            "part_of": "text",
            "connection": "text",
            "remote_id": "text",
            "tags": "text",  # separated by commas
            "cost_per_night": "number",
            "cost_per_stay": "number",
        },
    ),
    required=True,
)

RESERVATIONS = Table(
    "reservations",
    key=("reservation_id",),
    columns=_columns(
        {
            "reservation_id": "text",
            "property_id": "text",
            "booked_on": "date",
            "check_in": "date",
            "check_out": "date",
            "amount": "number",
            "status": "text",
        },
        optional={"cancelled_on": "date", "currency": "text"},
    ),
    required=True,
    known_on="booked_on",
)

MARKET = Table(
    "market",
    key=("cluster_id", "observed_on", "stay_date"),
    columns=_columns(
        {"cluster_id": "text", "observed_on": "date", "stay_date": "date", "occupancy": "number", "rate": "number"}
    ),
    known_on="observed_on",
)

COMPETITORS = Table(
    "competitors",
    key=("cluster_id", "listing_id", "observed_on", "stay_date"),
    columns=_columns(
        {
            "cluster_id": "text",
            "listing_id": "text",
            "observed_on": "date",
            "stay_date": "date",
            "price": "number",
            "available": "flag",
        }
    ),
    known_on="observed_on",
)

LISTINGS = Table(
    "listings",
    key=("listing_id", "observed_on"),
    columns=_columns(
        {"listing_id": "text", "observed_on": "date", "latitude": "number", "longitude": "number"},
        optional={
            "room_type": "text",
            "bedrooms": "number",
            "accommodates": "count",
            "bathrooms": "number",
            "price": "number",
            "minimum_nights": "count",
            "availability_365": "count",
            "rating": "number",
            "review_count": "count",
            "last_review": "date",
            "neighbourhood": "text",
            "cluster_id": "text",  # the only cluster that it may compete with
        },
    ),
    known_on="observed_on",
)

ANCHORS = Table(
    "anchors",
    key=("property_id", "set_on"),
    columns=_columns(
        {"property_id": "text", "set_on": "date", "anchor": "number"},
        optional={"source": "text", "reasons": "text", "input_digest": "text"},
    ),
    known_on="set_on",
)

RATES = Table(
    "rates",
    key=("property_id", "stay_date", "listed_on"),
    columns=_columns({"property_id": "text", "stay_date": "date", "listed_on": "date", "price": "number"}),
    known_on="listed_on",
)

REVIEWS = Table(
    "reviews",
    key=("property_id", "date", "text"),
    columns=_columns({"property_id": "text", "date": "date", "text": "text"}),
    known_on="date",
)

BUDGET = Table(
    "budget",
    key=("property_id", "month"),
    columns=_columns({"property_id": "text", "month": "date", "revenue": "number"}),
)

DECISIONS = Table(
    "decisions",
    key=("property_id", "stay_date", "as_of"),
    columns=_columns(
        {
            "property_id": "text",
            "stay_date": "date",
            "as_of": "date",
            "price": "number",
            "market_rate": "number",
            "anchor": "number",
            "day_signal": "number",
            "arm": "number",
            "status": "text",
            "executed_price": "number",
        },
        optional={
            "currency": "text",
            "available": "flag",
            "expected_occupancy": "number",
            "propensity": "number",
            "trial_group": "text",
        },
    ),
    known_on="as_of",
)

TABLES = {
    table.name: table
    for table in (PROPERTIES, RESERVATIONS, MARKET, COMPETITORS, LISTINGS, ANCHORS, RATES, REVIEWS, BUDGET, DECISIONS)
}

# What `recommend` returns and a batch holds. `propensity` is the chance with which the arm was drawn,
# given the `trial_group`.
PRICE_COLUMNS = (
    "property_id",
    "stay_date",
    "as_of",
    "currency",
    "price",
    "market_rate",
    "anchor",
    "day_signal",
    "arm",
    "available",
    "expected_occupancy",
    "propensity",
    "trial_group",
    "min_stay",
    "cause",
    "bound_by",
)

# Stored beside them, so that a price can be explained without its model.
WORKING_COLUMNS = (
    "signal_occupancy",
    "signal_gap",
    "signal_urgency",
    "signal_inventory",
    "limited_price",  # before rounding, where a bound or the daily move held the price
    "rule_effect",  # the price over what it would be without rules, where they changed it
    "beyond_feed",
    "units_left",
    "guests",
    "halfway_price",
    "price_scale",
    "trust",
    "guests_now",
    "halfway_now",
    "unsold_worth",
    "unit_cost",
    "largest_move",
    "bookings_to_go",
    "demand_reason",  # in a few words: a holiday or event in the market rate, or else the main reason for the arm
    "demand_factor",  # that holiday's or event's part of the market rate
)
