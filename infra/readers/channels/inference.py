"""Find the dates, status, listing, code and money among the columns that neither the user nor a layout has named."""

import re
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from nightrate.infra.readers.channels.fields import MONEY, Columns
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.samples import DATE_HINTS, Sample, equal, growth, overlap, share, split_dates
from nightrate.infra.readers.channels.statuses import CHANNELS, ROW_TYPES, STATUSES, meaning
from nightrate.infra.readers.parsing.columns import FLAGS
from nightrate.infra.readers.parsing.dates import possible_dates
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.parsing.numbers import CURRENCIES
from nightrate.models.history.channels import CHANNEL_CODE

_NO_LISTING = ("source", "guest", "detail", "status", "money", "fee", "cleaning", "nights", "cancelled")

# Evidence is counted in points, whose sizes are judgement: a header's hint is worth 2 or 3, and a count of nights 4.
_CLEAR_LEAD = 1.5  # points over nothing, and over the next best reading


class Stay(NamedTuple):
    """One way to read the stays' dates."""

    points: float
    fields: dict[str, Sample]
    order: int  # of day, month and year
    starts: np.ndarray
    nights: np.ndarray


def infer_fields(columns: Columns, names: Names, is_of_one_property: bool) -> None:
    """Assign fields to the unassigned columns, by their values and headers. An uncertain one is marked as ambiguous."""
    stay = _find_stay(columns)
    _find_by_words(columns)
    if stay is not None:
        status = columns.get("status")
        words = status.cells if status else [""] * len(stay.starts)
        cancelled = np.array([meaning(text, STATUSES) == "cancelled" for text in words], bool)
        _find_other_dates(columns, stay, cancelled)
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


def _find_stay(columns: Columns) -> Stay | None:
    """Guess which columns hold check-in and check-out or nights. A close runner-up marks the guess as ambiguous."""
    if not columns.has("check_in", "stay_dates"):
        columns.infer("stay_dates", [one for one in columns.spare if one.mostly(_is_two_dates, first=12)])
    if both := columns.get("stay_dates"):
        halves = zip(*(split_dates(cell) or ("", "") for cell in [*both.cells, ""]), strict=True)
        start, end = (Sample(both.position, "", list(half[:-1])) for half in halves)
        return max(_candidates(columns, [start], [end]), key=lambda stay: stay.points, default=None)
    dated = [one for one in columns.spare if one.is_date and one.is_full and not one.says("cancelled", "other date")]
    first, last = columns.get("check_in"), columns.get("check_out", "last_night")
    found = _candidates(columns, [first] if first else dated[:8], [last] if last else dated[:8])
    if not (ranked := sorted(found, key=lambda stay: -stay.points)):
        return None
    best = ranked[0]
    rival = next((stay.points for stay in ranked if stay.fields != best.fields), 0)
    ambiguity = "the dates allow another reading" if best.points - max(rival, 0) < _CLEAR_LEAD else ""
    for name, one in best.fields.items():
        columns.infer(name, [one], ambiguity if name != "nights" or len(best.fields) == 2 else "")
    return best


def _is_two_dates(text: str) -> bool:
    """Return whether the text is a pair of valid dates, such as "03/02/2026 - 03/05/2026"."""
    return all(any(possible_dates(part)) for part in split_dates(text) or [""])


def _candidates(columns: Columns, starts: list[Sample], ends: list[Sample]) -> Iterator[Stay]:
    """Yield each scored guess at a stay's columns: two date columns, or a date column and a count of nights."""
    counts = [one for one in columns.spare if one.is_count and one.is_full and not one.says("detail", "guest", "room")]
    counts = [one for one in counts if one.usual <= 45 or one.says("nights")]
    counts = [given] if (given := columns.get("nights")) else [one for one in counts if not one.says("nightly", "id")]
    named = [one for one in counts if one.says("nights") or one is given]
    valid = sum((~np.isnan(one.days)).sum(axis=1) for one in {*starts, *ends}) + np.zeros(3)
    for order in map(int, np.flatnonzero(valid == valid.max())):
        scored = (_score_pair(columns, one, end, counts, order) for one in starts for end in ends if one is not end)
        pairs = [stay for stay in scored if stay]
        yield from pairs
        ended = any("nights" in stay.fields or _hint(columns, [*stay.fields.values()][1], 1) > 0 for stay in pairs)
        for start in [one for one in starts if not ended and (_hint(columns, one, 0) >= 0 or not one.says("booked"))]:
            for count in named or counts:
                points = _evidence(columns, start, count.numbers, order) + (2 if named else -3)
                yield Stay(points, {"check_in": start, "nights": count}, order, start.days[order], count.numbers)


