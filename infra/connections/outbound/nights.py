"""Decide what to do about one night, from its decision, its record and the calendar. Nothing here reads or writes.

Prices are the calendar's, with the mark-up. A write is recorded as in flight before it is sent, and until it is seen.
So a price that is neither the last one seen nor the result of a write in flight was set by someone else.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from nightrate.infra.connections.state import CLOSED, FAILED, LASTING, LIVE, WAITING
from nightrate.infra.connections.vendors.records import Day, NightChange, same, shown_as

_FLIGHT_SECONDS = 3600  # a write that has not shown by then never will
TRIES_TO_SHOW = 3  # pushes after which an accepted write that does not show has failed
_NOT_SHOWN = "the write was accepted each time, and the calendar does not show it. Look for a rule-set or a lock there"
ALTERED = (
    "after the write, the calendar shows another price than was sent, probably because a rule-set there adjusts it. "
    "Remove the rule-set, or decide the night again"
)


class Terms(NamedTuple):
    """The price and minimum stay that a night is to show."""

    price: float | None
    min_stay: int | None  # None where it is not ours to set


class Wanted(NamedTuple):
    """A night's last decision, with the mark-up."""

    decision_id: int | None  # None where the calendar has a price of ours that no decision stands behind
    price: float | None  # None once it is withdrawn
    min_stay: int | None = None
    pulled_price: float | None = None  # the calendar's, as it was known when the night was decided
    refusal: str | None = None  # why it may not be sent
    is_override: bool = False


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
    compared_with: int | None = None  # the decision that stood when the calendar was last looked at

    @property
    def is_ours(self) -> bool:
        """Say whether a price of ours is on the channel manager's calendar for this night, or on its way there."""
        return self.price is not None or bool(self.in_flight)

    @property
    def awaits_write(self) -> bool:
        """Say whether a price sent for this night may have been accepted, but is not yet seen on the calendar."""
        return bool(self.in_flight) and self.state != LIVE and self.reason in (None, _NOT_SHOWN)

    def is_about(self, wanted: Wanted, markup: float) -> bool:
        """Say whether this night's push state was recorded for the same decision id and mark-up."""
        return (self.decision_id, self.markup) == (wanted.decision_id, markup)


class PushStep(NamedTuple):
    """The plan for one night. `change` is None if nothing is sent."""

    record: PushRecord  # to be saved before the change is sent
    wanted: Wanted
    terms: Terms
    change: NightChange | None = None


def shows(day: Day, terms: Terms, *, rounded: bool = False) -> bool:
    """Say whether a calendar night has this price and minimum stay. `rounded` allows for a vendor's rounding."""
    return (shown_as if rounded else same)(day.price, terms.price) and terms.min_stay in (None, day.min_stay or 1)


def is_someone_elses(day: Day, wanted: Wanted, record: PushRecord) -> bool:
    """Say whether the calendar's price was changed by hand, or by another tool, since we last knew it."""
    if day.price is None or same(day.price, wanted.price):
        return False
    if record.is_ours:
        return _is_unexpected(day, record) and not record.awaits_write
    known = [price for price in (record.seen_price, wanted.pulled_price) if price is not None]
    return wanted.price is not None and bool(known) and not any(same(day.price, price) for price in known)


def is_altered(day: Day, record: PushRecord) -> bool:
    """Say whether a night's calendar shows an unexpected price after we sent one, as when the vendor adjusts it."""
    return record.awaits_write and _is_unexpected(day, record)


def plan(
    night: date, day: Day, wanted: Wanted, record: PushRecord, markup: float, deletes: bool, now: float
) -> PushStep:
    """Return the price and minimum stay to send to a channel manager for one night, if any, and its new record.

    `deletes` says that the channel manager can remove a price.
    """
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
    is_raced = not unchanged and any(sent != terms and not shows(day, sent, rounded=True) for sent in record.in_flight)
    was_sent = record.is_ours and same(record.price, price)
    is_priced = (shown_as if was_sent else same)(day.price, price)
    altered = is_altered(day, record)
    record = _for_decision(record, wanted, markup)
    altered = was_sent and (altered or record.reason == ALTERED)
    record = replace(_having_seen(day, record), compared_with=wanted.decision_id)
    if day.off_sale and not (day.price and record.min_stay == day.min_stay):  # unless it is our own minimum stay
        closed = replace(record, state=CLOSED, reason=day.off_sale, tries=0, in_flight=())
        return PushStep(closed if wanted.price else replace(closed, price=None), wanted, terms)
    if wanted.price and (undercut := day.undercut(wanted.price)):
        return PushStep(failed(record, undercut, lasting=True), wanted, terms)
    if shows(day, terms, rounded=was_sent) and not is_raced:
        return PushStep(_live(record, wanted, now), wanted, terms)
    if refusal := wanted.refusal or (ALTERED if altered else None):
        return PushStep(failed(record, refusal, lasting=True), wanted, terms)
    sends_price = is_raced or not is_priced
    sends_stay = is_raced or terms.min_stay != (day.min_stay or 1)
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


