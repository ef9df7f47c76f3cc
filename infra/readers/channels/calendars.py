"""Read an iCal feed (RFC 5545) as reservations. Summaries and descriptions name guests, so none is kept or quoted."""

import hashlib
import re
from datetime import date, datetime, time, timedelta
from itertools import islice, takewhile
from pathlib import PurePosixPath
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.dates import FIRST_YEAR, LAST_YEAR, zone_named
from nightrate.infra.readers.parsing.grid import Grid
from nightrate.infra.readers.reading import Reading, empty_columns
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATIONS, SOURCE_ROW
from nightrate.models.history.channels import EVENT_ID, Grade

KIND = "iCal calendar"

_REPEATS_AHEAD = timedelta(days=4 * 365)  # from the latest year that the feed names
_AIRBNB_CODE = re.compile(r"(?:/reservations/details/|[?&]code=)([A-Z0-9]{6,12})\b")
FIRST_DAY, LAST_DAY = date(FIRST_YEAR, 1, 1), date(LAST_YEAR, 12, 31)
MOST_EVENTS, MOST_REPEATS = 500_000, 20_000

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


def read_calendar(data: bytes, name: str, options: ReadOptions, names: Names) -> Reading:
    """Read an iCal feed as the reservations of the property that the file is named after."""
    calendar = parse_calendar(data, name, options)
    property_id = names.of_file(name)
    known_zone = zone_named(names.zones.get(property_id)) or _declared_zone(calendar)
    lines = [number for number, line in enumerate(data.upper().split(b"\n"), 1) if line.rstrip() == b"BEGIN:VEVENT"]
    events = sorted(zip(lines, calendar.walk("VEVENT"), strict=False), key=lambda pair: _revision(pair[1]))
    latest = max(re.findall(rb"(?im)^DTST(?:AMP|ART)[^:\n]*:(20\d\d)", data), default=b"2000")
    until = date(int(latest), 12, 31) + _REPEATS_AHEAD
    records, lacks = [], set()
    for line, event in events:
        status, where = event_status(event), f"{name}, line {line}"
        if (is_free := str(event.get("TRANSP", "")).upper() == "TRANSPARENT") or is_reminder(event):
            lacks.add("free_events" if is_free else "repeating_events")
            continue
        try:
            start, end = _span(event, where)
        except DataError:
            if status == "cancelled":
                continue
            raise
        in_utc = isinstance(start, datetime) and start.tzname() == "UTC"
        zone = known_zone or (ZoneInfo(options.timezone) if in_utc else None)
        for moments in _occurrences(event, start, end, until, where) if _is_recurring(event) else [(start, end)]:
            check_in, check_out = _nights(*moments, zone)
            if check_in == check_out and isinstance(start, datetime):
                continue  # an appointment, such as a cleaning, takes no night
            lacks |= {"no_timezone"} if in_utc and not known_zone else set()
            lacks |= {"closed_nights"} if summary_of(event).startswith("closed") else set()
            dates = str(check_in), str(check_out)
            records.append((line, _reservation_id(event, property_id, check_in, zone), property_id, *dates, status))
        if len(records) > MOST_EVENTS:
            raise DataError(f"{name} has more than {MOST_EVENTS:,} events, with repeats. Make fewer, longer blocks.")
    columns = ["reservation_id", "property_id", "check_in", "check_out", "status"]
    cells = pd.DataFrame([record[1:] for record in records], columns=columns, dtype="str")
    rows = typed_rows(Grid(cells), RESERVATIONS, name, options)
    rows[SOURCE_ROW] = pd.array([record[0] for record in records], dtype="int64")
    rows = RESERVATIONS.latest(rows)
    # A second download of a feed differs in its name by a number or a date at most.
    feed = re.sub(r"[\W\d_]+", "", f"{PurePosixPath(name).stem}{calendar.get('PRODID', '')}".casefold())
    origin = f"{Grade.FEED}:{_short_hash(property_id, feed)}"
    return Reading(rows, KIND, (*empty_columns(rows), *sorted(lacks)), origin, _written_on(data, rows))


