"""Write some listings' changes, and read them back until they show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from nightrate.infra.connections.outbound.ledger import MappedProperty
from nightrate.infra.connections.outbound.nights import PushRecord, PushStep, after_read_back, shows
from nightrate.infra.connections.vendors.account import PartlyRefused, Refusals, VendorAccount
from nightrate.infra.connections.vendors.records import Calendar, NightChange, RemoteListing, same, shown_as
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed, TransientError

_PAUSES = (0, 0.5, 1, 2, 4, 8)  # before each reading, in units of the setting retry_seconds
_ONE_NIGHT = timedelta(days=1)


@dataclass
class ListingPush:
    """One listing's changes, and what reading back has found."""

    prop: MappedProperty
    listing: RemoteListing
    before: Calendar
    steps: dict[date, PushStep]  # of every decided night, with a change or without
    after: Calendar = field(default_factory=dict)
    put_back: list[NightChange] = field(default_factory=list)
    refused: list[date] = field(default_factory=list)  # outright, so that the write cannot show later

    @property
    def changes(self) -> list[NightChange]:
        """Return the nightly changes of price or minimum stay that are planned to be sent to the listing."""
        return [step.change for step in self.steps.values() if step.change]

    def has_landed(self, night: date) -> bool:
        """Say whether the channel manager's calendar now shows the price and minimum stay sent for the night.

        A rounded price counts only if the price moved.
        """
        day = self.after.get(night)
        return bool(day and shows(day, self.steps[night].terms, rounded=not same(day.price, self.before[night].price)))

    def reopened_or_closed(self) -> list[date]:
        """Return the nights that became open or blocked in the channel manager when we sent their prices."""
        days = ((one.night, self.before[one.night], self.after.get(one.night)) for one in self.changes)
        return [night for night, was, now in days if now and (now.closed < was.closed or now.blocked > was.blocked)]

    def repairs(self) -> list[NightChange]:
        """Return the changes that put back any price or minimum stay which our last update altered by accident.

        That covers the nights that were sent, and the night to either side of each.
        """
        repairs = {}
        for change in self.changes:
            night, step = change.night, self.steps[change.night]
            was, now = self.before[night], self.after.get(night)
            earlier = step.record.in_flight[:-1]
            if now and not earlier and not change.removes_price:
                price, min_stay = change.price or was.price, change.min_stay or was.min_stay
                lost_price = not change.price and not same(now.price, price)
                if lost_price or (not change.min_stay and (now.min_stay or 1) != (min_stay or 1)):
                    repairs[night] = NightChange(night, price, min_stay)
            for beside in (night - _ONE_NIGHT, night + _ONE_NIGHT):
                if self._changed_neighbour(change, beside):
                    repairs[beside] = NightChange(beside, self.before[beside].price, self.before[beside].min_stay)
        return list(repairs.values())

    def _changed_neighbour(self, change: NightChange, night: date) -> bool:
        """Say whether sending `change` to the channel manager also altered the adjacent `night` by accident."""
        was, now, step = self.before.get(night), self.after.get(night), self.steps.get(night)
        if not (was and now) or night < self.prop.today or (step and step.record.in_flight):
            return False
        return (bool(change.price) and shown_as(now.price, change.price) and not same(now.price, was.price)) or (
            now.min_stay == change.min_stay != was.min_stay
        )


def send(
    account: VendorAccount, shipments: Sequence[ListingPush], pause: float
) -> list[tuple[MappedProperty, date, PushRecord]]:
    """Write price changes to the channel manager, read the calendars back, and return each night's push record."""
    refusals = account.write({shipment.listing: shipment.changes for shipment in shipments})
    awaited = [shipment for shipment in shipments if shipment.changes]
    for share in _PAUSES:
        if not awaited:
            break
        clock.sleep(share * pause)
        nights = [change.night for shipment in awaited for change in shipment.changes]
        first = max(min(nights) - _ONE_NIGHT, min(shipment.prop.today for shipment in awaited))
        last = min(max(nights) + _ONE_NIGHT, max(max(shipment.before) for shipment in awaited))
        read = account.calendars([shipment.listing for shipment in awaited], first, last)
        awaited = [one for one in awaited if _needs_another_look(account, one, read[one.listing.remote_id], refusals)]
    now, records = clock.seconds(), []
    for shipment in shipments:
        for night in (change.night for change in shipment.changes):
            refusal = refusals.get((shipment.listing.remote_id, night))
            reason, lasting = str(refusal) if refusal else None, not isinstance(refusal, TransientError)
            record = after_read_back(shipment.steps[night], shipment.after.get(night), reason, lasting, now)
            if refusal and not isinstance(refusal, TransientError | PartlyRefused):
                shipment.refused.append(night)
            records.append((shipment.prop, night, record))
    return records


def _needs_another_look(
    account: VendorAccount, shipment: ListingPush, read: Calendar | FetchFailed, refusals: Refusals
) -> bool:
    """Say whether a listing's calendar must be read again, because a price sent or a repair does not show yet.

    It keeps `read` in `shipment`, and once sends back any values that our update altered by accident.
    """
    if not isinstance(read, FetchFailed):
        shipment.after = read
        if repairs := shipment.repairs():
            if not shipment.put_back:
                shipment.put_back = repairs
                account.write({shipment.listing: repairs})
            return True
    return any(
        isinstance(refusals.get((shipment.listing.remote_id, change.night)), PartlyRefused | None)
        and not shipment.has_landed(change.night)
        for change in shipment.changes
    )