def _score_pair(columns: Columns, start: Sample, end: Sample, counts: list[Sample], order: int) -> Stay | None:
    """Score two columns as a stay's start and end, or return None if their gaps cannot be lengths of stays."""
    gaps, hint = end.days[order] - start.days[order], _hint(columns, end, 1)
    # "End" may be the last night. A count of days beside it takes in the day of departure instead.
    inclusive = any(share(gaps + 1 == one.numbers, gaps) > 0.9 for one in counts if "night" in one.title.lower())
    inclusive = end is columns.get("last_night") or (end in columns.spare and (inclusive or end.says("last night")))
    nights, named = gaps + inclusive, [one for one in counts if one.says("nights")]
    if start.cells and share((nights > 0) & (nights <= 366), nights) < (0.4 if hint > 0 else 0.8):
        return None
    fitting = [one for one in counts if share(nights == one.numbers, nights, one.numbers) >= 0.8]
    fitting = [one for one in fitting if one in named or one.distinct > 1]
    counted = 2 + 2 * (fitting[0].usual <= 10 or bool(named)) if fitting else -4 * bool(named and hint <= 0)
    fields = {"check_in": start, "last_night" if inclusive else "check_out": end}
    fields |= zip(["nights"], fitting or named * (hint > 0), strict=False)
    return Stay(hint + counted + _evidence(columns, start, nights, order), fields, order, start.days[order], nights)


def _hint(columns: Columns, one: Sample, side: int) -> int:
    """Score how strongly a column's header suggests check-in (`side` 0) or check-out (`side` 1)."""
    strong, weak = (("arrival", "departure")[side], "last night" * side), ("start", "end")[side]
    return 3 if one not in columns.spare or one.says(*strong) else 2 if one.says(weak) else -4 * one.says(*DATE_HINTS)


def _evidence(columns: Columns, start: Sample, nights: np.ndarray, order: int) -> float:
    """Score a column as the start of stays of these lengths. A stay follows its booking, and costs more when longer."""
    others = [one for one in columns.samples if one is not start and one.is_date and one.is_full]
    booked = any(_precedes(one, start.days[order], order) for one in others if not one.says("other date"))
    money = [one.numbers for one in columns.samples if one.usual >= 15 and not one.is_serial]
    slopes = [growth(amounts, nights) for amounts in money if share(amounts == nights, amounts) < 0.5]  # no lead time
    paid = max([0, *(min(slope - margin / 2, 0.75) for slope, margin in slopes if slope < 1.6)])
    usual = float(np.median(nights[nights > 0])) if (nights > 0).any() else 0
    multiplies = usual > 1 and any(equal(total, rate * nights) for total, rate in permutations(money, 2))
    return _hint(columns, start, 0) + 2 * booked + 5 * paid + 3 * multiplies - min(usual / 15, 2)


def _precedes(one: Sample, starts: np.ndarray, order: int) -> bool:
    """Return whether a date column can be the booking date: it mostly precedes the check-ins, by varying leads.

    That rules out a birthday, a day of export or a deadline.
    """
    leads = starts - one.days[order]
    varies = len(one.filled) < 3 or (one.distinct > 1 and len(set(leads[leads >= 0])) > 1)
    return varies and share((leads >= 0) & (leads < 1100), leads) >= 0.85


def _find_other_dates(columns: Columns, stay: Stay, cancelled: np.ndarray) -> None:
    """Guess which columns hold the cancellation date (filled on cancelled stays) and the booking date."""
    dated = [one for one in columns.spare if one.is_date and not one.says("other date")]
    for one in sorted(dated, key=lambda one: not one.says("cancelled")):
        filled = np.array(list(map(bool, one.cells)), bool)
        shown = filled.any() and cancelled[filled].mean() > 0.9 and not cancelled.all() and not one.says(*DATE_HINTS)
        if shown or one.says("cancelled"):
            columns.infer("cancelled_on", [one])
    ranks = {}
    for one in dated:
        if one in columns.spare and not one.says("cancelled", "arrival", "departure", "start", "end"):
            leads, hinted = stay.starts - one.days[stay.order], one.says("booked", "created")
            if hinted and (not one.filled or share(leads >= -stay.nights, leads) >= 0.3):
                ranks[one] = (not one.filled, not one.says("booked"), 0.0)
            elif len(one.filled) * 2 > len(one.cells) and _precedes(one, stay.starts, stay.order):
                ranks[one] = (True, False, -np.nanmean(leads))
    columns.infer("booked_on", sorted(ranks, key=lambda one: ranks[one]))
