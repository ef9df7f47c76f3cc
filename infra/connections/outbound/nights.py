"""What to do about one night, from its decision, its record and the calendar. Nothing here reads or writes.

Prices are the calendar's, with the mark-up. A write is recorded as in flight before it is sent, and until it is seen.
So a price that is neither the last one seen nor in flight was set by someone else.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from nightrate.infra.connections.state import FAILED, LASTING, LIVE, WAITING
from nightrate.infra.connections.vendors.records import Day, NightChange

FLIGHT_SECONDS = 3600  # a write that has not shown by then never will
TRIES_TO_SHOW = 3  # pushes after which an accepted write that does not show has failed
_NOT_SHOWN = "the write was accepted each time, and the calendar does not show it"
_ALTERED = "after the write, the calendar shows another price than was sent"
_HALF_A_CENT = 0.0051


class Terms(NamedTuple):
    price: float | None
    min_stay: int | None  # None where it is not ours to set


class Wanted(NamedTuple):
    decision_id: int
    price: float | None  # None once it is withdrawn
    min_stay: int | None = None
    pulled_price: float | None = None  # the calendar's, as it was known when the night was decided
    refusal: str | None = None  # why it may not be sent


@dataclass(frozen=True)
class PushRecord:
    """A row of `pushed_nights`."""

    decision_id: int | None = None
    markup: float | None = None
    state: str = WAITING
    reason: str | None = None
    tries: int = 0
    price: float | None = None
    min_stay: int | None = None
    seen_price: float | None = None
    original_price: float | None = None
    original_min_stay: int | None = None
    in_flight: tuple[Terms, ...] = ()
    sent_at: float | None = None

    @property
    def is_ours(self) -> bool:
        return self.price is not None or bool(self.in_flight)

    def is_about(self, wanted: Wanted, markup: float) -> bool:
        return (self.decision_id, self.markup) == (wanted.decision_id, markup)


class PushStep(NamedTuple):
    record: PushRecord  # to be saved before the change is sent
    wanted: Wanted
    terms: Terms
    change: NightChange | None = None


def same(one: float | None, other: float | None) -> bool:
    return one == other or (one is not None and other is not None and abs(one - other) < _HALF_A_CENT)


def shows(day: Day, terms: Terms) -> bool:
    return same(day.price, terms.price) and terms.min_stay in (None, day.min_stay or 1)


def is_someone_elses(day: Day, wanted: Wanted, record: PushRecord) -> bool:
    """Whether the calendar's price was changed by hand, or by another tool, since we last knew it."""
    if day.price is None or same(day.price, wanted.price):
        return False
    if record.is_ours:
        known = [record.seen_price, *(terms.price for terms in record.in_flight)]
    elif wanted.price is None:
        return False
    else:
        known = [price for price in (record.seen_price, wanted.pulled_price) if price is not None]
    return bool(known) and not any(same(day.price, price) for price in known)


def plan(
    night: date, day: Day, wanted: Wanted, record: PushRecord, markup: float, deletes: bool, now: float
) -> PushStep:
    """`deletes` says whether the vendor can leave a night without a price."""
    record = record if record.is_ours else replace(record, original_price=day.price)
    stays_in_flight = any(terms.min_stay for terms in record.in_flight)
    if record.min_stay is None and not stays_in_flight:
        record = replace(record, original_min_stay=day.min_stay)
    price = wanted.price
    if price is None:
        price = record.original_price if record.original_price or deletes else day.price
    terms = Terms(price, _min_stay(day, wanted, record, stays_in_flight))

    # An earlier write that lands late would undo a night that looks right now, so ours must follow it.
    unchanged = record.state == LIVE and record.is_about(wanted, markup)
    overtaken = not unchanged and any(sent != terms and not shows(day, sent) for sent in record.in_flight)
    record = _having_seen(day, _taken_up(record, wanted, markup))
    if shows(day, terms) and not overtaken:
        return PushStep(_live(record, wanted, now), wanted, terms)
    if wanted.refusal:
        return PushStep(failed(record, wanted.refusal, lasting=True), wanted, terms)
    sends_price = overtaken or not same(day.price, price)
    sends_stay = overtaken or terms.min_stay != (day.min_stay or 1)
    change = NightChange(
        night, price if sends_price else None, terms.min_stay if sends_stay else None, sends_price and not price
    )
    record = replace(
        record,
        state=FAILED if record.state == FAILED else WAITING,
        price=price,
        min_stay=terms.min_stay or record.min_stay,
        in_flight=(*(sent for sent in record.in_flight if sent != terms), terms),
        sent_at=now,
    )
    return PushStep(record, wanted, terms, change)


def judged(step: PushStep, day: Day | None, refusal: str | None, lasting: bool, now: float) -> PushRecord:
    """The record after reading back. `day` is None if that failed."""
    record = step.record
    if day is not None:
        expected = [record.seen_price, None, *(terms.price for terms in record.in_flight)]
        if shows(day, step.terms):
            return _live(_having_seen(day, record), step.wanted, now)
        if record.reason == _ALTERED or not any(same(day.price, price) for price in expected):
            refusal, lasting = refusal or _ALTERED, True
        record = _having_seen(day, record)
    if refusal:
        return failed(record, refusal, lasting)
    tries = record.tries + 1 if record.reason in (None, _NOT_SHOWN) else 1
    if tries >= TRIES_TO_SHOW:
        return failed(record, _NOT_SHOWN, lasting=True)
    return replace(record, state=WAITING, reason=None, tries=tries)


def unreached(wanted: Wanted, record: PushRecord, markup: float, reason: str, lasting: bool) -> PushRecord:
    """The record of a night whose calendar could not be read or may not be written. A live night stays live."""
    if record.state == LIVE and record.is_about(wanted, markup):
        return record
    return failed(_taken_up(record, wanted, markup), reason, lasting)


def failed(record: PushRecord, reason: str, lasting: bool) -> PushRecord:
    tries = min(max(record.tries + 1, LASTING * lasting), TRIES_TO_SHOW)
    return replace(record, state=FAILED, reason=reason, tries=tries)


def _min_stay(day: Day, wanted: Wanted, record: PushRecord, in_flight: bool) -> int | None:
    """One that the host has changed in the channel manager stays, until a different one is decided."""
    changed_there = record.min_stay not in (None, day.min_stay or 1) and not in_flight
    if wanted.min_stay is not None:
        return None if changed_there and wanted.min_stay == record.min_stay else wanted.min_stay
    is_ours = in_flight or record.min_stay is not None
    return record.original_min_stay or 1 if is_ours and not changed_there else None


def _taken_up(record: PushRecord, wanted: Wanted, markup: float) -> PushRecord:
    if record.is_about(wanted, markup):
        return record
    return replace(record, decision_id=wanted.decision_id, markup=markup, state=WAITING, reason=None, tries=0)


def _having_seen(day: Day, record: PushRecord) -> PushRecord:
    return replace(record, seen_price=day.price, in_flight=tuple(t for t in record.in_flight if not shows(day, t)))


def _live(record: PushRecord, wanted: Wanted, now: float) -> PushRecord:
    in_flight = record.in_flight if now - (record.sent_at or 0) < FLIGHT_SECONDS else ()
    price = None if wanted.price is None else record.seen_price
    return replace(record, state=LIVE, reason=None, tries=0, price=price, min_stay=wanted.min_stay, in_flight=in_flight)
