"""Push one connection: read its calendars, settle what others changed, send what differs, and read it back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from enum import Enum, auto
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections.home import why_unconfirmed
from nightrate.infra.connections.outbound import ledger
from nightrate.infra.connections.outbound import wanted as targets
from nightrate.infra.connections.outbound.ledger import MappedProperty
from nightrate.infra.connections.outbound.nights import PushRecord, Wanted, failed, is_altered, plan, unreached
from nightrate.infra.connections.outbound.sending import ListingPush, send
from nightrate.infra.connections.record import prices
from nightrate.infra.connections.record.accounts import register_accounts
from nightrate.infra.connections.record.holds import CONFLICT, STOP, UNVERIFIED, holds_of, lift_holds, place_hold
from nightrate.infra.connections.record.markups import OWN, markup_periods, note_markups
from nightrate.infra.connections.state import CLOSED, FAILED, IN_CONFLICT, STOPPED
from nightrate.infra.connections.vendors.account import VendorAccount, in_parts
from nightrate.infra.connections.vendors.catalogue import open_account
from nightrate.infra.connections.vendors.records import Day, NightChange, RemoteListing
from nightrate.infra.database.engine import reading
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed, TransientError
from nightrate.models.core.errors import Stale
from nightrate.models.core.findings import Effect, Finding

_LISTINGS_AT_ONCE = 25  # few enough that a calendar is still fresh when it is written

Records = dict[date, PushRecord]


class Mode(Enum):
    SEND = auto()
    DRY_RUN = auto()  # nothing is sent or recorded
    TAKE_OVER = auto()  # only the prices that others changed are settled


class Planned(NamedTuple):
    """A change to one night, beside what the calendar had."""

    property_id: str
    currency: str | None
    was: Day
    change: NightChange


@dataclass
class Pushed:
    """What one connection's push sent or would send, and what kept it from sending."""

    connection: str
    changes: list[Planned] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # what happened once, and the host must hear of
    obstacles: dict[str, list[str]] = field(default_factory=dict)  # by reason, the properties that it kept from a write
    notes: dict[str, list[str]] = field(default_factory=dict)  # likewise, for what the host should know or confirm
    conflicts: list[Planned] = field(default_factory=list)  # each has their price in `was`, and ours in `change`


def push_connection(
    engine: sa.Engine, settings: Settings, name: str, property_ids: Collection[str] | None, mode: Mode
) -> Pushed:
    """Send the decided prices of these properties, or of all if None, to one channel manager.

    Unless it is a dry run, the caller holds `sole_push`.
    """
    key, connection = register_accounts(engine, settings)[name], settings.connections[name]
    held = {other: ledger.mapped_properties(engine, settings, other) for other in settings.connections}
    chosen = [prop for prop in held[name] if property_ids is None or prop.property_id in property_ids]
    if mode is not Mode.DRY_RUN:
        chosen = [prop for prop in chosen if connection.pushes(prop.remote_id)]
    if not chosen or (mode is not Mode.DRY_RUN and why_unconfirmed(settings, has_accounts=True)):
        return Pushed(name)
    with open_account(connection, settings) as account:
        push = _Push(engine, settings, name, key, account, mode)
        push.run(chosen, targets.mapped_twice(held, settings.connections))
    for topic, cause in account.gaps.items():
        push.result.notes[f"Could not read the {topic}: {cause}"] = [prop.property_id for prop in chosen]
    for remote_id, property_id in ledger.left_behind(engine, key, held[name]):
        note = f"Its earlier listing {remote_id} still shows prices that were sent for it. Set them in {push.vendor}"
        push.result.notes.setdefault(note, []).append(property_id)
    return push.result