def after_read_back(step: PushStep, day: Day | None, refusal: str | None, lasting: bool, now: float) -> PushRecord:
    """Return a night's push record as live, waiting or failed, by whether the calendar shows the price sent.

    `day` is the night as read back from the channel manager, or None if it could not be read.
    """
    record = step.record
    if day is not None:
        if shows(day, step.terms, rounded=not refusal):
            return _live(_having_seen(day, record), step.wanted, now)
        if _is_unexpected(day, record):
            if refusal:  # not our doing, so the next push must still find it changed
                return failed(record, refusal, lasting)
            refusal, lasting = ALTERED, True
        record = _having_seen(day, record)
    if refusal:
        return failed(record, refusal, lasting)
    tries = record.tries + 1 if record.reason in (None, _NOT_SHOWN) else 1
    if tries >= TRIES_TO_SHOW:
        return failed(record, _NOT_SHOWN, lasting=True)
    return replace(record, state=WAITING, reason=None, tries=tries)


def unreached(wanted: Wanted, record: PushRecord, markup: float, reason: str, lasting: bool) -> PushRecord:
    """Return a night's push record marked as failed, since its calendar could not be read or may not be written.

    A night that needs no write keeps its state.
    """
    if (record.state in (LIVE, CLOSED) or record.reason == ALTERED) and record.is_about(wanted, markup):
        return record
    return failed(_for_decision(record, wanted, markup), reason, lasting)


def failed(record: PushRecord, reason: str, lasting: bool) -> PushRecord:
    """Return a night's push record as failed, with one more try counted. A `lasting` failure alerts at once."""
    tries = min(max(record.tries + 1, LASTING * lasting), TRIES_TO_SHOW)
    return replace(record, state=FAILED, reason=reason, tries=tries)


def _is_unexpected(day: Day, record: PushRecord) -> bool:
    """Say whether a night's calendar price differs from the last one seen there and from each one that we sent."""
    if day.price is None or same(day.price, record.seen_price) or same(day.price, record.price):
        return False
    return not any(shown_as(day.price, terms.price) for terms in record.in_flight)


def _min_stay(day: Day, wanted: Wanted, record: PushRecord, in_flight: bool) -> int | None:
    """Return the minimum stay to set for a night in the channel manager, or None to leave it as it is.

    One that the host changed there stays, until a different one is decided.
    """
    changed_there = record.min_stay not in (None, day.min_stay or 1) and not in_flight
    if wanted.min_stay is not None:
        return None if changed_there and wanted.min_stay == record.min_stay else wanted.min_stay
    is_ours = in_flight or record.min_stay is not None
    return record.original_min_stay or 1 if is_ours and not changed_there else None


def _for_decision(record: PushRecord, wanted: Wanted, markup: float) -> PushRecord:
    """Return a night's push record, reset to waiting if it was made for another decision or mark-up."""
    if record.is_about(wanted, markup):
        return record
    return replace(record, decision_id=wanted.decision_id, markup=markup, state=WAITING, reason=None, tries=0)


def _having_seen(day: Day, record: PushRecord) -> PushRecord:
    """Return a night's push record with the calendar's price noted, and sent prices that now show no longer awaited.

    A rounded match counts only if the price moved.
    """
    moved = not same(day.price, record.seen_price)
    in_flight = tuple(terms for terms in record.in_flight if not shows(day, terms, rounded=moved))
    return replace(record, seen_price=day.price, in_flight=in_flight[1:] if _is_unexpected(day, record) else in_flight)


def _live(record: PushRecord, wanted: Wanted, now: float) -> PushRecord:
    """Return the night's push record marked as live on the calendar, at the wanted price and minimum stay."""
    in_flight = record.in_flight if now - (record.sent_at or 0) < _FLIGHT_SECONDS else ()
    return replace(
        record, state=LIVE, reason=None, tries=0, price=wanted.price, min_stay=wanted.min_stay, in_flight=in_flight
    )
