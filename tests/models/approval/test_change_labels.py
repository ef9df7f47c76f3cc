import json

import numpy as np
import pandas as pd
import pytest

from nightrate.models.approval.change_labels import FACTORS, change_labels

SIGNALS = [name for name in FACTORS if name.startswith("signal_")]


def priced(rules=(), **factors):
    row = dict.fromkeys(FACTORS, 1.0) | {"market_rate": 100.0, "limited_price": np.nan, "beyond_feed": 0.0}
    row |= {"demand_factor": np.nan}
    row |= {"bound_by": None, "demand_reason": None, **factors, "adjustments": json.dumps(rules) if rules else None}
    row["day_signal"] = np.prod([row[name] for name in SIGNALS])
    price = row["market_rate"] * row["anchor"] * row["day_signal"] * row["arm"]
    price *= np.prod([1 + percent / 100 for _, percent in rules])
    return pd.DataFrame([row | {"price": factors.get("limited_price", price)}])


@pytest.mark.parametrize(
    ("old", "new", "label"),
    [
        ({"arm": 0.7}, {"arm": 0.85}, "Trying a higher price"),
        ({"signal_occupancy": 1.4}, {"signal_occupancy": 1.2}, "Quieter market"),
        ({"signal_occupancy": 1.4}, {"signal_occupancy": 1.5, "market_rate": 80}, "Market rate is down"),
        ({}, {"signal_occupancy": 0.8, "beyond_feed": 1}, "Quieter night expected"),
        ({}, {"market_rate": 120, "beyond_feed": 1}, "Usual rate is up"),
        ({}, {"market_rate": 130, "demand_factor": 1.3, "demand_reason": "Easter"}, "Easter"),
        ({}, {"arm": 1.1, "demand_factor": 1.3, "demand_reason": "Easter"}, "Trying a higher price"),
        ({}, {"arm": 1.3, "demand_reason": "Thanksgiving"}, "Thanksgiving"),
        ({"arm": 1.5}, {"arm": 1.3, "demand_reason": "Thanksgiving"}, "Trying a lower price"),
        ({"arm": 1.2}, {"arm": 0.97, "demand_reason": "Trying a nearby price"}, "Trying a lower price"),
        ({}, {"signal_gap": 0.8}, "Gap night"),
        ({"signal_gap": 0.8}, {}, "No longer a gap"),
        ({"rules": [["Weekday", 50]]}, {"rules": [["Weekday", 50], ["Event: Fair", 20]]}, "Event: Fair"),
        ({"rules": [["Event: Fair", 20]]}, {}, "Event: Fair no longer applies"),
        ({}, {"limited_price": 80, "bound_by": "Maximum price"}, "Maximum price"),
        ({"limited_price": 70}, {"limited_price": 85, "bound_by": "Maximum price"}, "A limit has eased"),
        ({}, {}, ""),
    ],
)
def test_a_label_names_what_moved_the_price_this_way(old, new, label):
    before = priced(**old)
    assert change_labels(priced(**new), before, before["price"]).tolist() == [label]


@pytest.mark.parametrize(
    ("standing", "label"), [(60.0, "Listed below the going rate"), (100.0, "Trying a lower price")]
)
def test_a_price_with_no_recommendation_behind_it_starts_from_the_going_rate(standing, label):
    nothing = priced().iloc[:0].reindex([0])
    assert change_labels(priced(arm=0.8), nothing, pd.Series([standing])).tolist() == [label]
