"""Every kind of finding: its effect, what the check expects and the cure, and how its message is worded."""

from dataclasses import dataclass
from string import Formatter

import pandas as pd

from nightrate.models.core.findings import Effect, Finding

_LONGEST_VALUE = 200
_VERBS = {Effect.SET_ASIDE: "set aside", Effect.NOTED: "noted"}


@dataclass(frozen=True)
class FindingKind:
    effect: Effect
    expects: str
    fault: str  # completes "3 rows with ..." or "is held back for ..."
    cure: str


_BY_EFFECT: dict[Effect, dict[str, tuple[str, str, str]]] = {
    Effect.SET_ASIDE: {
        "missing_value": ("Ids and dates are filled in", "a missing value", "Fill in the cell."),
        "absurd_date": ("Dates are plausible", "an implausible date", "Correct the year."),
        "no_nights": ("A stay has at least one night", "no nights", "Give the day of departure as check_out."),
        "absurd_stay": ("A stay has a plausible length", "an implausibly long stay", "Correct the dates."),
        "unknown_status": ("The status is a known one", "an unknown status", "Use one of those statuses."),
        "negative_amount": (
            "Amounts are not negative",
            "a negative amount",
            "Give the rent that was paid, and leave refunds out.",
        ),
        "bad_occupancy": ("Occupancy is from 0 to 1", "an impossible occupancy", "Write 85% as 0.85."),
        "bad_price": ("Prices are above zero", "an impossible price", "Give a price above zero."),
        "price_scale": (
            "Prices are on the scale of their like",
            "a price far off its like",
            "Check for cents, another currency or a slipped decimal point.",
        ),
        "unknown_property": (
            "The property is listed",
            "an unknown property",
            "To price it, add it to properties under the same id.",
        ),
        "unknown_cluster": (
            "The cluster has a property",
            "an unknown cluster",
            "To use them, give a property that cluster_id.",
        ),
    },
    Effect.NOTED: {
        "free_stay": ("Stays are paid for", "a free stay", "The nights count as occupied, without a price."),
        "empty_amount": ("Stays have an amount", "no amount", "The nights count as occupied, without a price."),
        "token_amount": (
            "Amounts are more than a token",
            "a token amount",
            "The nights count as occupied, without a price.",
        ),
        "empty_booked_on": (
            "Stays have a booking date",
            "no booking date",
            "Add booked_on if you have it: it shows how early guests book.",
        ),
        "booked_after_stay": (
            "Stays are booked by their check-out",
            "a booking date after the stay",
            "Check that booked_on is not the day of an import.",
        ),
        "unreadable_cell": ("Cells can be read", "an unreadable cell", "It counts as empty until you correct it."),
        "overbooking": (
            "Confirmed stays fit into the rooms",
            "an overbooked night",
            "Look for a double booking or a missing cancellation, or correct rooms.",
        ),
        "implausible_value": (
            "Optional details are plausible",
            "an implausible value",
            "It counts as empty until you correct it.",
        ),
        "stale_market": (
            "The market feed is fresh",
            "a stale market feed",
            "Add a newer snapshot, or raise the stale_feed_days setting.",
        ),
        "feed_stopped": (
            "Feeds keep their usual rhythm",
            "a feed that stopped",
            "Most likely the export no longer runs, or lands elsewhere. Restart it, and add the missing days.",
        ),
        "feed_frozen": (
            "New snapshots hold new values",
            "a frozen feed",
            "Most likely the provider serves an old copy under a new date. Ask for fresh snapshots.",
        ),
        "bookings_fell": (
            "Bookings keep their usual pace",
            "bookings that fell away",
            "Look for a channel that is missing from the export, a listing that is offline, or prices set too high.",
        ),
        "rate_shift": (
            "Rates stay at their usual level",
            "a shift in rates",
            "Unless prices really moved, look for fees, taxes, another currency or another unit, and export again.",
        ),
        "amounts_restated": (
            "Past stays keep their amounts",
            "restated amounts",
            "Prices follow the new amounts. If those now include fees or taxes, export the rent alone again.",
        ),
        "no_competitors": (
            "A scrape has competitors for each property",
            "no competitors",
            "Check their latitude and longitude, add a scrape of their town, or raise competitor_radius_km.",
        ),
        "unknown_competitor": (
            "Pinned and dropped competitors are known",
            "an unknown competitor",
            "Correct pin_competitors or drop_competitors.",
        ),
        "mixed_currencies": (
            "A cluster has one currency",
            "several currencies",
            "Give each currency a cluster of its own.",
        ),
        "no_history": (
            "There are bookings to learn from",
            "no bookings",
            "Prices rest on base_price, the market feed or the price bounds until there are some.",
        ),
    },
    Effect.HELD_BACK: {
        "bad_bound": (
            "Both price bounds are above zero",
            "an unusable price bound",
            "Set min_price and max_price above zero.",
        ),
        "inverted_bounds": (
            "min_price is at most max_price",
            "inverted price bounds",
            "Set min_price at or below max_price.",
        ),
        "bad_rooms": (
            "rooms is a whole number from 1",
            "an unusable number of rooms",
            "Set rooms to the number of identical units: 1 for a single listing.",
        ),
        "empty_cluster": ("A property has a cluster", "a missing cluster", "Set cluster_id, for example to the town."),
        "bad_currency": (
            "The currency is a three-letter code",
            "an unusable currency",
            "Set currency to a three-letter code, such as EUR.",
        ),
        "other_currency": (
            "Amounts are in the property's currency",
            "amounts in another currency",
            "Convert or remove those rows, or correct the property's currency.",
        ),
        "amount_jump": (
            "Amounts are on the property's usual scale",
            "amounts that jump about a hundredfold",
            "Look for cents or a slipped decimal point, and correct or remove those rows. "
            "If they are right, correct base_price and the price bounds.",
        ),
        "batch_nights": (
            "Every night is priced exactly once",
            "a missing or surplus night",
            "This is a fault in Nightrate: please report it.",
        ),
        "batch_not_positive": (
            "Prices and factors are finite and above zero",
            "an unusable price or factor",
            "Check the property's amounts and base_price. If they are right, please report this fault.",
        ),
        "batch_out_of_bounds": (
            "Prices are within the bounds",
            "a price outside its bounds",
            "This is a fault in Nightrate: please report it.",
        ),
        "batch_currency": (
            "Prices are in the property's currency",
            "a price in another currency",
            "This is a fault in Nightrate: please report it.",
        ),
        "batch_jump": (
            "Prices stay near the prices in force",
            "a wild jump in price",
            "Check the inputs, or raise the max_jump setting.",
        ),
    },
    Effect.REFUSED: {
        "no_properties": ("There is a property", "no properties", "Add a row with a property_id for each listing."),
        "no_reservations": (
            "There are bookings, base prices or market rates",
            "no reservations",
            "Export your bookings again. If there are none yet, give every property a base_price.",
        ),
        "all_held_back": ("A property is left to price", "every property held back", "Then run again."),
        "mostly_bad": ("Most rows are usable", "mostly bad rows", "Correct the export and run again."),
    },
}

