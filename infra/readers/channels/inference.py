"""Find the status, listing, code and money among the columns that neither the user nor a layout has named."""

import re
from itertools import permutations

import numpy as np

from nightrate.infra.readers.channels.fields import MONEY, Columns
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.samples import Sample, equal, growth, overlap, share
from nightrate.infra.readers.channels.statuses import CHANNELS, ROW_TYPES, STATUSES, meaning
from nightrate.infra.readers.channels.stay_dates import Stay, find_other_dates, find_stay
from nightrate.infra.readers.parsing.columns import FLAGS
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.parsing.numbers import CURRENCIES
from nightrate.models.history.channels import CHANNEL_CODE

_NO_LISTING = ("source", "guest", "detail", "status", "money", "fee", "cleaning", "nights", "cancelled")


def infer_fields(columns: Columns, names: Names, is_of_one_property: bool) -> None:
    """Assign fields to the unassigned columns, by their values and headers. An uncertain one is marked as ambiguous."""
    stay = find_stay(columns)
    _find_by_words(columns)
    if stay is not None:
        status = columns.get("status")
        words = status.cells if status else [""] * len(stay.starts)
        cancelled = np.array([meaning(text, STATUSES) == "cancelled" for text in words], bool)
        find_other_dates(columns, stay, cancelled)
        _find_listing(columns, stay._replace(nights=np.where(cancelled, 0, stay.nights)), names, is_of_one_property)
        _find_status(columns, stay)
    _find_codes(columns)
    if stay is not None and not columns.has(*MONEY):
        _find_money(columns, stay.nights)
    for name, hint in (("cleaning_fee", "cleaning"), ("pet_fee", "pet")) if columns.has("gross", "payout") else ():
        columns.infer(name, [one for one in columns.spare if one.says(hint) and one.is_number])


def holds_statuses(one: Sample) -> bool:
    """Return whether the column holds the status of a stay, rather than of its payment or cleaning."""
    payment = re.search(r"pay|paie|pag|zahlung|deposit|invoice|clean", header_key(one.title))
    cancels = one.distinct <= 6 and any(meaning(text, STATUSES) == "cancelled" for text in set(one.filled))
    return not payment and (cancels or one.mostly(lambda text: meaning(text, STATUSES), first=100))


def _find_by_words(columns: Columns) -> None:
    """Guess from their cells which columns hold the row type, status, flags, currency and number of rooms."""
    for one in columns.spare:
        stays = {header_key(text) for text in set(one.filled[:100]) if meaning(text, ROW_TYPES) == "confirmed"}
        typed = stays - {"booking", "guest"} and one.mostly(lambda text: meaning(text, ROW_TYPES), first=100)
        flag = one.mostly(lambda text: text.lower() in FLAGS)
        for name, fits in {
            "row_type": typed or (stays and one.says("type")),  # "Booking" alone is as likely to name a channel
            "is_cancelled": flag and one.says("is cancelled"),
            "is_owner": flag and one.says("is owner"),
            "currency": one.mostly(lambda text: CURRENCIES.get(text.upper()), 0.9, 50) and not one.says("detail"),
            "rooms": one.says("rooms") and one.is_count and share(one.numbers <= 1, one.numbers) >= 0.5,
        }.items():
            columns.infer(name, [one] * bool(fits))
    worded = [one for one in columns.spare if holds_statuses(one) and (one.says("status") or not one.says("source"))]
    no_sales = {one: [meaning(text, STATUSES) not in ("confirmed", None) for text in one.cells] for one in worded}
    named = [one for one in columns.spare if one.says("status") and not one.is_date and one.filled]
    named = [one for one in named if not re.search("pay|paie|pag|zahl|clean|guest|civil", one.title.lower())]
    if telling := sorted((one for one in worded if any(no_sales[one])), key=lambda one: one not in named):
        best = telling[0]
        rivals = [one for one in telling if no_sales[one] != no_sales[best] and (one in named) >= (best in named)]
        columns.infer("status", telling, f"{rivals[0].title!r} says otherwise" if rivals else "")
    columns.infer("status", [one for one in worded if one in named] or named or [o for o in worded if o.is_full])


