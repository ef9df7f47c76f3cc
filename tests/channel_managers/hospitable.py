"""Hospitable: pages by number with plain links, minor units, and writes that are only accepted."""

from datetime import date, timedelta

from nightrate.infra.system import clock
from tests.channel_managers.stand_in import GUEST, SECRET, Answer, StandIn, days

NO_FEE = {"type": "fixed", "value": {"amount": 0, "formatted": "0"}}
TERMS = {
    "booking_policies": {
        "cancellation": [],
        "payment_terms": {"status": "manual", "description": [], "grace_period": ""},
    },
    "security_deposits": [],
    "occupancy_based_rules": {"guests_included": 4, "extra_guest_fee": NO_FEE, "pet_fee": None},
}
STATES = {"confirmed": "accepted", "cancelled": "cancelled", "request": "request"}


def failure(status, words, **headers):
    return Answer(status, {"status_code": str(status) if status == 422 else status, "reason_phrase": words}, headers)


class Hospitable(StandIn):
    system, rate = "hospitable", (1000, 60)
    scale, notice = 100, 0  # minor units to the unit; the coming nights that a notice period closes

    def remote_id(self, unit):
        return f"00000000-0000-4000-8000-{unit.number:012}"

    def too_many(self, wait):
        return failure(429, "Too Many Attempts.", **{"Retry-After": int(wait) + 1})

    def answer(self, request):
        if request.headers.get("Authorization") != f"Bearer {SECRET}":
            return failure(401, "Unauthenticated.")
        match request.method, request.path.split("/")[1:]:
            case "GET", ["properties"]:
                return self.page(request, self.units, lambda unit: self.listing(unit, request.get("include", "")))
            case "GET", ["reservations"]:
                return self.reservations(request)
            case "GET", ["properties", remote_id, "calendar"]:
                return self.calendar(request, self.unit(remote_id))
            case "PUT", ["properties", remote_id, "calendar"]:
                return self.update(request.body["dates"], self.unit(remote_id))
        return failure(404, "Not found")

    def page(self, request, rows, spell):
        page, size = int(request.get("page", 1)), min(int(request.get("per_page", 10)), self.page_size)
        meta = {"current_page": page, "last_page": max(-(-len(rows) // size), 1), "per_page": size, "total": len(rows)}
        links = {"next": f"{self.url}/exposed?page={page + 1}"}
        return Answer(200, {"data": [*map(spell, rows[(page - 1) * size : page * size])], "meta": meta, "links": links})

    def money(self, amount):
        return {"amount": round(amount * self.scale), "formatted": f"¤{amount:,.{2 if self.scale == 100 else 0}f}"}

    def listing(self, unit, include=""):
        markups = [{"platform": name, "type": "percent", "value": 100 * share} for name, share in unit.markups.items()]
        address = dict.fromkeys(("number", "street", "city", "state", "postcode", "display"), "x")
        return {
            **dict.fromkeys(("picture", "description", "summary", "property_type", "room_type"), "x"),
            **{part: [] for part in ("amenities", "room_details", "listings", "tags")},
            **{"id": self.remote_id(unit), "name": unit.name, "public_name": unit.name, "currency": unit.currency},
            **{"timezone": "+0000", "listed": unit.listed, "check-in": "15:00", "check-out": "11:00"},
            "address": {**address, "country": "PT", "coordinates": {"latitude": 38.71, "longitude": -9.14}},
            "capacity": {"max": 4, "bedrooms": 2},
            "house_rules": dict.fromkeys(("pets_allowed", "smoking_allowed", "events_allowed"), False),
            "calendar_restricted": unit.read_only,
            **({"bookings": {**TERMS, "listing_markups": markups}} if "bookings" in include else {}),
        }

    def reservations(self, request):
        if "properties[]" not in request.query:
            return failure(400, "The properties field is required.")
        today = clock.now().date()
        first = request.day("start_date") if request.get("start_date") else today
        last = request.day("end_date") if request.get("end_date") else today + timedelta(14)
        dated = "check_out" if request.get("date_query") == "checkout" else "check_in"
        found = [
            booking
            for booking in self.bookings
            if booking.unit.listed
            and self.remote_id(booking.unit) in request.query["properties[]"]
            and first < getattr(booking, dated) < last
        ]
        return self.page(request, found, lambda booking: self.reservation(booking, request.get("include", "")))

    def reservation(self, booking, include):
        state = {"category": STATES[booking.status], "sub_category": "request to book"}
        history = [{**state, "changed_at": (booking.cancelled_at or booking.booked_at).isoformat()}]
        arrival, departure = (f"{day}T00:00:00+01:00" for day in (booking.check_in, booking.check_out))
        host = {
            **{part: [] for part in ("host_fees", "adjustments", "taxes")},
            "accommodation": self.money(booking.rent + 10),
            "discounts": [self.money(-10)],
            "guest_fees": [{**self.money(40), "label": "Cleaning Fee"}],
        }
        return {
            **dict.fromkeys(("id", "conversation_id"), f"11111111-0000-4000-8000-{booking.number:012}"),
            **{
                "platform": booking.channel.replace("vrbo", "homeaway"),
                "platform_id": booking.code,
                "status": "booking",
                "status_history": history,
            },
            **dict.fromkeys(("booking_date", "last_message_at"), booking.booked_at.isoformat()),
            **{"arrival_date": arrival, "departure_date": departure, "check_in": arrival, "check_out": departure},
            "nights": (booking.check_out - booking.check_in).days,
            "reservation_status": {"current": state, "history": history},
            "guests": dict.fromkeys(("total", "adult_count", "child_count", "infant_count", "pet_count"), 1),
            "guest": {"first_name": GUEST},
            "stay_type": "guest_stay",
            **booking.extras,
            **({"financials": {"host": host, "currency": booking.currency}} if "financials" in include else {}),
            **({"properties": [self.listing(booking.unit)]} if "properties" in include else {}),
        }

    def calendar(self, request, unit):
        sold, open_from, rows = self.sold(unit), clock.now().date() + timedelta(self.notice), []
        for day in days(request.day("start_date"), request.day("end_date"))[:-1]:  # the harsher reading of the end
            night = unit.night(day)
            reason = "RESERVED" if day in sold else "BLOCKED" if night.blocked or day < open_from else "AVAILABLE"
            source = "USER" if night.blocked else None
            status = {"reason": reason, "source_type": source, "available": reason == "AVAILABLE"}
            price = {**self.money(night.price), "currency": unit.currency}
            rows.append({"date": str(day), "min_stay": night.min_stay, "status": status, "price": price})
        return Answer(200, {"data": {"days": rows}})

    def update(self, dates, unit):
        if unit.read_only:
            return failure(422, "This property has a channel that is calendar restricted")
        if len(dates) > 60:
            return failure(422, "At most 60 dates")
        for entry in dates:
            assert entry.keys() <= {"date", "price", "min_stay"}
            fields = {"price": entry["price"]["amount"] / self.scale} if "price" in entry else {}
            fields |= {"min_stay": entry["min_stay"]} if "min_stay" in entry else {}
            self.write(unit, date.fromisoformat(entry["date"]), **fields)
        return Answer(202, {"status": "accepted"})

    def refusal(self, request, words):
        return failure(422, words)
