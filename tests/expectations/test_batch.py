import numpy as np
import pandas as pd
import pytest

from nightrate.expectations.batch import audit_batch
from nightrate.models.core.findings import Effect
from tests.expectations.inboxes import AS_OF, portfolio


def batch(**second_night):
    nights = pd.MultiIndex.from_product(
        [["p0", "p1"], pd.date_range(AS_OF, periods=5)], names=["property_id", "stay_date"]
    )
    rows = nights.to_frame(index=False).assign(
        currency="EUR", price=50.0, market_rate=50.0, anchor=1.0, day_signal=1.0, arm=1.0, status="approved"
    )
    for column, value in second_night.items():
        rows.loc[1, column] = value
    return rows


def audit(prices, in_force=None):
    in_force = batch().head(0) if in_force is None else in_force
    return audit_batch(prices, portfolio()["properties"], in_force, as_of=AS_OF, horizon=5, max_jump=3)


def test_a_batch_on_its_limits_passes():
    assert audit(batch(price=150), batch()) == audit(batch(price=400)) == audit(batch(price=40)) == []


@pytest.mark.parametrize(
    ("prices", "in_force", "code", "words"),
    [
        (batch().drop(1), None, "batch_nights", "2026-03-02 has 0 prices"),
        (batch().iloc[[1, *range(10)]], None, "batch_nights", "2026-03-02 has 2 prices"),
        (batch().tail(5), None, "batch_nights", "5 nights"),
        (batch(stay_date=pd.Timestamp("2026-02-01")), None, "batch_nights", "2026-02-01 has 1"),
        (batch(price=np.nan), None, "batch_not_positive", "price on 2026-03-02 is empty"),
        (batch(anchor=np.inf), None, "batch_not_positive", "anchor on 2026-03-02 is inf"),
        (batch(arm=0), None, "batch_not_positive", "arm on 2026-03-02 is 0"),
        (batch(price=39.99), None, "batch_out_of_bounds", "2026-03-02 is 39.99"),
        (batch(price=401), None, "batch_out_of_bounds", "2026-03-02 is 401"),
        (batch(currency="USD"), None, "batch_currency", "USD, not EUR"),
        (batch(price=151), batch(), "batch_jump", "2026-03-02 is 151 against 50"),
        (batch(), batch(price=151), "batch_jump", "max_jump"),
    ],
)
def test_a_bad_night_holds_back_only_its_property(prices, in_force, code, words):
    (finding,) = audit(prices.sample(frac=1, random_state=0), in_force)
    assert (finding.code, finding.effect, finding.property_id) == (code, Effect.HELD_BACK, "p0")
    assert words in finding.message


@pytest.mark.parametrize(
    "cells", [{"status": "overridden"}, {"currency": "USD"}, {"price": 900}, {"property_id": "gone"}]
)
def test_a_price_in_force_that_is_not_comparable_is_no_jump(cells):
    assert audit(batch(), batch(**{"price": 300} | cells)) == []


def test_an_empty_batch_and_an_unlisted_property_are_caught():
    assert [finding.property_id for finding in audit(batch().head(0))] == ["p0", "p1"]
    assert [finding.property_id for finding in audit(batch(property_id="stray"))] == ["p0", "stray"]


def test_a_jump_that_a_rule_makes_or_ends_holds_nothing_back():
    festival = batch(price=200, rule_effect=4.0)
    assert audit(festival, batch()) == audit(batch(), festival) == []
    assert [finding.code for finding in audit(batch(price=200, rule_effect=1.1), batch())] == ["batch_jump"]
