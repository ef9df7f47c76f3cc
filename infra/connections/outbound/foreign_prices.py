"""Classify the prices that someone else changed on a listing's calendar. Nothing here reads or writes.

A few, within the bounds, are the host's edits, and become their own prices. More are a conflict.
"""

from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

from nightrate.infra.connections.outbound.ledger import MappedProperty
from nightrate.infra.connections.outbound.nights import PushRecord, Wanted, is_someone_elses
from nightrate.infra.connections.outbound.wanted import own_price
from nightrate.infra.connections.vendors.records import Calendar

# A guess: a host edits a weekend or a week by hand, and a pricing tool moves most of the calendar.
MOST_EDITS, ALWAYS_FEW = 7, 3


class ForeignPrices(NamedTuple):
    """The prices that someone else set, by night and without the mark-up."""

    edited: dict[date, float]
    overruled: dict[date, float]  # on nights where the host has since set their own price here


def find_changed(
    prop: MappedProperty,
    calendar: Calendar,
    wanted: Mapping[date, Wanted],
    records: Mapping[date, PushRecord],
    markup: float,
) -> ForeignPrices:
    """Find the decided nights whose calendar price someone else has changed."""
    found = ForeignPrices({}, {})
    for night, target in wanted.items():
        day, record = calendar.get(night), records.get(night, PushRecord())
        if day and day.price and is_someone_elses(day, target, record):
            # An edit that the calendar did not show yet after the override was made is the later of the two.
            is_newer = target.is_override and not target.refusal and record.compared_with != target.decision_id
            (found.overruled if is_newer else found.edited)[night] = own_price(day.price, prop, markup)
    return found


def why_conflict(prop: MappedProperty, edited: Mapping[date, float], compared: int, unverified: bool) -> str | None:
    """Say why prices edited in the channel manager need a person's choice, or None if they can become overrides."""
    if not edited:
        return None
    if unverified:
        return "This home was restored or copied, so they may be later prices of its own"
    if len(edited) > min(MOST_EDITS, max(ALWAYS_FEW, compared / 2)):
        return "So many changes usually come from another pricing tool"
    low, high = prop.min_price or 0, prop.max_price or float("inf")
    if outside := [price for price in edited.values() if not low <= price <= high]:
        return f"{outside[0]:.12g} is outside the bounds, {low:.12g} to {high:.12g}"
    return None


def describe_change(prop: MappedProperty, prices: Mapping[date, float], vendor: str, markup: float) -> str:
    """Say in a sentence which nights were changed at the vendor, and to what."""
    return (
        f"{prop.property_id}: the price of {describe_nights(prices)} was changed in {vendor}, "
        f"{'the first ' if len(prices) > 1 else ''}to {prices[min(prices)]:.12g} {prop.currency}"
        f"{' before the mark-up' if markup else ''}."
    )


def describe_nights(nights: Collection[date]) -> str:
    """Name one night, or count several and give their range."""
    return f"{len(nights):,} nights from {min(nights)} to {max(nights)}" if len(nights) > 1 else str(min(nights))
