"""Lists every kind of finding, with its effect and the words that describe it."""

from collections.abc import Mapping
from typing import NamedTuple

from nightrate.models.core.findings import Effect


class FindingKind(NamedTuple):
    effect: Effect
    expects: str  # the check's name in the report
    cure: str
    fault: str = ""  # completes "3 rows with" or "is held back for". A finding about a whole table words its own.


_UNPRICED = "The nights count as occupied, without a price."
_OUR_FAULT = "This is a fault in Nightrate: please report it."
_COUNTS_AS_EMPTY = "It counts as empty until you correct it."

_SET_ASIDE = {
    "missing_value": ("Ids and dates are filled in", "Fill in the cell.", "a missing value"),
    "absurd_date": ("Dates are plausible", "Correct the year.", "an implausible date"),
    "no_nights": ("A stay has at least one night", "Give the day of departure as check_out.", "no nights"),
    "absurd_stay": ("A stay has a plausible length", "Correct the dates.", "an implausibly long stay"),
    "unknown_status": ("The status is a known one", "Use one of those statuses.", "an unknown status"),
    "negative_amount": (
        "Amounts are not negative",
        "Give the rent that was paid, and leave refunds out.",
        "a negative amount",
    ),
    "bad_occupancy": ("Occupancy is from 0 to 1", "Write 85% as 0.85.", "an impossible occupancy"),
    "bad_budget": ("A budget is not negative", "Give a revenue of 0 or more.", "a negative budget"),
    "bad_price": ("Prices are above zero", "Give a price above zero.", "an impossible price"),
    "price_scale": (
        "Prices are on the usual scale",
        "Check for cents, another currency or a slipped decimal point.",
        "a price far off the usual scale",
    ),
    "wild_rate": (
        "Rates are in line with the nights around them",
        "Correct the rate. If it is real, price that night with a rule or a price of your own.",
        "a rate far off the nights around it",
    ),
    "stray_amount": (
        "No stay is far off the property's others",
        "Look for a typo. Until then the nights count as occupied, without a price.",
        "an amount far off the property's others",
    ),
    "stray_base_price": (
        "base_price agrees with what guests paid",
        "It counts as empty until you correct it, or set pin_base_price.",
        "a base_price far off what else is known",
    ),
    "wild_night": (
        "Each night is in line with the others and with the property's level",
        "Look for a wrong market or competitor rate. If it is real, give those nights a price of your own.",
        "Some nights get no new price",
    ),
    "unknown_property": (
        "The property is listed",
        "To price it, add it to properties under the same id. If not, add it to ignored_listings.",
        "an unknown property",
    ),
    "unknown_cluster": (
        "The cluster has a property",
        "To use them, give a property that cluster_id.",
        "an unknown cluster",
    ),
}
_NOTED = {
    "free_stay": ("Stays are paid for", _UNPRICED, "a free stay"),
    "empty_amount": ("Stays have an amount", _UNPRICED, "no amount"),
    "token_amount": ("Amounts are more than a token", _UNPRICED, "a token amount"),
    "earlier_currency": ("All stays are in today's currency", _UNPRICED, "an amount in a currency of the past"),
    "empty_booked_on": (
        "Stays have a booking date",
        "Add booked_on if you have it: it shows how early guests book.",
        "no booking date",
    ),
    "booked_after_stay": (
        "Stays are booked by their check-out",
        "Check that booked_on is not the day of an import.",
        "a booking date after the stay",
    ),
    "unreadable_cell": ("Cells can be read", _COUNTS_AS_EMPTY, "an unreadable cell"),
    "overbooking": (
        "Confirmed stays fit into the rooms",
        "Look for a double booking or a missing cancellation, or correct rooms.",
        "an overbooked night",
    ),
    "implausible_value": ("Optional details are plausible", _COUNTS_AS_EMPTY, "an implausible value"),
    "idle_rooms": (
        "A fair part of the rooms has been sold",
        "Correct rooms, or add the channels that are missing from the log.",
        "far more rooms than were ever sold",
    ),
    "odd_level": (
        "A property's level is like that of its neighbours",
        "Check its amounts and base_price. If they are right, give it a base_price and bounds to match.",
        "a level that nothing confirms",
    ),
    "odd_price_level": (
        "Prices are near the property's own level",
        "Check anchor, and the unit and currency of the market's rates, before you approve.",
        "Prices are far from what else is known",
    ),
    "unconfirmed_level": (
        "Something of the host's own confirms the price level",
        "Check that the market's rates are in the property's currency, or give it a base_price.",
        "Prices rest on the market alone",
    ),
    "base_price_outweighed": (
        "The year's mean price is near base_price",
        "To hold the year's mean at base_price, set pin_base_price to true.",
        "The log outweighs base_price",
    ),
    "market_step": (
        "The market rate has no sudden steps",
        "If there is none, correct the market's rates before you approve.",
        "A sudden step is priced as a real event",
    ),
    "bound_binds": (
        "Bounds leave room for the prices",
        "Check min_price and max_price in properties.",
        "A bound keeps prices far from their worth",
    ),
    "night_jump": (
        "Single nights stay near the prices in force",
        "Look at them before you approve.",
        "A few nights jump",
    ),
    "price_recovers": (
        "The prices in force are believable",
        "The price in force looks like the mistake: approve the new one to mend it.",
        "Prices move back towards what is known",
    ),
    "date_leap": (
        "The run's date follows the last one's",
        "If that is a mistake, run again with the right date, and its prices will wait again.",
    ),
    "own_suite_warned": ("Your own expectations hold", "Correct the data or the suite."),
    "own_suite_unused": ("Your own suites name a table", "Rename the file."),
    "stale_market": ("The market feed is fresh", "Add a newer snapshot, or raise the stale_feed_days setting."),
    "feed_stopped": (
        "Feeds keep their usual rhythm",
        "Most likely the export no longer runs, or lands elsewhere. Restart it, and add the missing days.",
    ),
    "feed_frozen": (
        "New snapshots hold new values",
        "Most likely the provider serves an old copy under a new date. Ask for fresh snapshots.",
    ),
    "bookings_fell": (
        "Bookings keep their usual pace",
        "Look for a channel that is missing from the export, a listing that is offline, or prices set too high.",
    ),
    "rate_shift": (
        "Rates stay at their usual level",
        "Unless prices really moved, look for fees, taxes, another currency or another unit, and export again.",
    ),
    "amounts_restated": (
        "Past stays keep their amounts",
        "Prices follow the new amounts. If those now include fees or taxes, export the rent alone again.",
    ),
    "no_competitors": (
        "A scrape has competitors for each property",
        "Check their latitude and longitude, add a scrape of their town, or raise competitor_radius_km.",
    ),
    "unknown_competitor": ("Pinned and dropped competitors are known", "Correct pin_competitors or drop_competitors."),
    "mixed_currencies": ("A cluster has one currency", "Give each currency a cluster of its own."),
    "no_history": (
        "There are bookings to learn from",
        "Prices rest on base_price, the market feed or the price bounds until there are some.",
    ),
}
_HELD_BACK = {
    "bad_bound": (
        "Both price bounds are above zero",
        "Set min_price and max_price above zero.",
        "an unusable price bound",
    ),
    "inverted_bounds": (
        "min_price is at most max_price",
        "Set min_price at or below max_price.",
        "inverted price bounds",
    ),
    "bad_rooms": (
        "rooms is a whole number from 1",
        "Set rooms to the number of identical units: 1 for a single listing.",
        "an unusable number of rooms",
    ),
    "empty_cluster": ("A property has a cluster", "Set cluster_id, for example to the town.", "a missing cluster"),
    "bad_currency": (
        "The currency is a three-letter code",
        "Set currency to a three-letter code, such as EUR.",
        "an unusable currency",
    ),
    "bad_part_of": (
        "part_of names another property, and leads round no circle",
        "Set part_of to the property_id of the whole, and leave the whole's own empty.",
        "an unusable part_of",
    ),
    "pin_without_base": (
        "A pinned property has a base_price",
        "Give it a base_price, or clear pin_base_price.",
        "a pin without a price",
    ),
    "level_off": (
        "A property's level agrees with what else is known",
        "Look for a typo, cents or another currency in its amounts and base_price. "
        "If they are right, give it a base_price and bounds that agree with them.",
        "a level far off what else is known",
    ),
    "price_level": (
        "Prices are on the property's own scale",
        "Check anchor, which is a factor such as 1.1, and the unit and currency of the market's rates.",
        "prices far off what else is known",
    ),
    "scrape_currency": (
        "A scrape that sets the level is in the property's currency",
        "Give the property a base_price, or correct its currency.",
        "a scrape in another currency",
    ),
    "bound_slip": (
        "No bound has lost or gained a digit",
        "Look for a typo, or a properties file that was cut short. If you mean it, change it by any amount.",
        "a bound with a digit too few or too many",
    ),
    "other_currency": (
        "Amounts are in the property's currency",
        "Convert or remove those rows, or correct the property's currency.",
        "amounts in another currency",
    ),
    "amount_jump": (
        "Amounts are on the property's usual scale",
        "Look for cents or a slipped decimal point, and correct or remove those rows. "
        "If they are right, correct base_price and the price bounds.",
        "amounts that jump about a hundredfold",
    ),
    "batch_nights": ("Every night is priced exactly once", _OUR_FAULT, "a missing or surplus night"),
    "batch_not_positive": (
        "Prices and factors are finite and above zero",
        "Check the property's amounts and base_price. If they are right, please report this fault.",
        "an unusable price or factor",
    ),
    "batch_out_of_bounds": ("Prices are within the bounds", _OUR_FAULT, "a price outside its bounds"),
    "batch_currency": ("Prices are in the property's currency", _OUR_FAULT, "a price in another currency"),
    "batch_jump": (
        "Prices stay near the prices in force",
        "Check the inputs, or raise the max_jump setting.",
        "a wild jump in price",
    ),
}
_REFUSED = {
    "no_properties": ("There is a property", "Add a row with a property_id for each listing."),
    "no_reservations": (
        "There are bookings, base prices or market rates",
        "Export your bookings again. If there are none yet, give every property a base_price.",
    ),
    "all_held_back": ("A property is left to price", "Then run again."),
    "own_suite_failed": (
        "Your own critical expectations hold",
        'Correct the data, or give the expectation the severity "warning".',
    ),
    "own_suite_unreadable": ("Your own suites can be read", "Correct it, or take it out of the folder."),
    "mostly_bad": ("Most rows are usable", "Correct the export and run again."),
}
_BY_EFFECT: dict[Effect, Mapping[str, tuple[str, ...]]] = {
    Effect.SET_ASIDE: _SET_ASIDE,
    Effect.NOTED: _NOTED,
    Effect.HELD_BACK: _HELD_BACK,
    Effect.REFUSED: _REFUSED,
}
KINDS = {code: FindingKind(effect, *words) for effect, kinds in _BY_EFFECT.items() for code, words in kinds.items()}

# These say that a price may be wrong, or that money was ignored, so the Python API warns of them.
ABOUT_PRICES = {
    "absurd_date",
    "price_scale",
    "wild_rate",
    "stray_amount",
    "stray_base_price",
    "odd_level",
    "idle_rooms",
}
