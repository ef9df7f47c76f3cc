"""Rules by tag, occupancy and boldness, and the minimum stay that covers a stay's costs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.infra.settings import from_keywords
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.models.core.rule import Rule
from nightrate.models.rules.applying import boldness
from nightrate.models.rules.checks import rule_findings
from nightrate.models.rules.coverage import Coverage
from nightrate.models.rules.stays import least_stated_min_stay, shortest_paying_stay
from tests.logs import day, flat, log, priced, stay

pytestmark = pytest.mark.slow

FLATS = [flat("a", tags="Sea  view, pool"), flat("b", tags=["pool house", "garden"]), flat("c")]
# Of a's next 30 nights, 10 are blocked and 10 sold: half of those on sale. b has 3 sold, and c none.
STAYS = [stay(-20, 3), stay(10, 10), stay(20, 10, status="blocked"), stay(27, 6, flat="b"), stay(-9, flat="c")]
NIGHTS = pd.DataFrame({"property_id": ["a", "a", "b"], "night": 20_000, "lead": [3, 30, 3], "gap_nights": 0})


def stays_under(*rules, horizon=5):
    prices = priced(log(STAYS, FLATS), rules=rules, horizon=horizon)
    return {name: own.tolist() for name, own in prices.groupby("property_id")["min_stay"]}


def findings(*rules):
    properties = log(STAYS, FLATS)["properties"]
    return [finding.message for finding in rule_findings(PricingConfig(rules=rules).rules, properties, day(0), 365)]


def test_a_tag_covers_the_properties_that_have_it_and_wins_over_their_cluster():
    rules = {"tags": ["SEA VIEW", "pool"], "min_stay": 3}, {"clusters": "x", "min_stay": 2}
    assert stays_under(*rules, horizon=1) == {"a": [3], "b": [2], "c": [2]}
    assert findings(*rules, {"tags": "garden", "percent": 5}) == []
    assert "the tag 'sauna', which no property has" in findings({"tags": "sauna", "percent": 5})[0]


def test_the_narrowest_occupancy_step_wins_whatever_the_horizon():
    steps = [{"occupancy_below": share, "min_stay": nights} for share, nights in ((0.1, 2), (0.5, 3))]
    steps.append({"occupancy_above": 0.45, "min_stay": 4})
    assert stays_under(*steps, horizon=1) == {"a": [4], "b": [3], "c": [2]}
    assert findings(*steps) == []
    assert stays_under({"occupancy_below": 0.1, "occupancy_days": 3, "min_stay": 2})["a"] == [2, 2, 2, 1, 1]


def test_an_occupancy_step_multiplies_with_a_last_minute_step():
    rules = {"occupancy_below": 0.2, "percent": -50}, {"within_days": 3, "percent": -20}
    prices = priced(log(STAYS, FLATS), rules=rules, horizon=31).query("property_id == 'c'")
    assert prices["rule_effect"].iloc[[0, 29, 30]].tolist() == pytest.approx([0.4, 0.5, np.nan], nan_ok=True)


def test_a_cover_does_not_make_the_ordinary_auto_approval_idle():
    assert findings({"auto_approve": 5}, {"auto_approve": 25, "away_until": "2025-06-14"}) == []


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"occupancy_below": 40, "percent": -5}, "Write 40% as 0.4"),
        ({"occupancy_days": 7, "percent": -5}, "needs occupancy_below"),
        ({"occupancy_below": 0.3, "occupancy_above": 0.6, "percent": 5}, "never applies"),
        ({"away_until": "2025-06-14", "percent": 5}, "needs auto_approve"),
        ({"tags": [" "], "percent": 5}, "tags is empty"),
        ({"boldness": "brave"}, "'cautious', 'balanced' or 'bold'"),
    ],
)
def test_a_mistaken_rule_is_explained(rule, words):
    with pytest.raises(UsageError, match=words):
        from_keywords(PricingConfig, {"rules": [rule]})


def test_a_rules_boldness_replaces_the_portfolios_on_its_nights():
    coverage = Coverage([Rule(properties="a", within_days=7, boldness="bold")], NIGHTS)
    assert boldness(coverage, "cautious", NIGHTS.index).tolist() == ["bold", "cautious", "cautious"]


def test_the_least_stated_minimum_stay_allows_for_any_occupancy():
    rules = Rule(min_stay=3), Rule(occupancy_below=0.3, min_stay=1)
    assert least_stated_min_stay(rules, NIGHTS).tolist() == [1, 3, 1]


def test_a_stay_that_would_lose_money_is_not_offered_even_in_a_gap_unless_a_rule_says_so():
    costly = flat(min_price=42, max_price=42, cost_per_night=15, cost_per_stay=29)
    tables = log([stay(-20, 3, rate=42), stay(0, rate=42), stay(2, rate=42)], [costly])
    assert priced(tables, horizon=4)["min_stay"].tolist() == [2] * 4
    assert priced(tables, horizon=4, rules=[{"min_stay": 3}])["min_stay"].tolist() == [3, 2, 3, 3]
    assert priced(tables, horizon=4, rules=[{"min_stay": 1}])["min_stay"].tolist() == [1] * 4


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.integers(40, 200), st.integers(0, 30), st.integers(-20, 120))
def test_the_shortest_paying_stay_is_the_first_with_something_left(price, per_night, per_stay):
    first = next(nights for nights in range(1, 20) if nights * (price - per_night) > per_stay)
    assert shortest_paying_stay(*np.array([[price], [per_night], [per_stay]], float)) == [first]
