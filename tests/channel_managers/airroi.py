"""A stand-in for AirROI, which counts what it would bill."""

from datetime import timedelta

from nightrate.infra.system import clock
from tests.channel_managers.stand_in import SECRET, Answer, StandIn


class AirRoi(StandIn):
    rate = (1000, 1)

    def __init__(self):
        super().__init__()
        self.place = {"country": "Portugal", "region": "Lisbon", "locality": "Lisbon", "district": None}
        # The fill rate is not booked over booked plus available, as in the data that an integrator kept.
        self.night = {"booked_count": 25, "available_count": 75, "fill_rate": 0.3}
        self.night |= {"booked_rate_avg": 100.0, "available_rate_avg": 140.0}

    def settings(self):
        return {"source": "airroi", "api_key": SECRET, "base_url": self.url}

    @property
    def calls(self):
        return [request.path.rpartition("/")[2] for request, _ in self.exchanges]

    def answer(self, request):
        if request.headers.get("X-API-KEY") != SECRET:
            return Answer(403, {"message": "Forbidden"})
        if (request.method, request.path) == ("GET", "/markets/lookup") and request.get("lat") and request.get("lng"):
            return Answer(200, {"full_name": "Lisbon, Portugal", **self.place})
        if (request.method, request.path) != ("POST", "/markets/metrics/future/pacing"):
            return Answer(404)
        if request.body["market"] != {name: value for name, value in self.place.items() if value}:
            return Answer(400)
        nights = (clock.now().date() + timedelta(days=number) for number in range(342))
        return Answer(200, {"results": [{"date": str(night), **self.night} for night in nights]})