KINDS = {code: FindingKind(effect, *words) for effect, kinds in _BY_EFFECT.items() for code, words in kinds.items()}


def reasons(template: str, rows: pd.DataFrame) -> pd.Series:
    """The template filled in from each row."""
    text = pd.Series("", index=rows.index, dtype="str")
    for literal, column, _, _ in Formatter().parse(template):
        text = text + literal + (_shown(rows[column]) if column else "")
    return text


def _shown(values: pd.Series) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(values):
        text = values.dt.strftime("%Y-%m-%d").astype("str")
    elif pd.api.types.is_float_dtype(values):
        text = values.round(2).mask(values.abs() < 1, values.round(6)).astype("str").str.removesuffix(".0")
    else:
        text = values.astype("str").str.slice(stop=_LONGEST_VALUE)
    return text.fillna("empty")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def place(table: str, source_file: object, source_row: object) -> str:
    file = table if pd.isna(source_file) else str(source_file)
    return file if pd.isna(source_row) else f"{file}, row {source_row}"


def about_rows(code: str, table: str, count: int, where: str, reason: str) -> Finding:
    kind = KINDS[code]
    message = (
        f"{counted(count, 'row')} of {table} {_VERBS[kind.effect]} for {kind.fault}. "
        f"{'See' if count == 1 else 'The first is'} {where}: {reason}. {kind.cure}"
    )
    return Finding(code, kind.effect, message, table, rows=count)


def about_property(code: str, table: str, property_id: str, count: int, detail: str) -> Finding:
    kind = KINDS[code]
    message = f"{property_id} is held back for {kind.fault}: {detail}. {kind.cure}"
    return Finding(code, kind.effect, message, table, property_id, count)


def about_table(code: str, table: str, detail: str, rows: int = 0, subject: str | None = None) -> Finding:
    kind = KINDS[code]
    return Finding(code, kind.effect, f"{detail}. {kind.cure}", table, rows=rows, subject=subject)