def _find_listing(columns: Columns, stay: Stay, names: Names, is_of_one_property: bool) -> None:
    """Guess which column names the property: by known names, its header, or as the one that avoids overlaps."""
    spare = [one for one in columns.spare if one.filled and not one.is_date and not one.is_written_as_money]
    spare = [one for one in spare if not (one.says("rooms") and one.is_number)]
    hinted = [one for one in spare if one.says("listing", "room") and not one.says(*_NO_LISTING)]
    hinted = [one for one in hinted if one.says("room") or not one.says("kind")]
    # Small numbers, such as counts of guests, match ids by chance.
    known = [one for one in spare if one.mostly(names.find, first=100) and (one in hinted or not 0 < one.usual < 100)]
    numbers = [one for one in known or hinted if one.says("id") and not one.says("kind")]
    if columns.has("property_id") or (columns.has("listing_number") and not hinted):
        columns.infer("listing_number", numbers)
        return

    def clashes(one: Sample) -> float:
        return overlap(stay.starts, stay.nights, one.cells)

    def rank(one: Sample) -> tuple[bool, int]:
        return one.distinct == 1, 1 if one.says("kind") else 2 if one in numbers or not one.says("listing") else 0

    if found := sorted(known or hinted, key=rank):
        best = found[0]
        finer = [one for one in found[1:] if len(set(zip(best.cells, one.cells, strict=True))) > len(set(best.cells))]
        rivals = [one for one in finer if rank(one) == rank(best) or (rank(best)[1] == 0 and clashes(best) > 0.2)]
        rivals = [one for one in rivals if clashes(one) < clashes(best) or rank(one) == rank(best)]
        ambiguity = f"{best.title!r} and {rivals[0].title!r} may each name the listing" if rivals else ""
        columns.infer("property_id", sorted([best, *rivals], key=clashes), ambiguity)
        columns.infer("listing_number", [one for one in numbers if one in columns.spare and one not in finer])
        return
    others = [one for one in spare if one.is_full and (one.says("source") or not one.says(*_NO_LISTING))]
    others = [one for one in others if (one.is_serial or not one.is_number) and one.distinct <= 0.7 * len(one.filled)]
    others = [one for one in others if not one.mostly(lambda text: header_key(text) in {*CHANNELS, *FLAGS}, 0.3)]
    others = [one for one in others if not holds_statuses(one) and not one.mostly(re.compile(r"^\d+:\d\d").match)]
    whole = overlap(stay.starts, stay.nights)
    apart = [one for one in others if clashes(one) <= 0.02 < whole - 0.2 and one.distinct * 5 <= len(one.filled)]
    others = [one for one in others if not one.says("source", "kind")]
    is_foreign = not any(one.says("arrival", "start") for one in stay.fields.values())
    if apart or (others and not (is_of_one_property or columns.layout.marks) and (is_foreign or whole > 0.2)):
        ambiguity = "it repeats as a listing does, but so may a channel or a country" * (len(apart) != 1)
        columns.infer("property_id", sorted(apart or others, key=lambda one: (clashes(one), -one.distinct)), ambiguity)


def _find_status(columns: Columns, stay: Stay) -> None:
    """Guess which column holds the reservations' status when its words are unknown, and record it in `columns`.

    It is the one whose commonest word marks stays that do not overlap.
    """
    listing = columns.get("property_id", "listing_number")
    listings = listing.cells if listing else None
    for one in [one for one in columns.spare if 1 < one.distinct <= 5 and not one.is_number and not one.is_date]:
        usual = np.array(one.cells) == max(one.filled[:99], key=one.filled.count)
        everyones, theirs = (overlap(stay.starts, stay.nights * kept, listings) for kept in (1, usual))
        # The number of clashes that those rows would have by chance is about Poisson.
        if usual.mean() > 0.5 and theirs < everyones / 10 and everyones * usual.mean() * usual.sum() > 4:
            columns.infer("status", [one] * (not one.says("source", "listing", "room", "guest")))


