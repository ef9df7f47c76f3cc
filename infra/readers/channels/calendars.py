"""An iCal feed, read as reservations. Summaries and descriptions name guests, so none is kept or quoted."""

import hashlib
import re
from datetime import date, datetime, timedelta
from pathlib import PurePosixPath
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from nightrate.infra.readers.channels import events as ical
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.grid import Grid
from nightrate.infra.readers.parsing.limits import MOST_EVENTS, check_rows
from nightrate.infra.readers.parsing.moments import zone_named
from nightrate.infra.readers.reading import Reading, empty_columns
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATIONS, SOURCE_ROW
from nightrate.models.history.channels import EVENT_ID, Grade

KIND = "iCal calendar"

_REPEATS_AHEAD = timedelta(days=4 * 365)  # from the feed's last sign of life
_AIRBNB_CODE = re.compile(r"(?:/reservations/details/|[?&]code=)([A-Z0-9]{6,12})\b")


def read_calendar(data: bytes, name: str, options: ReadOptions, names: Names) -> Reading:
    """Read an iCal feed as the reservations of the property that the file is named after."""
    calendar = parse_calendar(data, name, options)
    property_id = names.of_file(name)
    known_zone = zone_named(names.zones.get(property_id)) or _own_zone(calendar)
    lines = [number for number, line in enumerate(data.upper().split(b"\n"), 1) if line.rstrip() == b"BEGIN:VEVENT"]
    events = sorted(zip(lines, calendar.walk("VEVENT"), strict=False), key=lambda pair: _revision(pair[1]))
    latest = max(re.findall(rb"(?im)^DTST(?:AMP|ART)[^:\n]*:(20\d\d)", data), default=b"2000")
    until = date(int(latest), 12, 31) + _REPEATS_AHEAD
    records, lacks = [], set()
    for line, event in events:
        status, where = ical.event_status(event), f"{name}, line {line}"
        if (is_free := str(event.get("TRANSP", "")).upper() == "TRANSPARENT") or ical.is_reminder(event):
            lacks.add("free_events" if is_free else "repeating_events")
            continue
        try:
            start, end = ical.span(event, where)
        except DataError:
            if status == "cancelled":
                continue
            raise
        in_utc = isinstance(start, datetime) and start.tzname() == "UTC"
        zone = known_zone or (ZoneInfo(options.timezone) if in_utc else None)
        for moments in ical.occurrences(event, start, end, until, where) if ical.repeats(event) else [(start, end)]:
            check_in, check_out = ical.nights(*moments, zone)
            if check_in == check_out and isinstance(start, datetime):
                continue  # an appointment, such as a cleaning, takes no night
            lacks |= {"no_timezone"} if in_utc and not known_zone else set()
            lacks |= {"closed_nights"} if ical.summary_of(event).startswith("closed") else set()
            dates = str(check_in), str(check_out)
            records.append((line, _id(event, property_id, check_in, zone), property_id, *dates, status))
        if len(records) > MOST_EVENTS:
            raise DataError(f"{name} has more than {MOST_EVENTS:,} events, with repeats. Make fewer, longer blocks.")
    columns = ["reservation_id", "property_id", "check_in", "check_out", "status"]
    cells = pd.DataFrame([record[1:] for record in records], columns=columns, dtype="str")
    rows = typed_rows(Grid(cells), RESERVATIONS, name, options)
    rows[SOURCE_ROW] = pd.array([record[0] for record in records], dtype="int64")
    rows = RESERVATIONS.latest(rows)
    # A second download of a feed differs in its name by a number or a date at most.
    feed = re.sub(r"[\W\d_]+", "", f"{PurePosixPath(name).stem}{calendar.get('PRODID', '')}".casefold())
    origin = f"{Grade.FEED}:{_digest(property_id, feed)}"
    return Reading(rows, KIND, (*empty_columns(rows), *sorted(lacks)), origin, _day(data, rows))


def parse_calendar(data: bytes, name: str, options: ReadOptions) -> Any:
    """Parse an iCal file into one calendar, and refuse one that is cut short or too long."""
    from icalendar import Calendar

    check_rows(data.upper().count(b"BEGIN:VEVENT"), name, options)
    damaged = DataError(f"{name} is a calendar that is cut short or damaged. Download it again.")
    # Half a feed would put the other half's nights back on sale.
    if not data.rstrip().upper().endswith(b"END:VCALENDAR"):
        raise damaged
    try:
        first, *others = Calendar.from_ical(
            b"\n".join(line.rstrip() for line in data.strip().split(b"\n")), multiple=True
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        raise damaged from None
    first.subcomponents += [part for other in others for part in other.subcomponents]
    return first


def _own_zone(calendar: Any) -> ZoneInfo | None:
    declared = [part.get("TZID") for part in calendar.walk("VTIMEZONE")]
    name = str(calendar.get("X-WR-TIMEZONE") or (declared[0] if len(declared) == 1 else ""))
    return None if name.endswith("UTC") else zone_named(name)


def _revision(event: Any) -> tuple[bool, int]:
    """Return a sort key: a later revision replaces an earlier one, and an exception replaces its repeat."""
    sequence = event.get("SEQUENCE")
    return "RECURRENCE-ID" in event, sequence if isinstance(sequence, int) else 0


def airbnb_code(event: Any) -> str | None:
    """Return Airbnb's confirmation code from the event's description, if it has one."""
    text = str(event.get("DESCRIPTION", ""))
    # Some programs pad each line, which leaves a space at every fold.
    found = _AIRBNB_CODE.search(text) or _AIRBNB_CODE.search(text.replace(" ", ""))
    return found[1] if found else None


def _id(event: Any, property_id: str, check_in: date, zone: ZoneInfo | None) -> str:
    """Return Airbnb's confirmation code, or else a digest: a UID may hold a guest's address."""
    uid = str(event.get("UID") or check_in)
    if isinstance(replaced := getattr(event.get("RECURRENCE-ID"), "dt", None), date):
        return EVENT_ID + _digest(property_id, uid, str(ical.nights(replaced, replaced, zone)[0]))
    if ical.repeats(event):
        return EVENT_ID + _digest(property_id, uid, str(check_in))
    return airbnb_code(event) or EVENT_ID + _digest(property_id, uid)


def _digest(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _day(data: bytes, rows: pd.DataFrame) -> pd.Timestamp:
    """Return when the feed was written, as far as it shows: its newest stamp, or else its first night."""
    stamps = [stamp.decode() for stamp in re.findall(rb"(?im)^DTSTAMP[^:\n]*:(\d{8})", data)]
    days = (pd.to_datetime(max(stamps, default=""), format="%Y%m%d", errors="coerce"), rows["check_in"].min())
    return next((day for day in days if pd.notna(day)), pd.Timestamp(ical.FIRST_DAY))