class _Push:
    def __init__(
        self, engine: sa.Engine, settings: Settings, name: str, key: str, account: VendorAccount, mode: Mode
    ) -> None:
        """Set up one push of prices to a channel manager account, and load its stored conflicts and stops."""
        self.engine, self.settings, self.key, self.account, self.mode = engine, settings, key, account, mode
        self.markup, self.vendor = account.connection.markup, account.vendor
        self.unconfirmed = bool(why_unconfirmed(settings, has_accounts=True))
        with reading(engine) as database:
            self.holds = holds_of(database, key)
        self.marked_up = {scope[0] for scope, periods in markup_periods(engine, key).items() if periods[-1][1] > 0}
        self.result = Pushed(name)

    def run(self, props: Sequence[MappedProperty], twice: Collection[str]) -> None:
        """Send these properties' decided prices to the channel manager, stopping if that changes availability.

        The properties in `twice` share a listing with another, and are skipped.
        """
        for prop in props:
            if prop.property_id in twice:
                self._skip(prop, "another property has the same remote_id. Give each its own, and run again")
        props = [prop for prop in props if prop.property_id not in twice]
        if self.mode is Mode.SEND and any(kind == STOP for _, kind in self.holds):
            for prop in props:
                self._skip(prop, STOPPED)
            return
        try:
            listings = {listing.remote_id: listing for listing in self.account.listings()}
        except FetchFailed as failure:
            for prop in props:
                self._skip(prop, failure)
            return
        # One listing goes first, so that a vendor that mishandles a write harms no other.
        trusted, must_stop, waiting = False, False, list(props)
        for group in in_parts(props, _LISTINGS_AT_ONCE):
            shipments = self._prepare(group, listings)
            while shipments and not must_stop:
                size = len(shipments) if trusted else 1
                part, shipments = shipments[:size], shipments[size:]
                must_stop = self._send(part)
                trusted |= any(shipment.changes for shipment in part)
            waiting = waiting[len(group) :]
            if must_stop:
                for prop in (*(shipment.prop for shipment in shipments), *waiting):
                    self._skip(prop, STOPPED)
                return

    def _prepare(self, props: Sequence[MappedProperty], listings: Mapping[str, RemoteListing]) -> list[ListingPush]:
        """Read these properties' channel manager calendars, and return the planned price changes by listing."""
        decisions = {prop: ledger.decisions_of(self.engine, prop) for prop in props}
        records = {prop: ledger.records_of(self.engine, self.key, prop) for prop in props}
        ready, ends = [], []
        for prop in props:
            nights = [*decisions[prop]["stay_date"].dt.date, *(n for n, r in records[prop].items() if r.is_ours)]
            if any(remote_id == prop.remote_id for remote_id, _ in self.holds):
                nights.append(prop.today + timedelta(days=self.settings.horizon))  # any of them may have changed
            if nights and (refusal := targets.listing_refusal(prop, listings.get(prop.remote_id), {}, self.vendor)):
                self._skip(prop, refusal)
            elif nights:
                ready.append(prop)
                ends += [night for night in nights if (night - prop.today).days < self.account.furthest_night]
        if not ready:
            return []
        first, read_at = min(prop.today for prop in ready), clock.seconds()
        last = min(max(ends, default=first) + timedelta(1), first + timedelta(self.account.furthest_night - 1))
        calendars = self.account.calendars([listings[prop.remote_id] for prop in ready], first, last)
        shipments = []
        for prop in ready:
            listing, calendar = listings[prop.remote_id], calendars[prop.remote_id]
            if isinstance(calendar, FetchFailed):
                self._skip(prop, calendar)
            elif refusal := targets.listing_refusal(prop, listing, calendar, self.vendor):
                self._skip(prop, refusal)
            else:
                shipment = ListingPush(prop, listing, calendar, {})
                try:
                    wanted = self._reconcile(shipment, decisions[prop], records[prop], read_at)
                except Stale:
                    self._skip(prop, TransientError("a night was decided at the same moment. Push again"))
                else:
                    shipments.append(self._plan(shipment, wanted, records[prop]))
        return shipments

    def _reconcile(
        self, one: ListingPush, decisions: pd.DataFrame, records: Records, read_at: float
    ) -> dict[date, Wanted]:
        """Keep or overrule the prices edited in the channel manager, and return each night's price to show.

        The result is empty if a person must first choose between the edits and our prices. `records` is brought up to
        date in place.
        """
        prop, remote_id, calendar = one.prop, one.prop.remote_id, one.before
        wanted, conflict = self._wanted(one, decisions, records), self.holds.get((remote_id, CONFLICT))
        unverified = self.unconfirmed or (remote_id, UNVERIFIED) in self.holds
        edited, overruled = targets.find_changed(prop, calendar, wanted, records, self.markup)
        is_recorded = self.mode is not Mode.DRY_RUN
        if is_recorded:
            prices.note_seen(self.engine, self.key, one.listing, calendar, read_at, unverified=unverified)
            altered = [n for n, record in records.items() if n in calendar and is_altered(calendar[n], record)]
            prices.correct_origin(self.engine, self.key, remote_id, altered, prices.OURS)
        choice = conflict and conflict.choice
        if not choice and ((why := targets.why_conflict(prop, edited, len(wanted), unverified)) or conflict):
            self._report_conflict(one, wanted, edited, why)
            return {}
        adopted = {} if choice == "ours" else edited
        if adopted:
            self._report_change("price_taken_over", prop, adopted, "kept as your own price, until you clear it")
        if overruled:
            self._report_change("edit_replaced", prop, overruled, "replaced by the price that you set here")
        changed = {n: replace(records.get(n, PushRecord()), seen_price=calendar[n].price) for n in edited | overruled}
        records |= changed
        if not is_recorded:
            return {night: target for night, target in wanted.items() if night not in adopted}
        if adopted:
            ledger.adopt_prices(self.engine, prop, adopted, self.vendor, conflict.chosen_by if conflict else None)
            prices.correct_origin(self.engine, self.key, remote_id, adopted, prices.THEIRS)
            anew = self._wanted(one, ledger.decisions_of(self.engine, prop), records)
            wanted |= {night: anew[night] for night in adopted}
            # The adopted price is settled, so that a later edit is adopted in its turn.
            changed |= {night: replace(changed[night], compared_with=anew[night].decision_id) for night in adopted}
        ledger.save_records(self.engine, self.key, [(prop, *pair) for pair in changed.items()])
        if conflict or unverified:
            lift_holds(self.engine, self.key, (CONFLICT, UNVERIFIED), remote_id)
        return wanted

    def _report_conflict(
        self, one: ListingPush, wanted: Mapping[date, Wanted], edited: Mapping[date, float], why: str | None
    ) -> None:
        """Report a listing whose prices someone else changed, and hold its push until a person chooses.

        No price is noted as seen, so the next push finds the same ones.
        """
        prop, currency = one.prop, one.listing.currency
        self.result.conflicts += [
            Planned(prop.property_id, currency, one.before[n], NightChange(n, wanted[n].price)) for n in edited
        ]
        if why:
            change = targets.describe_change(prop, edited, self.vendor, self.markup)
            message = f"{change} {why}. Nothing is sent for it."
            if self.mode is Mode.DRY_RUN:
                self.result.findings.append(Finding("push_conflict", Effect.NOTED, message))
            else:
                place_hold(self.engine, self.key, prop.remote_id, CONFLICT, message)
        if self.mode is not Mode.DRY_RUN:  # or the next run would move our prices towards the other tool's
            prices.correct_origin(self.engine, self.key, prop.remote_id, edited, prices.UNKNOWN)
        self._skip(prop, IN_CONFLICT, differing=edited)

    def _plan(self, one: ListingPush, wanted: Mapping[date, Wanted], records: Records) -> ListingPush:
        """Fill in the listing `one` with the price change to send for each night, and return it.

        Nights that need no change have their records saved. Failures and notes go into the push's result.
        """
        prop, calendar, steps, updated, now = one.prop, one.before, one.steps, {}, clock.seconds()
        for night, target in wanted.items():
            record = records.get(night, PushRecord())
            if target.price is None and not record.is_ours:
                continue
            if day := calendar.get(night):
                steps[night] = plan(night, day, target, record, self.markup, self.account.deletes_prices, now)
                updated[night] = steps[night].record
            else:
                reason = f"{self.vendor}'s calendar does not reach that far. Clear that price, or lower horizon"
                updated[night] = unreached(target, record, self.markup, reason, lasting=True)
        unsent = {night: record for night, record in updated.items() if not (night in steps and steps[night].change)}
        for reason in {str(record.reason) for record in unsent.values() if record.state == FAILED}:
            self.result.obstacles.setdefault(reason, []).append(prop.property_id)
        if self.mode is Mode.SEND:
            changed = [(prop, night, record) for night, record in unsent.items() if record != records.get(night)]
            ledger.save_records(self.engine, self.key, changed)
        closed = {record.reason for record in unsent.values() if record.state == CLOSED}
        notes = [
            one.listing.note,
            *(f"Some nights are not sent, because {reason}" for reason in closed),
            any(calendar[night].multiplier != 1 for night in steps)
            and f"Some nights have a multiplier in {self.vendor}, which it applies on top of the price",
            bool(self.markup and prop.remote_id in self.marked_up)
            and f"{self.vendor} adds channel mark-ups of its own, so guests pay markup on top of those",
        ]
        for note in filter(None, notes):
            self.result.notes.setdefault(str(note), []).append(prop.property_id)
        return one

    def _wanted(self, one: ListingPush, decisions: pd.DataFrame, records: Records) -> dict[date, Wanted]:
        """Return the price and minimum stay that each decided or previously pushed night should show."""
        with reading(self.engine) as database:
            history = prices.history_of(database, self.key, one.listing, one.prop.today)
        undecided = {night: Wanted(None, None) for night, record in records.items() if record.is_ours}
        decided = targets.wanted_nights(one.prop, decisions, one.before, history, self.markup, self.settings.rules)
        return undecided | decided

    def _send(self, shipments: Sequence[ListingPush]) -> bool:
        """Send these listings' price changes and record the outcome. Return whether availability changed."""
        self.result.changes += [
            Planned(one.prop.property_id, one.listing.currency, one.before[change.night], change)
            for one in shipments
            for change in one.changes
        ]
        shipments, now = [one for one in shipments if one.changes], clock.seconds()
        if self.mode is not Mode.SEND or not shipments:
            return False
        note_markups(self.engine, self.key, {OWN: self.markup}, now)
        for one in shipments:
            ledger.note_sending(self.engine, self.key, one.prop, list(one.steps.values()), now)
        records = send(self.account, shipments, self.settings.retry_seconds)
        for one in shipments:
            if nights := one.reopened_or_closed():
                what = f"{self._after_a_write(one, nights)} availability changed"
                place_hold(self.engine, self.key, one.prop.remote_id, STOP, f"{what}, so nothing more is sent to it.")
                self._report("push_side_effect", one.prop, nights, f"{what}. Check the calendar now.")
            if nights := [change.night for change in one.put_back]:
                outcome = "Check the calendar" if one.repairs() else "It has been put back"
                what = f"{self._after_a_write(one, nights)} a price or minimum stay that was not sent changed"
                self._report("push_side_effect", one.prop, nights, f"{what}. {outcome}.")
            prices.withdraw_writes(self.engine, self.key, one.prop.remote_id, one.refused, now)
            shown = {change.night: one.after[change.night] for change in one.changes if change.night in one.after}
            prices.note_seen(self.engine, self.key, one.listing, shown, clock.seconds())
        ledger.save_records(self.engine, self.key, records)
        return any(one.reopened_or_closed() for one in shipments)

    def _skip(self, prop: MappedProperty, reason: str | FetchFailed, differing: Collection[date] = ()) -> None:
        """Send no prices for this property, and record `reason` on its nights that are unsent or `differing`."""
        self.result.obstacles.setdefault(str(reason), []).append(prop.property_id)
        decisions = ledger.decisions_of(self.engine, prop)
        records = ledger.records_of(self.engine, self.key, prop)
        wanted = {night: Wanted(None, None) for night, record in records.items() if record.is_ours}
        for night, decision_id, price in decisions[["stay_date", "decision_id", "price"]].itertuples(index=False):
            if pd.notna(price) or night.date() in wanted:
                wanted[night.date()] = Wanted(int(decision_id), None)
        changed = []
        for night, target in wanted.items():
            record = records.get(night, PushRecord())
            left = unreached(target, record, self.markup, str(reason), not isinstance(reason, TransientError))
            left = failed(left, str(reason), lasting=True) if night in differing else left
            if left != record:
                changed.append((prop, night, left))
        if self.mode is Mode.SEND or (differing and self.mode is Mode.TAKE_OVER):
            ledger.save_records(self.engine, self.key, changed)

    def _report(self, code: str, prop: MappedProperty, nights: Collection[date], message: str) -> None:
        """Add to this price push's result a non-blocking finding about some of a property's nights."""
        finding = Finding(code, Effect.NOTED, message, property_id=prop.property_id, rows=len(nights))
        self.result.findings.append(finding)

    def _report_change(self, code: str, prop: MappedProperty, changed: Mapping[date, float], outcome: str) -> None:
        """Add a finding that prices were edited in the channel manager, and what becomes of the edits."""
        tense = "would be" if self.mode is Mode.DRY_RUN else "is"
        change = targets.describe_change(prop, changed, self.vendor, self.markup)
        self._report(code, prop, changed, f"{change} It {tense} {outcome}.")

    def _after_a_write(self, one: ListingPush, nights: Sequence[date]) -> str:
        """Return the start of a message, "PROPERTY, NIGHTS: after a write to CHANNEL MANAGER,"."""
        return f"{one.prop.property_id}, {targets.describe_nights(nights)}: after a write to {self.vendor},"
