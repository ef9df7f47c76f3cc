"""An iCal feed, read as reservations. Summaries and descriptions name guests, so none is kept or quoted."""

import hashlib
import re
from datetime import date, datetime, timedelta
from pathlib import PurePosixPath
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.dates import FIRST_YEAR, LAST_YEAR
from nightrate.infra.readers.parsing.grid import Grid
from nightrate.infra.readers.parsing.limits import check_calendar_size, check_rows
from nightrate.infra.readers.reading import Reading, empty_columns
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATIONS
from nightrate.models.history.channels import EVENT_ID, Grade

KIND = "iCal calendar"

_FIRST_DAY, _LAST_DAY = date(FIRST_YEAR, 1, 1), date(LAST_YEAR, 12, 31)
_BLOCK = re.compile(
    r"^(?!reserved)(?:$|.*\b(?:not available|unavailable|blocked|closed|owner|maintenance|tentative|non disponible"
    r"|indisponible|no disponible|nicht verfügbar|bloqué|bloqueado|blockiert|gesperrt)\b|block$)"
)
AIRBNB_CODE = re.compile(r"(?:/reservations/details/|[?&]code=)([A-Z0-9]{6,12})\b")


def is_calendar(data: bytes) -> bool:
    return data[:1000].lstrip().upper().startswith(b"BEGIN:VCALENDAR")


def read_calendar(data: bytes, name: str, options: ReadOptions, names: Names) -> Reading:
    calendar = parse_calendar(data, name, options)
    property_id = names.of_file(name)
    known_zone = _zone(names.timezone(property_id)) or _own_zone(calendar)
    events = calendar.walk("VEVENT")
    lines = [number for number, line in enumerate(data.upper().split(b"\n"), 1) if line.rstrip() == b"BEGIN:VEVENT"]
    records, lacks = {}, set()
    for line, event in sorted(zip(lines, events, strict=False), key=lambda pair: _revision(pair[1])):
        start, end = _span(event, f"{name}, line {line}")
        in_utc = isinstance(start, datetime) and start.tzname() == "UTC"
        zone = known_zone or (ZoneInfo(options.timezone) if in_utc else None)
        check_in, check_out = _local(start, zone), _local(end, zone)
        if check_in == check_out and isinstance(start, datetime):
            continue  # an appointment, such as a cleaning, takes no night
        summary = str(event.get("SUMMARY", "")).strip().casefold()
        lacks |= {"no_timezone"} if in_utc and not known_zone else set()
        lacks |= {"closed_nights"} if summary.startswith("closed") else set()
        status = event_status(summary, str(event.get("STATUS", "")).upper())
        records[line] = (_id(event, property_id, check_in), property_id, str(check_in), str(check_out), status)
    columns = ["reservation_id", "property_id", "check_in", "check_out", "status"]
    cells = pd.DataFrame(list(records.values()), pd.Index(list(records), dtype="int64"), columns, dtype="str")
    rows = RESERVATIONS.latest(typed_rows(Grid(cells), RESERVATIONS, name, options))
    # A second download of a feed differs in its name by a number or a date at most.
    feed = re.sub(r"[\W\d_]+", "", f"{PurePosixPath(name).stem}{calendar.get('PRODID', '')}".casefold())
    origin = f"{Grade.FEED}:{_digest(property_id, feed)}"
    return Reading(rows, KIND, (*empty_columns(rows), *sorted(lacks)), origin, _day(data, rows))


def parse_calendar(data: bytes, name: str, options: ReadOptions) -> Any:
    from icalendar import Calendar

    check_calendar_size(len(data), name)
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


def _span(event: Any, where: str) -> tuple[date, date]:
    if "RRULE" in event or "RDATE" in event:
        raise DataError(f"{where}: the event repeats, which a stay cannot. Enter each stay or block as its own event.")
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
    return start, start + timedelta(days=1) if end == start and not isinstance(start, datetime) else end


def _local(moment: date, zone: ZoneInfo | None) -> date:
    if isinstance(moment, datetime):
        convertible = zone and moment.tzinfo and FIRST_YEAR <= moment.year <= LAST_YEAR
        moment = (moment.astimezone(zone) if convertible else moment).date()
    return min(max(moment, _FIRST_DAY), _LAST_DAY)  # a block "until further notice" may end in the year 9999


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError):
        return None


def _own_zone(calendar: Any) -> ZoneInfo | None:
    declared = [part.get("TZID") for part in calendar.walk("VTIMEZONE")]
    name = str(calendar.get("X-WR-TIMEZONE") or (declared[0] if len(declared) == 1 else ""))
    return None if name.endswith("UTC") else _zone(name)


def _revision(event: Any) -> int:
    sequence = event.get("SEQUENCE")
    return sequence if isinstance(sequence, int) else 0


def event_status(summary: str, status: str) -> str:
    if status == "CANCELLED" or summary.startswith(("cancelled", "canceled")):
        return "cancelled"
    return "blocked" if status == "TENTATIVE" or _BLOCK.match(summary) else "confirmed"


def _id(event: Any, property_id: str, check_in: date) -> str:
    """Airbnb's confirmation code, or else a digest: a UID may hold a guest's address."""
    code = AIRBNB_CODE.search(str(event.get("DESCRIPTION", "")))
    return code[1] if code else EVENT_ID + _digest(property_id, str(event.get("UID") or check_in))


def _digest(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _day(data: bytes, rows: pd.DataFrame) -> pd.Timestamp:
    """When the feed was written, as far as it shows: its newest stamp, or else its first night."""
    stamps = [stamp.decode() for stamp in re.findall(rb"(?im)^DTSTAMP[^:\n]*:(\d{8})", data)]
    days = (pd.to_datetime(max(stamps, default=""), format="%Y%m%d", errors="coerce"), rows["check_in"].min())
    return next((day for day in days if pd.notna(day)), pd.Timestamp(_FIRST_DAY))
