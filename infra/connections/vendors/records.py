"""Define the records that every vendor's answers are turned into. No guest's detail has a place here."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

_HALF_A_CENT = 0.0051
_CHANNELS = {  # by the start of the name; the first that fits
    **dict.fromkeys(("bookingengine", "bookingpage", "direct"), "direct"),
    **dict.fromkeys(("homeaway", "vrbo"), "vrbo"),
    **{name: name for name in ("airbnb", "booking", "expedia", "marriott", "partner", "google")},
}


@dataclass(frozen=True)
class RemoteListing:
    """A listing, or a room type, as the vendor describes it."""

    remote_id: str
    name: str
    currency: str | None
    rooms: int = 1
    price: float | None = None  # its default
    min_price: float | None = None
    bedrooms: float | None = None
    accommodates: float | None = None
    country: str | None = None
    timezone: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    part_of: str | None = None  # the whole's remote_id
    listed: bool = True
    read_only: str | None = None  # why its calendar takes no write
    price_slot: int = 1  # Beds24 has 16 prices a night
    note: str | None = None  # a guess that the host should confirm
    building: str | None = None  # Beds24's property, which holds the room's channel settings
    lowest_price_wins: bool = False  # between the calendar's price and a fixed one
    has_linked_price: bool = False  # it can be on sale with no price in its own calendar
    markups: tuple[tuple[str, float], ...] | None = None  # each channel's share, where the listing says


class Stay(NamedTuple):
    """A reservation as the vendor describes it. Its rent still holds the mark-ups."""

    stay_id: str
    remote_id: str
    status: str | None  # confirmed, cancelled or blocked; None for an inquiry or a request, which is no sale
    check_in: date | None
    check_out: date | None
    booked_at: datetime | None
    cancelled_at: datetime | None
    rent: float | None  # of all its units
    currency: str | None = None
    code: str | None = None  # the channel's own, under which its exports know the stay
    units: int = 1
    channel: str | None = None  # as `channel_of` spells it


class Day(NamedTuple):
    """One night of a listing's calendar."""

    price: float | None
    min_stay: int | None
    closed: int = 0  # units that are sold or blocked
    blocked: bool = False  # the vendor says that the host closed it
    currency: str | None = None
    read_only: str | None = None
    multiplier: float = 1.0  # what the vendor multiplies the price by, before guests see it
    units: int = 1  # where the calendar knows more of them than the listing does
    off_sale: str | None = None  # how its price or minimum stay keeps it off sale, which a write would undo
    reserved: bool = False  # the vendor says that a guest has it
    fixed_price: float | None = None  # one that guests get instead, if it is lower
    only_fixed: bool = False  # guests get the fixed price even if it is higher

    def undercut(self, price: float) -> str | None:
        """Return a message if a fixed rate in the channel manager would win over `price` this night, or None."""
        if self.fixed_price and not same(price, self.fixed_price) and (self.only_fixed or self.fixed_price < price):
            return (
                f"guests get a fixed price of {self.fixed_price:.12g} there instead. End that fixed price, "
                "or let daily prices win over it in the booking rules"
            )
        return None


Calendar = dict[date, Day]


class NightChange(NamedTuple):
    """A write to one night. None leaves a field alone, and there is no field for availability."""

    night: date
    price: float | None = None
    min_stay: int | None = None
    removes_price: bool = False


def same(one: float | None, other: float | None) -> bool:
    """Say whether two prices agree to half a cent, or are both None."""
    return one == other or (one is not None and other is not None and abs(one - other) < _HALF_A_CENT)


def shown_as(shown: float | None, sent: float | None) -> bool:
    """Say whether a calendar's price is the one sent, or that one rounded either way to a whole unit."""
    return same(shown, sent) or bool(shown and sent and shown == round(shown) and abs(shown - sent) < 1)


def channel_of(name: object) -> str | None:
    """Return one spelling of a channel's name, since a vendor spells it differently on a stay and on a mark-up."""
    spelt = re.sub(r"[^a-z]", "", str(name or "").lower())
    return next((channel for start, channel in _CHANNELS.items() if spelt.startswith(start)), spelt or None)
