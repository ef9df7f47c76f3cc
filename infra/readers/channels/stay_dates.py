"""Find a stay's dates among a file's columns, and then the days on which it was booked and cancelled."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from nightrate.infra.readers.channels.fields import Columns
from nightrate.infra.readers.channels.samples import DATE_HINTS, Sample, equal, growth, share, split_dates
from nightrate.infra.readers.parsing.dates import possible_dates

# Evidence is counted in points, whose sizes are judgement: a header's hint is worth 2 or 3, and a count of nights 4.
_CLEAR_LEAD = 1.5  # points over nothing, and over the next best reading


class Stay(NamedTuple):
    """One way to read the stays' dates."""

    points: float
    fields: dict[str, Sample]
    order: int  # of day, month and year
    starts: np.ndarray
    nights: np.ndarray


def find_stay(columns: Columns) -> Stay | None:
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
        pairs = [
            _score_pair(columns, start, end, counts, order) for start in starts for end in ends if start is not end
        ]
        yield from filter(None, pairs)
        ended = any(
            stay and ("nights" in stay.fields or _hint(columns, [*stay.fields.values()][1], 1) > 0) for stay in pairs
        )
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


def find_other_dates(columns: Columns, stay: Stay, cancelled: np.ndarray) -> None:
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