def _find_codes(columns: Columns) -> None:
    """Guess which columns hold the reservation id and the channel's confirmation code.

    Without a hint in its header, a column must look like a series, as no phone number does.
    """
    columns.infer("channel_code", [one for one in columns.spare if one.says("channel code")])
    spare = [one for one in columns.spare if one.filled and not one.is_date and not one.says("guest", "detail")]
    spare = [one for one in spare if one.distinct * 2 >= len(one.cells) and not one.is_written_as_money]
    spare = [one for one in spare if not one.says("listing", "room", "source", "money") and not holds_statuses(one)]
    spare = [one for one in spare if one.mostly(re.compile(r"\S*\d\S*|[A-Z-]+").fullmatch)]  # as no guest's name is
    coded = [one for one in spare if one.mostly(re.compile(CHANNEL_CODE).fullmatch)]
    # A short number may count a sheet's rows, which another sheet counts too.
    long = [one for one in spare if not one.mostly(re.compile(r"\d{1,5}(?:\.0)?").fullmatch)]
    series = [
        one
        for one in long
        if one.distinct == len(one.cells) > 2
        and one.mostly(re.compile(r"[\w-]*\d[\w-]*").fullmatch, 0.95)
        and (one.is_serial and one.usual < 1e8 if one.is_number else min(one.filled)[0] == max(one.filled)[0])
    ]
    hinted = sorted((one for one in spare if one.says("code") and one.is_full), key=lambda one: not one.says("booked"))
    bare = [one for one in long if re.fullmatch(r"id|ref|code|reference(?:number)?", header_key(one.title))]
    columns.infer("reservation_id", hinted or bare or coded or series)
    columns.infer("channel_code", [one for one in coded if one in columns.spare])


def _find_money(columns: Columns, nights: np.ndarray) -> None:
    """Guess which column holds a stay's money, and whether it is rent, gross, payout or a nightly rate.

    The rent alone is preferred. A total grows with the nights, and a nightly rate does not.
    """
    listing = columns.get("property_id", "listing_number")
    spare = [one for one in columns.spare if one.usual >= 8 and not one.says("fee", "cleaning", "pet")]
    slopes = {one: growth(one.numbers, nights, listing.cells if listing else None) for one in spare}
    totals = [one for one, (slope, margin) in slopes.items() if slope > max(0.5, 0.15 + margin)]
    rates = [one for one, (slope, margin) in slopes.items() if slope < min(0.4, 0.65 - margin)]
    rents = [one for one, rate in permutations(spare, 2) if equal(one.numbers, rate.numbers * nights)]
    fees = [np.nan_to_num(one.numbers) for one in columns.spare if one.says("cleaning") and one.usual]
    taxes = [0, *(np.nan_to_num(one.numbers) for one in columns.spare if one.says("tax") and one.usual)]
    sums = [(one, one.numbers + fee + tax) for one in spare for fee in fees for tax in taxes]
    rents += [one for one, total in sums if any(equal(other.numbers, total) for other in spare)]

    def field_of(one: Sample) -> str | None:
        if one.says("nightly") or (one.says("rate") and not one.says("rent") and one not in totals + rents):
            return "nightly_rate"
        if one.says("rent") or (one in rents and not one.says("payout")):
            return "amount"
        return "payout" if one.says("payout") else "gross" if one.says("money") else None

    hinted = {one: field for one in spare if (field := field_of(one)) and not one.says("id")}
    if hinted:
        field = min(hinted.values(), key=["amount", "gross", "nightly_rate", "payout"].index)
        found = [one for one in hinted if hinted[one] == field]
        found = [one for one in found if field == "amount" and one.says("payout")] or found  # the rent after discounts
    else:
        found = [one for one in spare if not (one.says("id", "detail", "listing", "room", "nights") or one.is_serial)]
        plausible = [one for one in found if one.usual >= 25 and share(one.numbers > one.usual / 6, one.numbers) > 0.7]
        found = [one for one in found if one in totals] or [one for one in found if one.is_written_as_money]
        field, found = "gross", found or [one for one in plausible if not columns.layout.marks]
    if not found:
        return
    best = max(found, key=lambda one: (one in totals, len(one.filled) * 2 > len(one.cells), one.usual))
    rivals = [one for one in found if one.usual > best.usual / 2 and not equal(one.numbers, best.numbers)]
    rivals = [one for one in rivals if one is not best and not (best in totals and one in rates)]
    ambiguity = f"{rivals[0].title!r} may be the money too" if rivals else ""
    if field == "nightly_rate" and best in totals:
        field, ambiguity = "gross", "it grows with a stay's length, so it seems to be the price of the whole stay"
    elif field != "nightly_rate" and best in rates:
        field = "nightly_rate"
        ambiguity = "it does not grow with a stay's length, so it seems to be the price of a night"
    elif best not in totals + rates and (not hinted or (best.says("rate") and not best.says("nightly", "rent"))):
        field = "gross" if slopes[best][0] >= 0.45 and not hinted else "nightly_rate"
        ambiguity = "the stays do not show whether it is the price of a night (nightly_rate) or of the stay (gross)"
    columns.infer(field, [best], ambiguity)
