"""Call Hostaway's API v1. A failure may come with status 200, and an expired token with 403."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any
from urllib.parse import quote

import httpx

from nightrate.infra.connections.files import read_record
from nightrate.infra.connections.vendors.account import Changes, PerListingAccount, Reply
from nightrate.infra.connections.vendors.records import Calendar, Day, RemoteListing, Stay, channel_of
from nightrate.infra.connections.vendors.values import currency_code, day_of, moment_of, number, positive, text, whole
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed, Forbidden

_PAGE = 100
_OVERLAP = timedelta(days=2)  # activity is asked for by date
_MOST_FINANCE_CALLS = 300  # for stays that came without their lines: each counts against the rate limit
_TOKEN_DELAY = 1.1  # seconds before a new token works
_DAY = 86_400
_LARGEST_FACTOR = 3  # a mark-up is a factor such as 1.155. A larger figure can only be a percentage
_STATUSES = {
    **dict.fromkeys(("new", "modified", "awaitingPayment", "awaitingGuestVerification"), "confirmed"),
    "ownerStay": "blocked",
    "cancelled": "cancelled",
}
_OPEN, _BLOCKED = "available", ("blocked", "hardBlock")


class Hostaway(PerListingAccount):
    rate = (15, 10)  # the lower of the two that its documents have named
    shares_rate_by_address = True
    nights_a_write = 200
    _finance_calls = 0

    def _listings(self) -> Iterator[RemoteListing]:
        seen: set[str] = set()
        while True:
            body = self._call("GET", "/listings", params={"limit": _PAGE, "offset": len(seen)})
            rows = [row for row in body["result"] if str(row["id"]) not in seen]
            seen |= {str(row["id"]) for row in rows}
            yield from map(_parse_listing, rows)
            full = len(body["result"]) >= (whole(body.get("limit")) or _PAGE)
            if not rows or not (full or len(seen) < (whole(body.get("count")) or 0)):
                return

    def _stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> Iterator[Stay]:
        """Fetch and yield Hostaway's reservations, or those active since about `since`. Raise if any is missing."""
        asked: dict[str, Any] = {"limit": _PAGE, "includeResources": 1}
        if since:
            asked["latestActivityStart"] = str((since - _OVERLAP).date())
        top = self._call("GET", "/reservations", params=asked)
        stays = {stay.stay_id: stay for stay in map(self._stay, top["result"])}
        if stays and (later := self._stays_after(top["result"][-1]["id"], asked)):
            # A stay that changed meanwhile has moved to the top, behind the cursor.
            moved = self._call("GET", "/reservations", params=asked)["result"]
            stays |= later | {stay.stay_id: stay for stay in map(self._stay, moved)}
        if len(stays) < (expected := whole(top.get("count")) or 0):
            with suppress(FetchFailed):  # in case the cursor goes by the ids' own order
                stays |= self._stays_after(0, asked)
            if len(stays) < expected:
                raise FetchFailed(f"Hostaway listed {len(stays):,} of its {expected:,} reservations. Run again")
        yield from stays.values()

    def _stays_after(self, cursor: int, asked: dict[str, Any]) -> dict[str, Stay]:
        """Read every page of reservations after the one whose id is `cursor`, and return them by id."""
        stays: dict[str, Stay] = {}
        while rows := self._call("GET", "/reservations", params={**asked, "afterId": cursor})["result"]:
            stays |= {stay.stay_id: stay for stay in map(self._stay, rows)}
            if cursor == (cursor := rows[-1]["id"]):
                break
        return stays

    def _stay(self, row: Any) -> Stay:
        """Convert a reservation to a `Stay`, and fetch its finance lines for the rent if they are missing."""
        status = None if row.get("isDatesUnspecified") else _STATUSES.get(row["status"])
        lines = row.get("financeField")
        if not lines and status == "confirmed" and self._finance_calls < _MOST_FINANCE_CALLS:
            self._finance_calls += 1
            try:
                lines = self._call("GET", f"/financeField/{int(row['id'])}")["result"]
            except FetchFailed as failure:
                self.gaps["rents"] = f"{failure}. Until then, a stay's rent is its total less cleaning and tax"
                if isinstance(failure, Forbidden):  # the other stays would be refused too
                    self._finance_calls = _MOST_FINANCE_CALLS
        channel = str(row.get("channelName")).lower()
        code = row.get("confirmationCode") if channel.startswith("airbnb") else None
        return Stay(
            str(row["id"]),
            str(row["listingMapId"]),
            status,
            day_of(row.get("arrivalDate")),
            day_of(row.get("departureDate")),
            moment_of(row.get("reservationDate")),
            moment_of(row.get("cancellationDate")),
            _rent(row, lines or []) if lines or status == "confirmed" else None,
            currency_code(row.get("currency")),
            text(row.get("channelReservationId") if channel == "bookingcom" else code),
            channel=channel_of(channel) if channel != "direct" else None,  # a stay entered by hand has no mark-up
        )

    def _days(self, listing: RemoteListing, first: date, end: date) -> Calendar:
        asked, days = {"startDate": str(first), "endDate": str(end)}, {}
        for row in self._call("GET", f"{_listing_url_path(listing)}/calendar", params=asked)["result"]:
            status, left, units = row.get("status"), number(row.get("availableUnitsToSell")), listing.rooms
            if left is None:
                closed = units * (row.get("isAvailable") == 0 or status not in (_OPEN, None))
            else:
                units = whole(row.get("countAvailableUnits")) or units
                closed = min(max(units - int(left), 0), units)
            price, min_stay = positive(row.get("price")), whole(row.get("minimumStay"))
            days[date.fromisoformat(row["date"][:10])] = Day(price, min_stay, closed, status in _BLOCKED, units=units)
        return days

    def _write(self, changes: Changes) -> Mapping[RemoteListing, FetchFailed]:
        """Send one listing's prices and minimum stays. A refusal raises `FetchFailed`."""
        ((listing, nights),) = changes.items()
        intervals = [
            {"startDate": str(change.night), "endDate": str(change.night)}
            | ({"price": change.price} if change.price else {})
            | ({"minimumStay": change.min_stay} if change.min_stay else {})
            for change in nights
        ]
        self._call("PUT", f"{_listing_url_path(listing)}/calendarIntervals", json=intervals)
        return {}

    def _renew(self, tokens: dict[str, Any]) -> tuple[str, float | None]:
        """Exchange the API key for an access token, and return the token and its life in seconds.

        With no account id, the key itself is the token.
        """
        account, key = self.connection.account_id, self.secret
        if account is None and key.partition(":")[0].isdecimal() and ":" in key:
            account, _, key = key.partition(":")
        if account is None:
            return self.secret, None
        self._secrets.add(key)
        form = {"grant_type": "client_credentials", "client_id": account, "client_secret": key, "scope": "general"}
        body = self._successful(self._send("POST", "/accessTokens", {}, data=form))
        clock.sleep(_TOKEN_DELAY)
        if "access" in tokens:
            probe = self._send("GET", "/listings", self._authorization(body["access_token"]), params={"limit": 1})
            tokens["refused_until"] = clock.seconds() + _DAY if probe.status == httpx.codes.FORBIDDEN else 0
        return body["access_token"], positive(body.get("expires_in"))

    def _has_expired(self, reply: Reply, token: str) -> bool:
        """Say whether a 401 or 403 reply means that the access token has expired, and not that a right is missing.

        It tells them apart by a call that every token may make. A token lasts for months, so one that has never worked
        is replaced at most once a day.
        """
        if reply.status not in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN) or token == self.secret:
            return False
        if self._send("GET", "/listings", self._authorization(token), params={"limit": 1}).status != reply.status:
            return False
        return clock.seconds() > read_record(self._tokens).get("refused_until", 0)

    def _error_text(self, reply: Reply) -> str | None:
        body = reply.body if isinstance(reply.body, dict) else {}
        if body.get("status") != "fail" and reply.status < 300:
            return None
        said = (body.get(key) for key in ("message", "result", "error_description", "error"))
        return next((words for words in said if isinstance(words, str) and words), "it gave no reason")


