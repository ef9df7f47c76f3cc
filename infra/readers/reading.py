"""Hold the result of reading one file, and report what kinds of information a source lacks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import RESERVATIONS
from nightrate.models.history.channels import Grade

LACKS = {
    "no_prices": "It has no prices, so its stays count as sold nights and say nothing about what guests pay.",
    "no_booking_dates": "It has no booking dates, so its stays say nothing about how early guests book.",
    "no_future_stays": "It holds no future stays, so those nights look unsold unless Airbnb's reservations export "
    "or the calendar feed shows them.",
    "fees_in_amounts": "Its amounts may include cleaning or tax, so short stays look dearer than they were. "
    "An export with the rent alone, such as Airbnb's earnings, corrects that.",
    "payouts": "Its amounts are payouts and not the rent alone: they may include cleaning, and lack a commission.",
    "no_cancellation_dates": "It has no cancellation dates, so cancelled stays count as never having held a night.",
    "no_owner_stays": "It leaves out owners' stays, so those nights look unsold unless a calendar shows them.",
    "import_dates": "Some booking dates are the day of an import. They are left empty, "
    "so those stays say nothing about how early guests book.",
    "closed_nights": "It does not tell stays from closed nights, so both count as blocked: neither sold nor unsold. "
    "Add the channel's reservations export.",
    "part_paid": "Some long stays have fewer payments than months, so their rent may be too low. "
    "Add the other months' earnings, and the upcoming ones.",
    "adjustments_unused": "Its refunds and adjustments are not taken off, so those stays look dearer than they were.",
    "free_events": "Its events that are marked as free take no nights. Mark a stay or a block as busy.",
    "repeating_events": "Its repeating events are taken for reminders. To close their nights, name them Blocked.",
    "no_timezone": "Its times are in UTC and its property has no timezone, so a date may be a day off. "
    "Add timezone to properties.",
}
# The lacks that another file can make up for, each with the lacks that keep a file from doing so.
_CANNOT_COVER = {
    "no_prices": {"no_prices"},
    "no_booking_dates": {"no_booking_dates"},
    "no_future_stays": {"no_future_stays"},
    "fees_in_amounts": {"fees_in_amounts", "no_prices"},
}


class Note(NamedTuple):
    """What the user should know about how a file was read."""

    code: str  # of its finding
    text: str


@dataclass(frozen=True)
class Reading:
    rows: pd.DataFrame
    kind: str
    lacks: tuple[str, ...] = ()  # keys of LACKS
    origin: str = Grade.OWN.value
    day: pd.Timestamp | None = None  # from this day on, a feed is the whole truth
    payments: pd.DataFrame | None = None  # of an earnings export, before they are added up
    notes: tuple[Note, ...] = ()
    withdrawn: frozenset[str] = frozenset()  # the ids of its rows that are no stays

    @cached_property
    def property_ids(self) -> set[str]:
        """Return the ids of the properties in a file of stays, or an empty set for any other file."""
        return set(self.rows["property_id"].dropna().unique()) if "check_in" in self.rows else set()


def with_payments(reading: Reading, settled: pd.DataFrame) -> Reading:
    """Return a file's reservations with their dates, status and amount replaced by those in `settled`, by id."""
    rows, ids = reading.rows, reading.rows["reservation_id"]
    found, known = settled.reindex(ids).set_axis(rows.index), ids.isin(settled.index)
    changed = {name: rows[name].mask(known, found[name]) for name in ("check_in", "check_out", "status", "amount")}
    lacks = [lack for lack in reading.lacks if lack != "part_paid"] + ["part_paid"] * (True in {*found["part_paid"]})
    return replace(reading, rows=rows.assign(**changed), lacks=tuple(lacks))


def uncovered_lacks(reading: Reading, others: Collection[Reading]) -> tuple[str, ...]:
    """Return the kinds of data, such as prices, that a file lacks and no other kind of file supplies for it."""

    def covered(lack: str) -> bool:
        helping = (other for other in others if other.kind != reading.kind and not _CANNOT_COVER[lack] & {*other.lacks})
        return reading.property_ids <= set().union(*(other.property_ids for other in helping))

    return tuple(lack for lack in reading.lacks if not (lack in _CANNOT_COVER and covered(lack)))


def lacks_found(readings: Mapping[str, Reading]) -> list[Finding]:
    """Report the data, such as prices or booking dates, that each kind of input file lacks, and the files' notes."""
    files: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for name, reading in readings.items():
        if lacks := uncovered_lacks(reading, readings.values()):
            files.setdefault((reading.kind, lacks), []).append(name)
    findings = []
    for (kind, lacks), (first, *others) in files.items():
        more = f", and {len(others):,} more like it" if others else ""
        message = " ".join([f"{first} ({kind}){more}:", *(LACKS[lack] for lack in lacks)])
        subject = " ".join(sorted(lacks))
        findings.append(Finding("source_lacks", Effect.NOTED, message, RESERVATIONS.name, subject=subject))
    return findings + notes_found({name: reading.notes for name, reading in readings.items()})


def notes_found(notes: Mapping[str, Collection[Note]]) -> list[Finding]:
    """Return one finding for each distinct note, naming the first file that has it."""
    files: dict[Note, list[str]] = {}
    for name, found in notes.items():
        for note in found:
            files.setdefault(note, []).append(name)
    findings = []
    for note, (first, *others) in files.items():
        more = f", and {len(others):,} more like it" if others else ""
        findings.append(Finding(note.code, Effect.NOTED, f"{first}{more}: {note.text}", subject=first))
    return findings


def empty_columns(rows: pd.DataFrame) -> tuple[str, ...]:
    """Return "no_prices" and "no_booking_dates", each if none of a file's confirmed stays has that value."""
    stays = rows[["amount", "booked_on"]][rows["status"] == "confirmed"]
    columns = {"no_prices": "amount", "no_booking_dates": "booked_on"}
    return tuple(lack for lack, column in columns.items() if len(stays) and stays[column].isna().all())
