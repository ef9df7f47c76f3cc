"""Reduce a downloaded calendar to what is read from it."""

import hashlib
from pathlib import Path

from icalendar import Calendar, Component, Event

from nightrate.infra.readers.channels.calendars import airbnb_code, parse_calendar, read_calendar
from nightrate.infra.readers.channels.events import event_status, is_reminder, summary_of
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import is_calendar, read_text
from nightrate.infra.system.fetching import FetchFailed
from nightrate.models.core.errors import DataError

_TIMES = ("DTSTART", "DTEND", "DURATION", "DTSTAMP", "SEQUENCE", "TRANSP", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_SUMMARIES = {"confirmed": "Reserved", "blocked": "Blocked", "cancelled": "Cancelled"}


def reduce_calendar(raw: Path, stem: str, options: ReadOptions, number: int = 1) -> Path:
    """Save a downloaded feed without guests' details. `number` tells a property's feeds from one system apart."""
    try:
        data = read_text(raw, "the download", options)
        if not is_calendar(data):
            raise FetchFailed("the answer does not read as a calendar. It may be a login page, so check the address")
        read_calendar(data, "the download", options, Names({}))
    except DataError as error:  # the calendar's reader quotes nothing from the file
        raise FetchFailed(f"the answer does not read as a calendar ({str(error).rstrip('.')})") from None
    original, reduced = parse_calendar(data, "the download", options), Calendar()
    reduced.add("VERSION", "2.0")
    reduced.add("PRODID", f"{original.get('PRODID', '')}{' again' * (number - 1)}")
    if "X-WR-TIMEZONE" in original:
        reduced["X-WR-TIMEZONE"] = original["X-WR-TIMEZONE"]
    reduced.subcomponents = [*original.walk("VTIMEZONE"), *map(_without_guest, original.walk("VEVENT"))]
    copy = raw.with_name(f"{stem}.ics")
    copy.write_bytes(reduced.to_ical())
    return copy


def _without_guest(event: Component) -> Event:
    kept = Event({field: event[field] for field in _TIMES if field in event})
    if event.get("UID"):  # some systems build it from the guest's address
        kept.add("UID", hashlib.sha256(str(event["UID"]).encode()).hexdigest()[:32])
    status = event_status(event)
    summary = "Closed" if status == "blocked" and summary_of(event).startswith("closed") else _SUMMARIES[status]
    kept.add("SUMMARY", "Reminder" if is_reminder(event) else summary)
    if code := airbnb_code(event):
        kept.add("DESCRIPTION", f"/reservations/details/{code}")
    return kept
