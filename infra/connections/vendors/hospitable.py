"""Call Hospitable's Public API v2. Money is in minor units, and a write is only accepted, to be applied later."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import count
from typing import Any
from urllib.parse import quote

from babel.numbers import get_currency_precision

from nightrate.infra.connections.vendors.account import Changes, PerListingAccount, Reply
from nightrate.infra.connections.vendors.records import Calendar, Day, RemoteListing, Stay, channel_of
from nightrate.infra.connections.vendors.values import currency_code, day_of, moment_of, number, positive, text, whole
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed
from nightrate.models.rules.rounding import decimals_of

_FIRST_DAY, _AHEAD = date(2000, 1, 1), timedelta(days=5 * 365)
_STILL_CHANGING = timedelta(days=60)  # nothing can be asked for by its day of change, so recent stays are read again
_STATUSES = {"accepted": "confirmed", "cancelled": "cancelled"}
_CHANNELS = ("airbnb", "booking", "homeaway")
_BOOKING_WINDOW = ("ADVANCED_NOTICE", "AVAILABILITY_WINDOW")  # they close every night in turn, and block none


class Hospitable(PerListingAccount):
    rate = (1000, 60)
    keeps_past_blocks = False  # every past day reads as blocked
    furthest_night = 1095
    nights_a_write = 60

    @cached_property
    def _scales(self) -> dict[str, int]:
        """Return the cache, at first empty, of each currency's minor units per unit, such as 100 cents."""
        return {}

    def _listings(self) -> Iterator[RemoteListing]:
        for row in self._pages("/properties", {"include": "bookings"}):
            address, capacity, family = (row.get(part) or {} for part in ("address", "capacity", "parent_child"))
            place = address.get("coordinates") or {}
            restricted = "Hospitable's connection to its channel is limited, so its calendar takes no write"
            yield RemoteListing(
                str(row["id"]),
                text(row.get("name")) or text(row.get("public_name")) or str(row["id"]),
                currency_code(row.get("currency")),
                bedrooms=number(capacity.get("bedrooms")),
                accommodates=positive(capacity.get("max")),
                country=text(address.get("country")),
                timezone=text(row.get("timezone")),
                latitude=number(place.get("latitude")),
                longitude=number(place.get("longitude")),
                part_of=text(family.get("parent")),
                listed=row.get("listed") is not False,
                read_only=f"{restricted} (calendar restricted)" if row.get("calendar_restricted") else None,
                markups=_markups(row.get("bookings")),
            )

    def _stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> Iterator[Stay]:
        """Fetch and yield these listings' reservations from Hospitable, skipping those over long before `since`."""
        asked = {
            "start_date": str(since.date() - _STILL_CHANGING if since else _FIRST_DAY),
            "end_date": str(clock.now().date() + _AHEAD),
            "date_query": "checkout",
            "include": "financials,properties",
        }
        # One listing a call, because an include that is ignored would leave a stay without its property.
        for listing in listings:
            for row in self._pages("/reservations", {"properties[]": listing.remote_id, **asked}):
                named = row.get("properties") or []
                own = [str(one["id"]) for one in ([named] if isinstance(named, dict) else named)]
                if not own or listing.remote_id in own:
                    yield self._parse_reservation(row, listing)

    def _parse_reservation(self, row: Any, listing: RemoteListing) -> Stay:
        state, money = row["reservation_status"], row.get("financials") or {}
        currency, host = currency_code(money.get("currency")) or listing.currency, money.get("host") or {}
        history = state.get("history") or []
        cancellations = (moment_of(one.get("changed_at")) for one in history if one.get("category") == "cancelled")
        accommodation, rent = host.get("accommodation") or {}, None
        if (amount := number(accommodation.get("amount"))) is not None:
            discounts = sum(abs(number(line.get("amount")) or 0) for line in host.get("discounts") or [])
            rent = max(amount - discounts, 0) / (self._scale(currency, accommodation) or _usual_scale(currency))
        status = _STATUSES.get(state["current"]["category"])
        return Stay(
            str(row["id"]),
            listing.remote_id,
            "blocked" if status == "confirmed" and row.get("stay_type") == "owner_stay" else status,
            day_of(row.get("arrival_date")),
            day_of(row.get("departure_date")),
            moment_of(row.get("booking_date")),
            max(filter(None, cancellations), default=None),
            rent,
            currency,
            text(row.get("platform_id")) if row.get("platform") in _CHANNELS else None,
            channel=channel_of(row.get("platform")),
        )

    def _days(self, listing: RemoteListing, first: date, end: date) -> Calendar:
        asked, days = {"start_date": str(first), "end_date": str(end)}, {}
        for row in self._call("GET", _calendar_path(listing), params=asked)["data"]["days"]:
            price, status = row.get("price") or {}, row.get("status") or {}
            currency = currency_code(price.get("currency")) or listing.currency
            scale, amount = self._scale(currency, price), positive(price.get("amount"))
            reason, source = status.get("reason"), status.get("source_type")
            days[date.fromisoformat(row["date"][:10])] = Day(
                amount and amount / (scale or _usual_scale(currency)),
                whole(row.get("min_stay")),
                closed=int(reason == "RESERVED" or (reason == "BLOCKED" and source not in _BOOKING_WINDOW)),
                blocked=reason == "BLOCKED" and source == "USER",
                reserved=reason == "RESERVED",
                currency=currency,
                read_only=None if scale else f"Hospitable's answers do not show in what unit it counts {currency}",
            )
        return days

    def _scale(self, currency: str | None, money: Any) -> int | None:
        """Return a currency's minor units per unit, or None. Without cents, only a formatted amount shows them."""
        if currency is None or decimals_of(currency) == 2:
            return 100
        if currency not in self._scales and (amount := positive(money.get("amount"))):
            fraction = "3" if get_currency_precision(currency) == 3 else "1,2"
            digits = re.sub(r"[^\d.,]", "", str(money.get("formatted") or "")).strip(".,")
            units = positive(re.sub(r"[.,]", "", re.sub(rf"[.,]\d{{{fraction}}}$", "", digits)))
            if units and (scale := 10 ** round(math.log10(amount / units))) in (1, 100, 1000):
                self._scales[currency] = scale
        return self._scales.get(currency)

    def _write(self, changes: Changes) -> Mapping[RemoteListing, FetchFailed]:
        """Send one listing's prices, in minor units, and minimum stays. A refusal raises `FetchFailed`."""
        ((listing, nights),) = changes.items()
        if (scale := self._scale(listing.currency, {})) is None:
            raise FetchFailed(f"Hospitable's answers do not show in what unit it counts {listing.currency}")
        dates = [
            {"date": str(change.night)}
            | ({"price": {"amount": round(change.price * scale)}} if change.price else {})
            | ({"min_stay": change.min_stay} if change.min_stay else {})
            for change in nights
        ]
        self._call("PUT", _calendar_path(listing), json={"dates": dates})
        return {}

    def _pages(self, path: str, asked: dict[str, str]) -> Iterator[Any]:
        """Yield the rows of every page. The links in an answer use plain http, so pages go by number."""
        for page in count(1):
            body = self._call("GET", path, params={**asked, "page": page, "per_page": 100})
            yield from body["data"]
            if not body["data"] or page >= (body.get("meta") or {}).get("last_page", page):
                return

    def _error_text(self, reply: Reply) -> str | None:
        if reply.status < 300 or not isinstance(reply.body, dict):
            return None
        return text(reply.body.get("reason_phrase") or reply.body.get("message"))


def _markups(bookings: Any) -> tuple[tuple[str, float], ...] | None:
    """Return (channel, mark-up as a share) from a listing's `bookings` data, or None if Hospitable left that out."""
    if not isinstance(bookings, dict):
        return None
    return tuple(
        (str(channel_of(one.get("platform"))), percent / 100)
        for one in bookings.get("listing_markups") or []
        if str(one.get("type")).startswith("percent") and (percent := number(one.get("value")) or 0) > -100
    )


def _calendar_path(listing: RemoteListing) -> str:
    """Return the URL path of a listing's calendar in Hospitable's API."""
    return f"/properties/{quote(listing.remote_id, safe='')}/calendar"


def _usual_scale(currency: str | None) -> int:
    """Return the standard number of minor units in one unit of the currency, such as 100 cents."""
    return 10 ** get_currency_precision(currency or "")