def _parse_listing(row: Any) -> RemoteListing:
    archived = row.get("specialStatus") == "archived"
    markups = (
        (str(channel_of(name.removesuffix("Markup"))), round(n - 1 if n <= _LARGEST_FACTOR else n / 100, 6))
        for name, value in row.items()
        if name.endswith("Markup") and (n := positive(value))
    )
    return RemoteListing(
        str(row["id"]),
        text(row.get("name")) or str(row["id"]),
        currency_code(row.get("currencyCode")),
        rooms=len(row.get("listingUnits") or []) or 1,
        price=positive(row.get("price")),
        bedrooms=number(row.get("bedroomsNumber")),
        accommodates=positive(row.get("personCapacity")),
        country=text(row.get("countryCode")),
        timezone=text(row.get("timeZoneName")),
        latitude=number(row.get("lat")),
        longitude=number(row.get("lng")),
        listed=not archived,
        read_only="it is archived in Hostaway, so its calendar takes no write" if archived else None,
        markups=tuple(markups),
    )


def _rent(stay: Any, lines: list[Any]) -> float | None:
    """Return the base rate less its discounts, whose sign is not documented, or else the total less fees and taxes."""
    lines = [line for line in lines if not line.get("isDeleted")]

    def named(name: str) -> list[float]:
        return [number(line.get("total")) or 0 for line in lines if str(line.get("name")).lower() == name]

    def included(*kinds: str) -> float:
        own = (line for line in lines if line.get("type") in kinds and line.get("isIncludedInTotalPrice") != 0)
        return sum(abs(number(line.get("total")) or 0) for line in own)

    if base := named("baserate"):
        return max(sum(base) - included("discount"), 0)
    total = sum(named("totalpricefromchannel")) or number(stay.get("totalPrice")) or 0
    fees = included("fee") or number(stay.get("cleaningFee")) or 0
    return positive(total - fees - (included("tax") or number(stay.get("taxAmount")) or 0))


def _listing_url_path(listing: RemoteListing) -> str:
    return f"/listings/{quote(listing.remote_id, safe='')}"
