"""Call Beds24's API v2. A listing is a room type, calls cost credits, and a 201 may still hold refusals."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import count
from typing import Any

import httpx

from nightrate.infra.connections.vendors.account import Changes, PartlyRefused, Reply, VendorAccount
from nightrate.infra.connections.vendors.beds24_setup import channel_shares, fixed_on, houses_of, price_slot, share_of
from nightrate.infra.connections.vendors.records import Calendar, Day, NightChange, RemoteListing, Stay, channel_of
from nightrate.infra.connections.vendors.values import currency_code, day_of, moment_of, number, positive, text, whole
from nightrate.infra.system.fetching import FetchFailed, TransientError

_NIGHTS_A_CALL = 9_500  # at under 90 bytes each, within the limits of 1 MB and 10,000 items
_FIRST_DAY = date(2000, 1, 1)
_OVERLAP = timedelta(days=1)  # the zone of `modifiedFrom` is not stated
_STATUSES = {
    "confirmed": "confirmed",
    "new": "confirmed",
    "cancelled": "cancelled",
    "black": "blocked",
    "request": None,
    "inquiry": None,
}
_CHANNELS = ("airbnb", "booking", "vrbo")
_RENT_LINES = (1, 8, 9)  # the room's price, or else a channel's gross or net
_CHANNEL_GROSS = 8
_CLOSING_STAY = 50  # nights; operators close a listing with such a minimum stay
_FEE_AND_TAX_LINES = (2, 3, 4, 10, 11, 12, 14, 15, 16, 17)
_CALENDAR_FIELDS = ("includePrices", "includeMinStay", "includeNumAvail", "includeOverride", "includeMultiplier")
# The spec and the wiki spell them differently.
_LEFT = ("X-FiveMinCreditLimit-Remaining", "X-Five-Min-Limit-Remaining")
_RENEWS_IN = ("X-FiveMinCreditLimit-ResetsIn", "X-Five-Min-Limit-Resets-In")
_COST = ("X-RequestCost", "X-Request-Cost")


class Beds24(VendorAccount):
    rate = (100, 300)
    listings_a_read = 50
    deletes_prices = True

    @cached_property
    def _fixed_by_room(self) -> dict[str, list[Any]]:
        """Return the cache, at first empty, of Beds24's fixed prices (rates for a date range), by room id."""
        return {}

    def _listings(self) -> Iterator[RemoteListing]:
        """Fetch the account's properties from Beds24, and yield a listing for each room type."""
        rows = list(self._rows_of_all_pages("/properties", {"includeAllRooms": True, "includePriceRules": True}))
        houses = houses_of([room for row in rows for room in row.get("roomTypes") or []])
        for row in rows:
            rooms, direct = row.get("roomTypes") or [], share_of(row.get("bookingPageMultiplier"))
            strategy = (row.get("bookingRules") or {}).get("dailyPriceStrategy") or "allowLower"
            for room in rooms:
                names = [text(row.get("name")), text(room.get("name")) if len(rooms) > 1 else None]
                slot = price_slot(room.get("priceRules") or [], self.connection.price_slot)
                yield RemoteListing(
                    str(room["id"]),
                    " ".join(filter(None, names)) or text(room.get("name")) or str(room["id"]),
                    currency_code(row.get("currency")),
                    rooms=whole(room.get("qty")) or 1,
                    price=positive(room.get("rackRate")),
                    min_price=positive(room.get("minPrice")),
                    accommodates=positive(room.get("maxPeople")),
                    country=text(row.get("country")),
                    latitude=number(row.get("latitude")),
                    longitude=number(row.get("longitude")),
                    part_of=houses.get(str(room["id"])),
                    read_only=slot.refusal,
                    price_slot=slot.number,
                    note=slot.note,
                    building=text(row.get("id")),
                    lowest_price_wins=strategy == "allowLower",
                    markups=(("direct", direct),) if direct else (),
                    has_linked_price=slot.has_linked_price,
                )

    def channel_markups(self, listings: Sequence[RemoteListing]) -> dict[str, dict[str, float]]:
        """Read these listings' Airbnb and Vrbo multipliers, at one call for each Beds24 property."""
        found = super().channel_markups(listings)
        try:
            with self._parsing():
                for building in dict.fromkeys(listing.building for listing in listings):
                    asked = {"propertyId": building, "channel": ["airbnb", "vrbo"]}
                    shares = channel_shares(self._call("GET", "/channels/settings", params=asked)["data"], building)
                    for room in (one for one in listings if one.building == building):
                        found[room.remote_id] |= shares
        except FetchFailed as failure:
            self.gaps["channel mark-ups"] = f"{failure}. Until then, those that were last read are taken off the rents"
            return {}
        return found

    def _stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> Iterator[Stay]:
        # Without a date and every status, only upcoming bookings come, and no cancelled ones.
        asked = {"departureFrom": str(_FIRST_DAY), "status": list(_STATUSES), "includeInvoiceItems": True}
        changed = {"modifiedFrom": f"{since - _OVERLAP:%Y-%m-%dT%H:%M:%S}"} if since else {}
        currencies = {listing.remote_id: listing.currency for listing in listings}
        for row in self._rows_of_all_pages("/bookings", asked | changed):
            yield Stay(
                str(row["id"]),
                str(row["roomId"]),
                _STATUSES.get(row["status"]),
                day_of(row.get("arrival")),
                day_of(row.get("departure")),
                moment_of(row.get("bookingTime")),
                moment_of(row.get("cancelTime")),
                _rent(row),
                currencies.get(str(row["roomId"])),
                text(row.get("apiReference")) if row.get("channel") in _CHANNELS else None,
                whole(row.get("roomQty")) or 1,
                channel_of(row.get("channel")),
            )

    def _calendars(self, listings: Sequence[RemoteListing], first: date, last: date) -> dict[str, Calendar]:
        rooms, nights = {one.remote_id: one for one in listings}, _nights(first, last)
        asked = {"roomId": list(rooms), "startDate": str(first), "endDate": str(last + timedelta(days=1))}
        found: dict[str, dict[date, Any]] = {}
        for row in self._rows_of_all_pages("/inventory/rooms/calendar", asked | dict.fromkeys(_CALENDAR_FIELDS, True)):
            cells = found.setdefault(str(row["roomId"]), {})
            for span in row.get("calendar") or []:
                start, end = (date.fromisoformat(day[:10]) for day in (span["from"], span.get("to") or span["from"]))
                cells |= {night: cells.get(night, {}) | span for night in _nights(max(start, first), min(end, last))}
        fixed = self._fixed_prices(listings)
        # A night with nothing set in the calendar is in no range.
        return {
            room: {night: _day(cells.get(night, {}), rooms[room], fixed_on(fixed[room], night)) for night in nights}
            for room, cells in found.items()
            if room in rooms
        }

    def _fixed_prices(self, listings: Sequence[RemoteListing]) -> dict[str, list[Any]]:
        """Return Beds24's fixed prices (rates for a date range) by room id, fetching each room's only once."""
        if unread := [one.remote_id for one in listings if one.remote_id not in self._fixed_by_room]:
            try:
                rows = list(self._rows_of_all_pages("/inventory/fixedPrices", {"roomId": unread}))
            except TransientError:
                raise
            except FetchFailed as failure:
                rows, self.gaps["fixed prices"] = [], f"{failure}. A fixed price may undercut the prices that are sent"
            self._fixed_by_room.update({room: [one for one in rows if str(one["roomId"]) == room] for room in unread})
        return self._fixed_by_room

    def _split_writes(self, changes: Changes) -> Iterator[Changes]:
        part: dict[RemoteListing, Sequence[NightChange]] = {}
        for listing, nights in changes.items():
            if part and sum(map(len, part.values())) + len(nights) > _NIGHTS_A_CALL:
                yield part
                part = {}
            part[listing] = nights
        if part:
            yield part

    def _write(self, changes: Changes) -> Mapping[RemoteListing, FetchFailed]:
        rooms = []
        for listing, nights in changes.items():
            calendar = [  # never a range, so that a wrong guess about `to` cannot harm another night
                {"from": str(change.night), "to": str(change.night)}
                | ({f"price{listing.price_slot}": change.price} if change.price or change.removes_price else {})
                | ({"minStay": change.min_stay} if change.min_stay else {})
                for change in nights
            ]
            rooms.append({"roomId": int(listing.remote_id), "calendar": calendar})
        refused = {}
        for listing, result in zip(changes, self._call("POST", "/inventory/rooms/calendar", json=rooms), strict=True):
            problems = [*(result.get("errors") or []), *(result.get("warnings") or [])]
            if not result.get("success") or problems:
                words = "; ".join(dict.fromkeys(str(problem.get("message")) for problem in problems))
                refused[listing] = PartlyRefused(f"Beds24 refused it: {self._redacted(words) or 'it gave no reason'}")
        return refused

    def _rows_of_all_pages(self, path: str, asked: Mapping[str, Any]) -> Iterator[Any]:
        for page in count(1):
            body = self._call("GET", path, params={**asked, "page": page})
            yield from body["data"]
            if not (body["data"] and (body.get("pages") or {}).get("nextPageExists")):
                return

    def _renew(self, tokens: dict[str, Any]) -> tuple[str, float | None]:
        """Get an access token and its life in seconds, trying the secret as refresh token, invite code, then as is."""
        reply = self._send("GET", "/authentication/token", {"refreshToken": tokens.get("refresh", self.secret)})
        if not _gives_token(reply) and "refresh" not in tokens:
            reply = self._send("GET", "/authentication/setup", {"code": self.secret, "deviceName": "Nightrate"})
        if _gives_token(reply):
            tokens["refresh"] = reply.body.get("refreshToken") or tokens.get("refresh", self.secret)
            return reply.body["token"], positive(reply.body.get("expiresIn"))
        if "refresh" in tokens:
            raise FetchFailed(
                "Beds24 refuses the refresh token, which dies after 30 idle days. Put a new invite code in token"
            )
        return self.secret, None

    def _authorization(self, token: str) -> dict[str, str]:
        return {"token": token}

    def _has_expired(self, reply: Reply, token: str) -> bool:
        """Say whether Beds24's reply rejects the access token: status 401, or an error that mentions a token."""
        return super()._has_expired(reply, token) or "token" in (self._error_text(reply) or "").lower()

    def _credits(self, headers: httpx.Headers) -> tuple[float, float, float] | None:
        left, renews_in, cost = (
            number(headers.get(one) or headers.get(other)) for one, other in (_LEFT, _RENEWS_IN, _COST)
        )
        return None if left is None or renews_in is None else (left, renews_in, cost or 1)

    def _error_text(self, reply: Reply) -> str | None:
        if isinstance(reply.body, dict) and reply.body.get("success") is False:
            return text(reply.body.get("error")) or "it gave no reason"
        return None


