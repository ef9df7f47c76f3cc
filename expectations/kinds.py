"""Every kind of finding: its effect, what the check expects, the fault and the cure."""

from dataclasses import dataclass

from nightrate.models.core.findings import Effect


@dataclass(frozen=True)
class FindingKind:
    effect: Effect
    expects: str
    fault: str  # completes "3 rows with ..." or "is held back for ...", or opens a finding about the batch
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
        "bad_budget": ("A budget is not negative", "a negative budget", "Give a revenue of 0 or more."),
        "bad_price": ("Prices are above zero", "an impossible price", "Give a price above zero."),
        "price_scale": (
            "Prices are on the scale of their like",
            "a price far off its like",
            "Check for cents, another currency or a slipped decimal point.",
        ),
        "wild_rate": (
            "Rates are in line with the nights around them",
            "a rate far off the nights around it",
            "Correct the rate. If it is real, price that night with a rule or a price of your own.",
        ),
        "stray_amount": (
            "No stay is far off the property's others",
            "an amount far off its like",
            "Look for a typo. Until then the nights count as occupied, without a price.",
        ),
        "stray_base_price": (
            "base_price agrees with what guests paid",
            "a base_price far off what else is known",
            "It counts as empty until you correct it, or set pin_base_price.",
        ),
        "wild_night": (
            "Each night is in line with the others and with the property's level",
            "Some nights get no new price",
            "Look for a wrong market or competitor rate. If it is real, give those nights a price of your own.",
        ),
        "unknown_property": (
            "The property is listed",
            "an unknown property",
            "To price it, add it to properties under the same id. If not, add it to ignored_listings.",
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
        "earlier_currency": (
            "All stays are in today's currency",
            "an amount in a currency of the past",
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
        "idle_rooms": (
            "A fair part of the rooms has been sold",
            "far more rooms than were ever sold",
            "Correct rooms, or add the channels that are missing from the log.",
        ),
        "odd_level": (
            "A property's level is like that of its neighbours",
            "a level that nothing confirms",
            "Check its amounts and base_price. If they are right, give it a base_price and bounds to match.",
        ),
        "odd_price_level": (
            "Prices are near the property's own level",
            "Prices are far from what else is known",
            "Check anchor, and the unit and currency of the market's rates, before you approve.",
        ),
        "unconfirmed_level": (
            "Something of the host's own confirms the price level",
            "Prices rest on the market alone",
            "Check that the market's rates are in the property's currency, or give it a base_price.",
        ),
        "base_price_outweighed": (
            "The year's mean price is near base_price",
            "The log outweighs base_price",
            "To hold the year's mean at base_price, set pin_base_price to true.",
        ),
        "market_step": (
            "The market rate has no sudden steps",
            "A sudden step is priced as a real event",
            "If there is none, correct the market's rates before you approve.",
        ),
        "bound_binds": (
            "Bounds leave room for the prices",
            "A bound keeps prices far from their worth",
            "Check min_price and max_price in properties.",
        ),
        "night_jump": (
            "Single nights stay near the prices in force",
            "A few nights jump",
            "Look at them before you approve.",
        ),
        "price_recovers": (
            "The prices in force are believable",
            "Prices move back towards what is known",
            "The price in force looks like the mistake: approve the new one to mend it.",
        ),
        "date_leap": (
            "The run's date follows the last one's",
            "a leap in the date",
            "If that is a mistake, run again with the right date, and its prices will wait again.",
        ),
        "own_suite_warned": ("Your own expectations hold", "an expectation of yours", "Correct the data or the suite."),
        "own_suite_unused": ("Your own suites name a table", "an unused suite", "Rename the file."),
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
        "bad_part_of": (
            "part_of names another property, and leads round no circle",
            "an unusable part_of",
            "Set part_of to the property_id of the whole, and leave the whole's own empty.",
        ),
        "pin_without_base": (
            "A pinned property has a base_price",
            "a pin without a price",
            "Give it a base_price, or clear pin_base_price.",
        ),
        "level_off": (
            "A property's level agrees with what else is known",
            "a level far off what else is known",
            "Look for a typo, cents or another currency in its amounts and base_price. "
            "If they are right, give it a base_price and bounds that agree with them.",
        ),
        "price_level": (
            "Prices are on the property's own scale",
            "prices far off what else is known",
            "Check anchor, which is a factor such as 1.1, and the unit and currency of the market's rates.",
        ),
        "scrape_currency": (
            "A scrape that sets the level is in the property's currency",
            "a scrape in another currency",
            "Give the property a base_price, or correct its currency.",
        ),
        "bound_slip": (
            "No bound has lost or gained a digit",
            "a bound with a digit too few or too many",
            "Look for a typo, or a properties file that was cut short. If you mean it, change it by any amount.",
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
        "own_suite_failed": (
            "Your own critical expectations hold",
            "a critical expectation of yours",
            'Correct the data, or give the expectation the severity "warning".',
        ),
        "own_suite_unreadable": (
            "Your own suites can be read",
            "an unreadable suite",
            "Correct it, or take it out of the folder.",
        ),
        "mostly_bad": ("Most rows are usable", "mostly bad rows", "Correct the export and run again."),
    },
}

KINDS = {code: FindingKind(effect, *words) for effect, kinds in _BY_EFFECT.items() for code, words in kinds.items()}

# They say that a price may be wrong, or that money was ignored, so the Python API warns of them.
ABOUT_PRICES = (
    "absurd_date",
    "price_scale",
    "wild_rate",
    "stray_amount",
    "stray_base_price",
    "odd_level",
    "idle_rooms",
)
