"""Beds24: an invite code that works once, credits in headers, ranges of nights, and a result for each room."""

from datetime import UTC, date, datetime
from itertools import groupby

from nightrate.infra.system import clock
from tests.channel_managers.stand_in import GUEST, SECRET, Answer, StandIn, days

REFRESH = f"{SECRET}-refresh"
SPEC_HEADERS = ("X-FiveMinCreditLimit-Remaining", "X-FiveMinCreditLimit-ResetsIn", "X-RequestCost")
WIKI_HEADERS = ("x-five-min-limit-remaining", "x-five-min-limit-resets-in", "x-request-cost")


def failure(status, words):
    return Answer(status, {"success": False, "type": "error", "code": status, "error": words})


class Beds24(StandIn):
    system, rate = "beds24", (100, 300)
    invited, credit_headers, slot, price_rules = False, SPEC_HEADERS, 1, (1,)
    fixed_prices, daily_price_strategy = (), "allowLower"

    def respond(self, request):
        answer = super().respond(request)
        left, wait = self.room_in_the_rate()
        credits = dict(zip(self.credit_headers, (max(left, 0), int(wait) + 1, 1), strict=False))
        return answer._replace(headers={**answer.headers, **credits})

    def too_many(self, wait):
        return failure(429, "Credit limit exceeded")

    def answer(self, request):
        if request.path == "/authentication/setup":
            if request.headers.get("code") != SECRET or self.invited:
                return failure(400, "Invalid code")
            self.invited = True
            return Answer(200, {"token": self.issue_token(), "expiresIn": self.token_life, "refreshToken": REFRESH})
        if request.path == "/authentication/token":
            if request.headers.get("refreshToken") != REFRESH:
                return failure(400, "Token not valid")
            return Answer(200, {"token": self.issue_token(), "expiresIn": self.token_life})
        if self.token_age(request.headers.get("token")) > self.token_life:
            return failure(401, "Token not valid")
        match request.method, request.path:
            case "GET", "/properties":
                return self.page(request, self.units, lambda unit: self.listing(unit, request))
            case "GET", "/bookings":
                return self.page(request, self.matching(request), lambda booking: self.booking(booking, request))
            case "GET", "/inventory/rooms/calendar":
                return self.page(request, [*map(self.unit, request.query["roomId"])], lambda u: self.room(u, request))
            case "GET", "/inventory/fixedPrices":
                asked = [row for row in self.fixed_prices if str(row["roomId"]) in request.query["roomId"]]
                return self.page(request, asked, dict)
            case "GET", "/channels/settings":
                return self.channel_settings(int(request.get("propertyId")))
            case "POST", "/inventory/rooms/calendar":
                if request.size > 1_000_000:
                    return failure(413, "Payload too large")
                return Answer(201, [self.update(room["calendar"], self.unit(room["roomId"])) for room in request.body])
        return failure(404, "Not found")

    def page(self, request, rows, spell):
        end = int(request.get("page", 1)) * self.page_size
        data = [*map(spell, rows[end - self.page_size : end])]
        pages = {"nextPageExists": end < len(rows)}
        return Answer(200, {"success": True, "count": len(data), "pages": pages, "data": data})

    def channel_settings(self, number):
        """The spec gives Airbnb's multiplier as text in a list, and Vrbo's as a number in an object."""
        factors = {channel: 1 + share for channel, share in self.unit(number - 9000).markups.items()}
        airbnb = {"channel": "airbnb", "properties": [{"id": number, "multiplier": f"*{factors.get('airbnb', 1)}"}]}
        vrbo = {"channel": "vrbo", "properties": {"id": number, "multiplier": factors.get("vrbo", 1)}}
        return Answer(200, {"success": True, "data": [airbnb, vrbo]})

    def listing(self, unit, request):
        room = {"id": unit.number, "name": "Whole place", "qty": 1, "minStay": 2, "maxPeople": 4}
        if request.get("includePriceRules") == "true":
            room["priceRules"] = [{"id": number, "name": f"Rule {number}"} for number in self.price_rules]
        rules = {"bookingRules": {"dailyPriceStrategy": self.daily_price_strategy}}
        rooms = {"roomTypes": [room | unit.extras]} if request.get("includeAllRooms") == "true" else {}
        return {
            "id": 9000 + unit.number,
            "name": unit.name,
            "currency": unit.currency,
            "country": "PT",
            **rules,
            **rooms,
        }

    def matching(self, request):
        statuses = request.query.get("status", ["confirmed", "request"])
        since = datetime.fromisoformat(request.get("modifiedFrom", "2000-01-01")).replace(tzinfo=UTC)
        first = request.day("departureFrom") if request.get("departureFrom") else clock.now().date()
        return [b for b in self.bookings if b.status in statuses and b.modified_at > since and b.check_out > first]

    def booking(self, booking, request):
        lines = [
            {"type": "charge", "subType": 1, "qty": 1, "amount": booking.rent, "lineTotal": booking.rent},
            {"type": "charge", "subType": 15, "qty": 1, "amount": 40, "lineTotal": 40},
            {"type": "payment", "subType": 200, "qty": -1, "amount": 50, "lineTotal": -50},
        ]
        return {
            **{"id": booking.number, "roomId": booking.unit.number, "status": booking.status, "lastName": GUEST},
            **{"arrival": str(booking.check_in), "departure": str(booking.check_out), "price": booking.rent + 40},
            **{"channel": booking.channel, "apiReference": booking.code, "bookingTime": booking.booked_at.isoformat()},
            **({"cancelTime": booking.cancelled_at.isoformat()} if booking.cancelled_at else {}),
            **({"invoiceItems": lines} if request.get("includeInvoiceItems") == "true" else {}),
            **booking.extras,
        }

    def room(self, unit, request):
        sold = self.sold(unit)

        def cell(day):
            night = unit.night(day)
            fields = {
                "includePrices": {f"price{self.slot}": night.price} if night.price else {},
                "includeMinStay": {"minStay": night.min_stay},
                "includeNumAvail": {"numAvail": int(day not in sold and not night.blocked)},
                "includeOverride": {"override": "blackout" if night.blocked else "none"},
            }
            return {
                name: value for flag in fields if request.get(flag) == "true" for name, value in fields[flag].items()
            }

        runs = [
            (same, list(run)) for same, run in groupby(days(request.day("startDate"), request.day("endDate")), cell)
        ]
        ranges = [{"from": str(run[0]), "to": str(run[-1]), **same} for same, run in runs if same]
        return {"roomId": unit.number, "calendar": ranges}

    def update(self, entries, unit):
        if unit.read_only:
            return self.refused("access denied")
        names = {f"price{self.slot}": "price", "minStay": "min_stay"}
        for entry in entries:
            fields = {names[name]: value for name, value in entry.items() if name not in ("from", "to")}
            for day in days(date.fromisoformat(entry["from"]), date.fromisoformat(entry["to"])):
                self.write(unit, day, **fields)
        return {"success": True}

    def refused(self, words):
        return {"success": False, "errors": [{"action": "process calendar", "field": "price1", "message": words}]}

    def refusal(self, request, words):
        return Answer(201, [self.refused(words) for _ in request.body])
