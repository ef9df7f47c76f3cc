"""Hostaway: tokens that need a second and expire with 403, a cursor over rows that move, and failures with 200."""

from datetime import date

from nightrate.infra.system import clock
from tests.channel_managers.stand_in import GUEST, SECRET, Answer, StandIn, days

ACCOUNT = 4711
CHANNELS = {"airbnb": "airbnbOfficial", "vrbo": "homeaway"}
MARKUPS = {"airbnb": "airbnbOfficialListingMarkup", "vrbo": "homeawayApiMarkup"}
STATES = {"confirmed": "new", "cancelled": "cancelled", "request": "pending"}


def success(result, **more):
    return Answer(200, {"status": "success", "result": result, **more})


def failure(status, words, **headers):
    return Answer(status, {"status": "fail", "result": words}, headers)


class Hostaway(StandIn):
    system, rate = "hostaway", (15, 10)
    may_read_finances = True

    def settings(self):
        return {**super().settings(), "account_id": ACCOUNT}

    def too_many(self, wait):
        return failure(429, "Too many requests", **{"X-RateLimit-Retry-After": int(clock.seconds() + wait) + 1})

    def answer(self, request):
        if request.path == "/accessTokens":
            form = {"grant_type": "client_credentials", "client_id": str(ACCOUNT), "client_secret": SECRET}
            if request.body != {name: [value] for name, value in (form | {"scope": "general"}).items()}:
                return Answer(401, {"error": "invalid_client", "message": "Client authentication failed"})
            return Answer(200, {"access_token": self.issue_token(), "expires_in": self.token_life})
        if not 1 <= self.token_age(request.headers.get("Authorization", "").removeprefix("Bearer ")) <= self.token_life:
            return failure(403, "The resource owner or authorization server denied the request.")
        size = min(int(request.get("limit", 100)), self.page_size)
        match request.method, request.path.split("/")[1:]:
            case "GET", ["listings"]:
                units = self.units[int(request.get("offset", 0)) :][:size]
                return success([*map(self.listing, units)], count=len(self.units), limit=size)
            case "GET", ["reservations"]:
                return self.reservations(request, size)
            case "GET", ["financeField", number]:
                if not self.may_read_finances:
                    return failure(403, "You do not have permission to view financial data")
                return success(self.lines(self.bookings[int(number) - 1]))
            case "GET", ["listings", remote_id, "calendar"]:
                return self.calendar(request, self.unit(remote_id))
            case "PUT", ["listings", remote_id, "calendarIntervals"]:
                return self.update(request.body, self.unit(remote_id))
        return failure(404, "Not found")

    def listing(self, unit):
        return {
            **{"id": unit.number, "name": unit.name, "currencyCode": unit.currency, "timeZoneName": "Europe/Lisbon"},
            **{"price": 100, "minNights": 2, "specialStatus": "archived" if unit.read_only else None},
            **{
                name: 1 + unit.markups[channel] if channel in unit.markups else None
                for channel, name in MARKUPS.items()
            },
        }

    def reservations(self, request, size):
        since = date.fromisoformat(request.get("latestActivityStart", "2000-01-01"))
        rows = [booking for booking in self.bookings if booking.modified_at.date() >= since]
        rows.sort(key=lambda booking: (booking.modified_at, booking.number), reverse=True)
        numbers = [str(booking.number) for booking in rows]
        start = numbers.index(request.get("afterId")) + 1 if request.get("afterId") in numbers else 0
        return success([self.reservation(booking, request) for booking in rows[start:][:size]], count=len(rows))

    def lines(self, booking):
        return booking.extras.get("financeField") or [
            {"name": "baseRate", "type": "price", "value": 1, "total": 999, "isDeleted": 1},
            {"name": "baseRate", "type": "price", "value": 1, "total": booking.rent, "isDeleted": 0},
            {"name": "cleaningFee", "type": "fee", "value": 40, "total": 40, "isDeleted": 0},
        ]

    def reservation(self, booking, request):
        inline = (
            self.may_read_finances and request.get("includeResources") == "1" and booking.number != 2
        )  # one must be asked for
        return {
            **{"id": booking.number, "listingMapId": booking.unit.number, "status": STATES[booking.status]},
            **{"arrivalDate": str(booking.check_in), "departureDate": str(booking.check_out), "guestName": GUEST},
            **{
                "channelName": CHANNELS[booking.channel],
                "confirmationCode": booking.code,
                "currency": booking.currency,
            },
            "reservationDate": f"{booking.booked_at:%Y-%m-%d %H:%M:%S}",
            "cancellationDate": booking.cancelled_at and f"{booking.cancelled_at:%Y-%m-%d %H:%M:%S}",
            "totalPrice": booking.rent + 40,
            "cleaningFee": 40,
            "financeField": self.lines(booking) if inline else [],
        }

    def calendar(self, request, unit):
        sold, rows = self.sold(unit), []
        for day in days(request.day("startDate"), request.day("endDate"))[:-1]:  # the harsher reading of the end
            night = unit.night(day)
            status = "reserved" if day in sold else "blocked" if night.blocked else "available"
            state = {"status": status, "isAvailable": int(status == "available"), "availableUnitsToSell": None}
            rows.append({"date": str(day), "price": night.price, "minimumStay": night.min_stay, **state})
        return success(rows)

    def update(self, intervals, unit):
        if unit.read_only or len(intervals) > 200:
            return failure(200, "The listing is archived" if unit.read_only else "Too many intervals")
        names = {"price": "price", "minimumStay": "min_stay"}
        for interval in intervals:
            fields = {names[name]: value for name, value in interval.items() if not name.endswith("Date")}
            for day in days(date.fromisoformat(interval["startDate"]), date.fromisoformat(interval["endDate"])):
                self.write(unit, day, **fields)
        return Answer(200)

    def refusal(self, request, words):
        return failure(200, words)