def _gives_token(reply: Reply) -> bool:
    """Say whether the API's reply succeeded and holds an access token."""
    return reply.status < 300 and isinstance(reply.body, dict) and bool(reply.body.get("token"))


def _rent(booking: Any) -> float | None:
    """Return the invoice's line for the rent, or else the price less the known fees. No field holds the rent alone."""
    totals: dict[int | None, float] = {}
    has_fee = False
    for line in booking.get("invoiceItems") or []:
        # A cancellation fee has the subType of a channel's gross price.
        if line.get("subType") == _CHANNEL_GROSS and (
            booking["status"] == "cancelled" or "cancel" in str(line.get("description")).lower()
        ):
            has_fee = True
        elif line.get("type", "charge") == "charge":
            total = number(line.get("lineTotal"))
            if total is None:
                total = (number(line.get("amount")) or 0) * (number(line.get("qty")) or 1)
            totals[line.get("subType")] = totals.get(line.get("subType"), 0) + total
    if rent := next((totals[kind] for kind in _RENT_LINES if totals.get(kind, 0) > 0), None):
        return rent
    price = None if has_fee else positive(booking.get("price"))
    return price and positive(price - sum(totals.get(kind, 0) for kind in _FEE_AND_TAX_LINES))


def _nights(first: date, last: date) -> list[date]:
    """List the dates from `first` to `last`, both included."""
    return [date.fromordinal(day) for day in range(first.toordinal(), last.toordinal() + 1)]