def parse_calendar(data: bytes, name: str, options: ReadOptions) -> Any:
    """Parse an iCal file into one calendar, and refuse one that is cut short or too long."""
    from icalendar import Calendar

    options.check_rows(data.upper().count(b"BEGIN:VEVENT"), name)
    damaged = DataError(f"{name} is a calendar that is cut short or damaged. Download it again.")
    # Half a feed would put the other half's nights back on sale.
    if not data.rstrip().upper().endswith(b"END:VCALENDAR"):
        raise damaged
    unpadded = b"\n".join(line.rstrip() for line in data.strip().split(b"\n"))
    try:
        first, *others = Calendar.from_ical(unpadded, multiple=True)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise damaged from None
    first.subcomponents += [part for other in others for part in other.subcomponents]
    return first


def _declared_zone(calendar: Any) -> ZoneInfo | None:
    """Return the time zone that an iCal feed declares, or None if it is UTC, unknown or not the only one."""
    declared = [part.get("TZID") for part in calendar.walk("VTIMEZONE")]
    name = str(calendar.get("X-WR-TIMEZONE") or (declared[0] if len(declared) == 1 else ""))
    return None if name.endswith("UTC") else zone_named(name)


def _revision(event: Any) -> tuple[bool, int]:
    """Return a key that sorts an iCal event's later revisions last, and a changed occurrence after its series."""
    sequence = event.get("SEQUENCE")
    return "RECURRENCE-ID" in event, sequence if isinstance(sequence, int) else 0


def airbnb_code(event: Any) -> str | None:
    """Return Airbnb's confirmation code from the event's description, if it has one."""
    text = str(event.get("DESCRIPTION", ""))
    # Some programs pad each line, which leaves a space at every fold.
    found = _AIRBNB_CODE.search(text) or _AIRBNB_CODE.search(text.replace(" ", ""))
    return found[1] if found else None


def _reservation_id(event: Any, property_id: str, check_in: date, zone: ZoneInfo | None) -> str:
    """Return Airbnb's confirmation code, or else a digest: a UID may hold a guest's address."""
    uid = str(event.get("UID") or check_in)
    if isinstance(replaced := getattr(event.get("RECURRENCE-ID"), "dt", None), date):
        return EVENT_ID + _short_hash(property_id, uid, str(_nights(replaced, replaced, zone)[0]))
    if _is_recurring(event):
        return EVENT_ID + _short_hash(property_id, uid, str(check_in))
    return airbnb_code(event) or EVENT_ID + _short_hash(property_id, uid)


