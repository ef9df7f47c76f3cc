"""One connection's push: look at the calendars, keep what others changed, send what differs, and read it back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from enum import Enum, auto
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections import clock
from nightrate.infra.connections.inbound.copies import REMOTE_NIGHT, load_copy
from nightrate.infra.connections.markups import note_markup
from nightrate.infra.connections.outbound import ledger
from nightrate.infra.connections.outbound.ledger import Holding
from nightrate.infra.connections.outbound.nights import PushRecord, Wanted, is_someone_elses, plan, unreached
from nightrate.infra.connections.outbound.sending import Shipment, send
from nightrate.infra.connections.outbound.wishes import listing_refusal, mapped_twice, own_price, wishes
from nightrate.infra.connections.state import FAILED
from nightrate.infra.connections.vendors.account import VendorAccount, in_parts
from nightrate.infra.connections.vendors.catalogue import open_account
from nightrate.infra.connections.vendors.records import Calendar, Day, NightChange, RemoteListing
from nightrate.infra.settings import Settings
from nightrate.infra.sources.attempts import FetchFailed, PassingFault
from nightrate.models.core.errors import Stale
from nightrate.models.core.findings import Effect, Finding

_LISTINGS_AT_ONCE = 25  # few enough that a calendar is still fresh when it is written


class Mode(Enum):
    SEND = auto()
    DRY_RUN = auto()  # nothing is sent or recorded
    TAKE_OVER = auto()  # only the prices that others changed are recorded


class Planned(NamedTuple):
    property_id: str
    currency: str | None
    was: Day
    change: NightChange


@dataclass
class Pushed:
    connection: str
    changes: list[Planned] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # what happened once, and the host must hear of
    obstacles: dict[str, list[str]] = field(default_factory=dict)  # by reason, the properties that it kept from a write
    notes: dict[str, list[str]] = field(default_factory=dict)  # likewise, for what the host should confirm


def push_connection(
    engine: sa.Engine, settings: Settings, name: str, property_ids: Collection[str] | None, mode: Mode
) -> Pushed:
    """Unless it is a dry run, the caller holds `sole_push`. None stands for every property."""
    held = {other: ledger.holdings(engine, settings, other) for other in settings.connections}
    chosen = [holding for holding in held[name] if property_ids is None or holding.property_id in property_ids]
    if not chosen:
        return Pushed(name)
    with open_account(settings.connections[name], settings) as account:
        push = _Push(engine, settings, name, account, mode)
        push.run(chosen, mapped_twice(held, settings.connections))
    return push.result


def changed_elsewhere(engine: sa.Engine, settings: Settings, name: str) -> set[str]:
    """The properties on whose calendars the last pull found another price than `push` had left there."""
    nights = ledger.seen_prices(engine).merge(load_copy(settings, name).present_rates(), on=REMOTE_NIGHT)
    return set(nights["property_id"][(nights["price"] - nights["seen_price"]).abs() > 0.005])


class _Push:
    def __init__(self, engine: sa.Engine, settings: Settings, name: str, account: VendorAccount, mode: Mode) -> None:
        self.engine, self.settings, self.name, self.account, self.mode = engine, settings, name, account, mode
        self.markup, self.vendor = account.connection.markup, account.connection.vendor
        self.pulled = load_copy(settings, name).rates.set_index("remote_id").sort_index(kind="stable")
        self.result = Pushed(name)

    def run(self, holdings: Sequence[Holding], twice: Collection[str]) -> None:
        for holding in holdings:
            if holding.property_id in twice:
                self._leave(holding, "another property has the same remote_id. Give each its own, and run again")
        holdings = [holding for holding in holdings if holding.property_id not in twice]
        try:
            listings = {listing.remote_id: listing for listing in self.account.listings()}
        except FetchFailed as failure:
            for holding in holdings:
                self._leave(holding, failure)
            return
        # One listing goes first, so that a vendor that mishandles a write harms no other.
        trusted, harmful, waiting = False, False, list(holdings)
        for group in in_parts(holdings, _LISTINGS_AT_ONCE):
            shipments = self._prepare(group, listings)
            while shipments and not harmful:
                size = len(shipments) if trusted else 1
                part, shipments = shipments[:size], shipments[size:]
                harmful = self._ship(part)
                trusted |= any(shipment.changes for shipment in part)
            waiting = waiting[len(group) :]
            if harmful:
                for holding in (*(shipment.holding for shipment in shipments), *waiting):
                    self._leave(holding, f"the push stopped, because a write changed availability in {self.vendor}")
                return

    def _prepare(self, holdings: Sequence[Holding], listings: Mapping[str, RemoteListing]) -> list[Shipment]:
        decisions = {holding: ledger.decisions_of(self.engine, holding) for holding in holdings}
        ready = []
        for holding in (holding for holding in holdings if len(decisions[holding])):
            if refusal := listing_refusal(holding, listings.get(holding.remote_id), {}, self.vendor):
                self._leave(holding, refusal)
            else:
                ready.append(holding)
        if not ready:
            return []
        first = min(holding.today for holding in ready)
        last = max(decisions[holding]["stay_date"].max() for holding in ready).date() + timedelta(days=1)
        last = min(last, first + timedelta(days=self.account.furthest_night - 1))
        calendars = self.account.calendars([listings[holding.remote_id] for holding in ready], first, last)
        shipments = []
        for holding in ready:
            listing, calendar = listings[holding.remote_id], calendars[holding.remote_id]
            if isinstance(calendar, FetchFailed):
                self._leave(holding, calendar)
            elif refusal := listing_refusal(holding, listing, calendar, self.vendor):
                self._leave(holding, refusal)
            else:
                try:
                    shipments.append(self._plan(holding, listing, calendar, decisions[holding]))
                except Stale:
                    self._leave(holding, PassingFault("a night was decided at the same moment. Push again"))
        return shipments

    def _plan(self, holding: Holding, listing: RemoteListing, calendar: Calendar, decisions: pd.DataFrame) -> Shipment:
        records, wanted = ledger.records_of(self.engine, holding), self._wishes(holding, decisions, calendar)
        edited = {
            night: own_price(day.price, holding, self.markup)
            for night, wish in wanted.items()
            if (day := calendar.get(night))
            and day.price
            and is_someone_elses(day, wish, records.get(night, PushRecord()))
        }
        if edited:
            if self.mode is Mode.DRY_RUN:
                wanted = {night: wish for night, wish in wanted.items() if night not in edited}
            else:
                ledger.take_over(self.engine, holding, edited, self.vendor)
                # Or it would be taken over again, in place of the host's next decision.
                records |= {n: replace(records.get(n, PushRecord()), seen_price=calendar[n].price) for n in edited}
                ledger.save_records(self.engine, [(holding, night, records[night]) for night in edited])
                wanted |= {
                    night: wish
                    for night, wish in self._wishes(
                        holding, ledger.decisions_of(self.engine, holding), calendar
                    ).items()
                    if night in edited
                }
            self.result.findings.append(self._taken_over(holding, edited))

        steps, updated, now = {}, {}, clock.seconds()
        for night, wish in wanted.items():
            record = records.get(night, PushRecord())
            if wish.price is None and not record.is_ours:
                continue
            if night in calendar:
                steps[night] = plan(night, calendar[night], wish, record, self.markup, self.account.deletes_prices, now)
                updated[night] = steps[night].record
            else:
                reason = f"{self.vendor}'s calendar does not reach that far. Lower the setting horizon"
                updated[night] = unreached(wish, record, self.markup, reason, lasting=True)
        unsent = {night: record for night, record in updated.items() if not (night in steps and steps[night].change)}
        for reason in {str(record.reason) for record in unsent.values() if record.state == FAILED}:
            self.result.obstacles.setdefault(reason, []).append(holding.property_id)
        self._save([(holding, night, record) for night, record in unsent.items() if record != records.get(night)])
        self._note(holding, listing, [calendar[night] for night in steps])
        return Shipment(holding, listing, calendar, steps)

    def _wishes(self, holding: Holding, decisions: pd.DataFrame, calendar: Calendar) -> dict[date, Wanted]:
        pulled = self.pulled.loc[holding.remote_id : holding.remote_id]
        return wishes(holding, decisions, calendar, pulled, self.markup, self.settings.rules)

    def _ship(self, shipments: Sequence[Shipment]) -> bool:
        """Whether a write changed availability."""
        changes = [(shipment, change) for shipment in shipments for change in shipment.changes]
        self.result.changes += [
            Planned(one.holding.property_id, one.listing.currency, one.before[change.night], change)
            for one, change in changes
        ]
        if self.mode is not Mode.SEND or not changes:
            return False
        note_markup(self.settings, self.name)
        self._save([(one.holding, change.night, one.steps[change.night].record) for one, change in changes])
        self._save(send(self.account, shipments, self.settings.retry_seconds))
        for shipment in shipments:
            if nights := shipment.reopened_or_closed():
                self._side_effect(shipment, nights, "availability changed. Check the calendar now")
            if nights := [change.night for change in shipment.put_back]:
                outcome = "Check the calendar" if shipment.damage() else "It has been put back"
                self._side_effect(shipment, nights, f"a price or minimum stay that was not sent changed. {outcome}")
        return any(shipment.reopened_or_closed() for shipment in shipments)

    def _leave(self, holding: Holding, reason: str | FetchFailed) -> None:
        """Send nothing for this property, and record why on the nights that are not live."""
        self.result.obstacles.setdefault(str(reason), []).append(holding.property_id)
        decisions, records = ledger.decisions_of(self.engine, holding), ledger.records_of(self.engine, holding)
        changed = []
        for night, decision_id, price in decisions[["stay_date", "decision_id", "price"]].itertuples(index=False):
            record, wish = records.get(night.date(), PushRecord()), Wanted(int(decision_id), None)
            left = unreached(wish, record, self.markup, str(reason), not isinstance(reason, PassingFault))
            if left != record and (record.is_ours or pd.notna(price)):
                changed.append((holding, night.date(), left))
        self._save(changed)

    def _save(self, records: Sequence[tuple[Holding, date, PushRecord]]) -> None:
        if self.mode is Mode.SEND:
            ledger.save_records(self.engine, records)

    def _note(self, holding: Holding, listing: RemoteListing, days: Sequence[Day]) -> None:
        multiplied = f"Some nights have a multiplier in {self.vendor}, which it applies on top of the price"
        for note in filter(None, (listing.note, multiplied if any(day.multiplier != 1 for day in days) else None)):
            self.result.notes.setdefault(note, []).append(holding.property_id)

    def _taken_over(self, holding: Holding, prices: Mapping[date, float]) -> Finding:
        first = min(prices)
        message = (
            f"{holding.property_id}: the price of {_nights(list(prices))} was changed in {self.vendor}, "
            f"{'the first ' if len(prices) > 1 else ''}to {prices[first]:.12g} {holding.currency}"
            f"{' before the mark-up' if self.markup else ''}. It {'would be' if self.mode is Mode.DRY_RUN else 'is'} "
            "kept as your own price, until you clear it."
        )
        return Finding("price_taken_over", Effect.NOTED, message, property_id=holding.property_id, rows=len(prices))

    def _side_effect(self, shipment: Shipment, nights: Sequence[date], what: str) -> None:
        property_id = shipment.holding.property_id
        message = f"{property_id}, {_nights(nights)}: after a write to {self.vendor}, {what}."
        self.result.findings.append(
            Finding("push_side_effect", Effect.NOTED, message, property_id=property_id, rows=len(nights))
        )


def _nights(nights: Sequence[date]) -> str:
    return f"{len(nights):,} nights from {min(nights)} to {max(nights)}" if len(nights) > 1 else str(nights[0])