def _day(cell: Any, room: RemoteListing, fixed: list[Any]) -> Day:
    """Convert one night of Beds24's calendar, with the fixed prices that cover it, to a `Day`."""
    blackout, left = cell.get("override") == "blackout", number(cell.get("numAvail"))
    closed = room.rooms if blackout else 0 if left is None else min(max(room.rooms - int(left), 0), room.rooms)
    price, multiplier = positive(cell.get(f"price{room.price_slot}")), positive(cell.get("multiplier")) or 1.0
    min_stay, off_sale = whole(cell.get("minStay")), None
    if not (fixed or room.has_linked_price or any(positive(cell.get(f"price{slot}")) for slot in range(1, 17))):
        off_sale = "Beds24 keeps a night without a price off sale. Give it any price there to open it"
    elif (min_stay or 1) >= _CLOSING_STAY:
        off_sale = f"a minimum stay of {_CLOSING_STAY} or more keeps them off sale. Lower it in Beds24 to open them"
    # Those for longer stays than the night's minimum are discounts, and leave the usual price as it is.
    competing = [row for row in fixed if (row.get("minNights") or 0) <= (min_stay or 1)]
    exclusive = [row for row in competing if row.get("strategy") == "noOtherPrices"]
    competing = exclusive or (competing if room.lowest_price_wins else [])
    lowest = min((row["price"] for row in competing), default=None)
    return Day(
        price,
        min_stay,
        closed,
        blackout,
        multiplier=multiplier,
        off_sale=off_sale,
        fixed_price=lowest,
        only_fixed=bool(exclusive),
        units=room.rooms,
    )
