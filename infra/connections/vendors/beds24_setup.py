"""Read how a host has set Beds24 up: price rules, fixed prices, linked rooms and channel multipliers."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from nightrate.infra.connections.vendors.records import channel_of
from nightrate.infra.connections.vendors.values import positive, text

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_FIXED_PRICES = ("roomPrice", "2PersonPrice", "1PersonPrice")  # the first that is switched on stands for the night


class PriceSlot(NamedTuple):
    number: int
    has_linked_price: bool
    note: str | None = None
    refusal: str | None = None  # why a write to it would reach no channel


def price_slot(rules: Sequence[Any], chosen: int | None) -> PriceSlot:
    """Return which of a Beds24 room's 16 numbered daily prices to write to, with any reason why that cannot work.

    It is the host's choice, or else the first one in use that is not linked to another.
    """
    rules = [rule for rule in rules if rule.get("id") in range(1, 17)]
    linked = {rule["id"] for rule in rules if (rule.get("priceLinking") or {}).get("priceId")}
    # Beds24 lists unused rules too, without a name.
    used = {rule["id"] for rule in rules if rule.get("name")} | linked or {rule["id"] for rule in rules}
    own = sorted(used - linked)
    slot = PriceSlot(chosen or min(own or used or [1]), bool(linked))
    if slot.number in linked:
        cure = "Price the room that it follows, or remove the link in Beds24"
        refusal = f"its daily price {slot.number} is linked to another, so a write does nothing. {cure}"
        return slot._replace(refusal=refusal)
    if used and slot.number not in used:
        refusal = f"no daily price rule of it uses slot {slot.number}, so a write does nothing. Correct price_slot"
        return slot._replace(refusal=refusal)
    if len(own) > 1 and not chosen:
        rules_in_use = f"It has the daily price rules {', '.join(map(str, own))}, and number {slot.number} is used"
        return slot._replace(note=f"{rules_in_use}. Set price_slot to confirm or change that")
    return slot


def houses_of(rooms: Sequence[Any]) -> dict[str, str]:
    """Map the id of each Beds24 room that is part of a whole-house listing to the id of that listing.

    A house counts its rooms' bookings, and they often count the house's. Of two rooms that are tied so, the house is
    the one with more ties, then the one for more guests, then the one that counts the other.
    """
    guests = {str(room["id"]): positive(room.get("maxPeople")) or 0 for room in rooms}
    counts = {
        (str(room["id"]), other)
        for room in rooms
        for number in range(1, 13)
        if (other := str((room.get("dependencies") or {}).get(f"includeBookingsRoomId{number}"))) in guests
    }
    tied: dict[str, set[str]] = {}
    for one, other in counts | {pair[::-1] for pair in counts}:
        tied.setdefault(one, set()).add(other)

    def size(room: str, other: str) -> tuple[int, float, bool]:
        return len(tied[room]), guests[room], (room, other) in counts

    largest = {room: max(sorted(others), key=lambda other: size(other, room)) for room, others in tied.items()}
    return {room: house for room, house in largest.items() if size(house, room) > size(room, house)}


def fixed_on(rows: Sequence[Any], night: date) -> list[Any]:
    """Return the fixed prices that cover a night, each with its nightly amount under `price`."""
    covering = []
    for row in rows:
        in_range = str(row.get("firstNight") or date.min) <= str(night) <= str(row.get("lastNight") or date.max)
        if in_range and (row.get("allowedDays") or {}).get(_WEEKDAYS[night.weekday()]) is not False:
            amounts = (positive(row.get(name)) for name in _FIXED_PRICES if row.get(f"{name}Enable") is not False)
            if price := next(filter(None, amounts), None):
                covering.append({**row, "price": price / (row.get("pricesPerNights") or 1)})
    return covering


def channel_shares(settings: Sequence[Any], building: str | None) -> dict[str, float]:
    """Return one property's mark-up on each channel. The spec gives Airbnb's properties as a list, and Vrbo's alone."""
    return {
        str(channel_of(row.get("channel"))): share_of(one.get("multiplier"))
        for row in settings
        for one in ([row["properties"]] if isinstance(row.get("properties"), dict) else row.get("properties") or [])
        if text(one.get("id")) in (building, None)
    }


def share_of(multiplier: object) -> float:
    """Turn a multiplier such as 1.15 or "*1.15" into the share that it adds."""
    return round((positive(str(multiplier).strip().lstrip("*")) or 1) - 1, 6)
