"""One event of an iCal feed, as RFC 5545 has it: what it means, and which nights it takes."""

import re
from datetime import date, datetime, time, timedelta
from itertools import islice, takewhile
from typing import Any
from zoneinfo import ZoneInfo

from nightrate.infra.readers.parsing.dates import FIRST_YEAR, LAST_YEAR
from nightrate.models.core.errors import DataError

FIRST_DAY, LAST_DAY = date(FIRST_YEAR, 1, 1), date(LAST_YEAR, 12, 31)
MOST_REPEATS = 20_000

_RESERVED = r"(?:reserved|booked|réservée?|reservad[ao]|reserviert|gebucht|prenotat[ao]|gereserveerd|geboekt)\b"
_BLOCK = re.compile(
    r".*\bowner'?s? (?:stay|block|use|booking|reservation|hold)\b"
    rf"|(?!{_RESERVED})(?:$|block(?:$|\W)|.*\b(?:not available|unavailable|blocked|closed|owners?|maintenance"
    r"|non disponib[il]+e|indispon[ií][bv][el]+|n[oã]+ dispon[ií][bv][el]+|nicht verfügbar|niet beschikbaar|bloquée?"
    r"|bloquead[ao]|bloccat[ao]|blockiert|gesperrt|geblokkeerd|propriétaire|propietario|propriet[aá]rio|eigentümer"
    r"|eigenbelegung|eigenaar|personal use"
    # Holds and requests close the nights, and are no sales.
    r"|tentative|provisional|provisoire|provisorisch|provvisori[ao]|provisóri[ao]|vorläufig|voorlopig|hold|option"
    r"|[ie]nquiry|pending|unconfirmed|(?:booking|reservation) request|anfrage|en attente|pendiente)\b"
    r"|(?:request(?:ed)?|demande|solicitud)\b)",
    re.DOTALL,
)
_CANCELLED = re.compile(r"cancell?ed|annulée?\b|cancelad[ao]|storniert|cancellat[ao]|geannuleerd")
_DAY = timedelta(days=1)


def summary_of(event: Any) -> str:
    """Return the event's summary in lower case, with single spaces."""
    return " ".join(str(event.get("SUMMARY", "")).casefold().replace("’", "'").split())


def event_status(event: Any) -> str:
    """Return "confirmed", "cancelled" or "blocked", from the event's status and summary."""
    summary, status = summary_of(event), str(event.get("STATUS", "")).upper()
    if status == "CANCELLED" or _CANCELLED.match(summary):
        return "cancelled"
    return "blocked" if status == "TENTATIVE" or _BLOCK.match(summary) else "confirmed"


def repeats(event: Any) -> bool:
    return "RRULE" in event or "RDATE" in event


def is_reminder(event: Any) -> bool:
    """Return whether a repeating event fails to call itself a stay or a block. No guest comes back every week."""
    return repeats(event) and event_status(event) == "confirmed" and not re.match(_RESERVED, summary_of(event))


def span(event: Any, where: str) -> tuple[date, date]:
    """Return an event's start and end, as dates or times."""
    try:
        start = event["DTSTART"].dt
        if any(part == "DTEND" for part, _ in event.errors):
            raise ValueError
        length = event["DURATION"].dt if "DURATION" in event else timedelta(days=not isinstance(start, datetime))
        end = event["DTEND"].dt if "DTEND" in event else start + length
        if not isinstance(start, date) or not isinstance(end, date):
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise DataError(f"{where}: the event's start or end is not a date. Download the calendar again.") from None
    return start, start + _DAY if end == start and not isinstance(start, datetime) else end


def nights(start: date, end: date, zone: ZoneInfo | None) -> tuple[date, date]:
    """Return the days of arrival and departure. 00:00 to 23:59 is a whole day, on the event's or the local clock."""
    for first, last in ((start, end), (_local(start, zone), _local(end, zone))):
        timed = isinstance(first, datetime) and isinstance(last, datetime)
        if timed and _time(first) == time() and _time(last) >= time(23, 59):
            return _day(first), _day(_day(last) + _DAY)
    return _day(_local(start, zone)), _day(_local(end, zone))


def occurrences(event: Any, start: date, end: date, until: date, where: str) -> list[tuple[date, date]]:
    """Return each start and end up to `until`. A repeat keeps its time of day over a change of the clocks."""
    from dateutil.rrule import rrulestr

    zone = start.tzinfo if isinstance(start, datetime) else None

    def on_its_clock(moment: date) -> datetime:
        if isinstance(moment, datetime):
            return (moment.astimezone(zone) if moment.tzinfo and zone else moment).replace(tzinfo=None)
        return datetime.combine(moment, _time(start))

    try:
        first = on_its_clock(start)
        starts = {first, *map(on_its_clock, _listed(event, "RDATE"))}
        for rule in _all(event, "RRULE"):
            last = min([datetime.combine(until, time()), *map(on_its_clock, rule.get("UNTIL", []))])
            text = re.sub(r"UNTIL=[^;]*;?", "", rule.to_ical().decode()).strip(";")
            starts.update(takewhile(last.__ge__, islice(rrulestr(text, dtstart=first), MOST_REPEATS + 1)))
        starts -= set(map(on_its_clock, _listed(event, "EXDATE")))
        length = on_its_clock(end) - first
        spans = [(one, one + length) for one in sorted(starts)]
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise DataError(f"{where}: the event's repeats cannot be read. Enter each block as its own event.") from None
    if len(spans) > MOST_REPEATS:
        raise DataError(f"{where}: the event repeats more than {MOST_REPEATS:,} times. Make it one long block.")
    if isinstance(start, datetime):
        return [(one.replace(tzinfo=zone), other.replace(tzinfo=zone)) for one, other in spans]
    return [(one.date(), other.date()) for one, other in spans]


def _all(event: Any, name: str) -> list[Any]:
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]


def _listed(event: Any, name: str) -> list[date]:
    moments = [moment.dt for line in _all(event, name) for moment in line.dts]
    return [moment[0] if isinstance(moment, tuple) else moment for moment in moments]


def _time(moment: date) -> time:
    return moment.time() if isinstance(moment, datetime) else time()


def _local(moment: date, zone: ZoneInfo | None) -> date:
    if isinstance(moment, datetime) and zone and moment.tzinfo and FIRST_YEAR <= moment.year <= LAST_YEAR:
        return moment.astimezone(zone)
    return moment


def _day(moment: date) -> date:
    day = moment.date() if isinstance(moment, datetime) else moment
    return min(max(day, FIRST_DAY), LAST_DAY)  # a block "until further notice" may end in the year 9999
