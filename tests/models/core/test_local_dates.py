from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import local_dates
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import learn
from tests.logs import AS_OF, day, flat, log, stay

ZONES = {"a": "Pacific/Kiritimati", "b": "Europe/Lisbon", "c": "Pacific/Pago_Pago", "d": None, "e": "../Nowhere"}


@pytest.mark.parametrize(
    ("hour", "latest", "zone_lag"),
    [(4, "2026-01-15", {"c": 1}), (10, "2026-01-16", {"b": 1, "c": 2, "d": 1, "e": 1})],
)
def test_each_property_has_the_date_of_its_own_zone(hour, latest, zone_lag):
    properties = pd.DataFrame({"property_id": list(ZONES), "timezone": pd.array(list(ZONES.values()), dtype="str")})
    dates = local_dates(properties, datetime(2026, 1, 15, hour, 30, tzinfo=UTC), "Europe/Madrid")
    assert (dates.latest, dates.zone_lag.to_dict()) == (pd.Timestamp(latest), zone_lag)


@pytest.mark.parametrize("history", [True, False])
def test_a_property_whose_day_is_still_yesterday_is_priced_from_its_own_tonight(history):
    past = [stay(-n, flat=name) for n in range(5, 200, 3) for name in "ab"] if history else []
    tables = log([*past, stay(0, flat="b")], [flat("a", base_price=100), flat("b", base_price=100)])
    config = PricingConfig(horizon=5)

    learned = learn(tables, AS_OF, config, zone_lag=pd.Series({"b": 1}))
    prices = pipeline.price_in_slices(pipeline.warm_up(learned, config), learned.nights)

    a, b = (prices[prices["property_id"] == name] for name in "ab")
    assert (set(a["as_of"]), set(b["as_of"])) == ({day(0)}, {day(-1)})
    assert b["stay_date"].tolist() == [day(n) for n in range(-1, 4)]
    assert b["available"].tolist() == [True, False, True, True, True]
    assert learned.nights.take(np.array([1]))["gap_nights"][0] == 1
    assert prices["price"].between(60, 140).all()
    assert a["price"].tolist() == pipeline.recommend(tables, AS_OF, config)["price"][:5].tolist()