def _short_hash(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _written_on(data: bytes, rows: pd.DataFrame) -> pd.Timestamp:
    """Return the day on which an iCal feed was written: its newest DTSTAMP, or else its earliest check-in."""
    stamps = [stamp.decode() for stamp in re.findall(rb"(?im)^DTSTAMP[^:\n]*:(\d{8})", data)]
    days = (pd.to_datetime(max(stamps, default=""), format="%Y%m%d", errors="coerce"), rows["check_in"].min())
    return next((day for day in days if pd.notna(day)), pd.Timestamp(FIRST_DAY))


def summary_of(event: Any) -> str:
    """Return the event's summary in lower case, with single spaces."""
    return " ".join(str(event.get("SUMMARY", "")).casefold().replace("’", "'").split())


def event_status(event: Any) -> str:
    """Return "confirmed", "cancelled" or "blocked", from the event's status and summary."""
    summary, status = summary_of(event), str(event.get("STATUS", "")).upper()
    if status == "CANCELLED" or _CANCELLED.match(summary):
        return "cancelled"
    return "blocked" if status == "TENTATIVE" or _BLOCK.match(summary) else "confirmed"


def _is_recurring(event: Any) -> bool:
    return "RRULE" in event or "RDATE" in event


def is_reminder(event: Any) -> bool:
    """Return whether a repeating iCal event is labelled as neither stay nor block. No guest comes back every week."""
    return _is_recurring(event) and event_status(event) == "confirmed" and not re.match(_RESERVED, summary_of(event))


def _span(event: Any, where: str) -> tuple[date, date]:
    """Return an event's start and end, as dates or times. `where` names its file and line for an error."""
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


def _nights(start: date, end: date, zone: ZoneInfo | None) -> tuple[date, date]:
    """Return the days of arrival and departure. 00:00 to 23:59 is a whole day, on the event's or the local clock."""
    for first, last in ((start, end), (_in_zone(start, zone), _in_zone(end, zone))):
        timed = isinstance(first, datetime) and isinstance(last, datetime)
        if timed and _time_of_day_or_midnight(first) == time() and _time_of_day_or_midnight(last) >= time(23, 59):
            return _bounded_day(first), _bounded_day(_bounded_day(last) + _DAY)
    return _bounded_day(_in_zone(start, zone)), _bounded_day(_in_zone(end, zone))


def _occurrences(event: Any, start: date, end: date, until: date, where: str) -> list[tuple[date, date]]:
    """Return the start and end of each repeat of an iCal event up to `until`, at the same local time of day."""
    from dateutil.rrule import rrulestr

    zone = start.tzinfo if isinstance(start, datetime) else None

    def on_its_clock(moment: date) -> datetime:
        if isinstance(moment, datetime):
            return (moment.astimezone(zone) if moment.tzinfo and zone else moment).replace(tzinfo=None)
        return datetime.combine(moment, _time_of_day_or_midnight(start))

    try:
        first = on_its_clock(start)
        starts = {first, *map(on_its_clock, _ical_property_dates(event, "RDATE"))}
        for rule in _ical_property_as_list(event, "RRULE"):
            last = min([datetime.combine(until, time()), *map(on_its_clock, rule.get("UNTIL", []))])
            text = re.sub(r"UNTIL=[^;]*;?", "", rule.to_ical().decode()).strip(";")
            starts.update(takewhile(last.__ge__, islice(rrulestr(text, dtstart=first), MOST_REPEATS + 1)))
        starts -= set(map(on_its_clock, _ical_property_dates(event, "EXDATE")))
        length = on_its_clock(end) - first
        spans = [(one, one + length) for one in sorted(starts)]
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise DataError(f"{where}: the event's repeats cannot be read. Enter each block as its own event.") from None
    if len(spans) > MOST_REPEATS:
        raise DataError(f"{where}: the event repeats more than {MOST_REPEATS:,} times. Make it one long block.")
    if isinstance(start, datetime):
        return [(one.replace(tzinfo=zone), other.replace(tzinfo=zone)) for one, other in spans]
    return [(one.date(), other.date()) for one, other in spans]


def _ical_property_as_list(event: Any, name: str) -> list[Any]:
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]


def _ical_property_dates(event: Any, name: str) -> list[date]:
    moments = [moment.dt for line in _ical_property_as_list(event, name) for moment in line.dts]
    return [moment[0] if isinstance(moment, tuple) else moment for moment in moments]


def _time_of_day_or_midnight(moment: date) -> time:
    return moment.time() if isinstance(moment, datetime) else time()


def _in_zone(moment: date, zone: ZoneInfo | None) -> date:
    """Convert a zone-aware time to `zone`. Return anything else, or a time in an unsupported year, as it is."""
    if isinstance(moment, datetime) and zone and moment.tzinfo and FIRST_YEAR <= moment.year <= LAST_YEAR:
        return moment.astimezone(zone)
    return moment


def _bounded_day(moment: date) -> date:
    """Return the date of a date or time, clipped to the supported range of years."""
    day = moment.date() if isinstance(moment, datetime) else moment
    return min(max(day, FIRST_DAY), LAST_DAY)  # a block "until further notice" may end in the year 9999
