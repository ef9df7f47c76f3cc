import re

import pandas as pd
import pytest

from nightrate.infra.settings import from_keywords
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.models.rules.checks import rule_findings, unmatched
from tests.logs import day, flat
from tests.models.rules.builders import above


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"precent": 5}, "Did you mean percent"),
        ({"from": "13-01", "to": "04-30", "percent": 5}, "not a day"),
        ({"from": "10-01", "percent": 5}, "from and to"),
        ({"from": "2026-02-01", "to": "2026-01-01", "percent": 5}, "Swap"),
        ({"weekdays": ["freitag"], "percent": 5}, "not a weekday"),
        ({"percent": -100}, "percent is wrong"),
        ({"auto_approve": True}, "should be a number"),
        ({}, "nothing is set"),
        ({"above": "a"}, "needs properties"),
        ({"above_by": 5, "properties": "a"}, "needs above"),
        ({"above": "a", "properties": "a"}, "above itself"),
    ],
)
def test_a_wrong_rule_is_named(mistake, words):
    with pytest.raises(UsageError, match=f"in the rule 'Mine', .*{words}"):
        from_keywords(PricingConfig, {"rules": [{"percent": 1}, {"name": "Mine", **mistake}]})


def test_a_rule_for_an_unknown_property_is_reported():
    rules = PricingConfig(rules=[{"properties": ["a", 17], "percent": 1}, {"clusters": "x", "percent": 1}]).rules
    (finding,) = unmatched(rules, pd.DataFrame([flat()]))
    assert "Rule 1 (Your rule) names '17'" in finding.message


def reported(*rules):
    properties = pd.DataFrame([flat("a"), flat("b", min_price=50), flat("c", cluster_id="y", currency="USD")])
    found = rule_findings(PricingConfig(rules=rules).rules, properties, day(0), 365)
    return [f"{finding.code}: {finding.message}" for finding in found]


SUMMER = {"from": "06-01", "to": "08-31"}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ([{"percent": 5}, {"percent": 9}], r"never_wins: Rule 1 .* wins on no night, because rule 2 wins"),
        ([{"from": "07-01", "to": "07-14", "percent": 9}, {**SUMMER, "percent": 5}], "Rule 1 .* rule 2 wins"),
        ([{"percent": 5, "min_stay": 2}, {"min_stay": 3}], "Rule 1 .* sets the min_stay of no night"),
        ([{"clusters": "x", "percent": 1}, {"properties": ["a", "b"], "percent": 2}], "Rule 1 .* rule 2 wins"),
        ([{"from": "2024-07-01", "to": "2024-07-03", "percent": 9}], "never_wins: .* on its dates"),
        ([{"from": "2025-07-01", "to": "2025-07-02", "weekdays": "sat", "percent": 9}], "on its dates"),
        ([{"beyond_days": 364, "percent": 9}], "only 365 nights are priced"),
        ([{"properties": "gone", "percent": 9}], "unmatched: .* 'gone'"),
        ([above("a", "gone")], "unmatched: .* 'gone'"),
        ([above("a", "c")], "never_wins: .* currency differs"),
        ([{"min_price": 30}], r"overruled: .* min_price 30, which the min_price of 'b' \(50\) overrules.* Lower"),
        ([{"properties": "a", "max_price": 1500}], r"the max_price of 'a' \(999\) overrules.* Raise"),
        ([{"properties": "a", "min_price": 1500}], r"min_price 1500, which the max_price of 'a' \(999\)"),
    ],
)
def test_a_rule_that_does_not_do_what_it_says_is_reported_once(rules, words):
    (finding,) = reported(*rules)
    assert re.search(words, finding)


def test_rules_in_a_circle_are_reported_unless_their_dates_differ():
    assert ["circle" in finding for finding in reported(above("a", "b"), above("b", "a", **SUMMER))] == [True, True]
    assert reported(above("a", "b", **{"from": "11-01", "to": "03-31"}), above("b", "a", **SUMMER)) == []


def test_a_rule_that_waits_for_its_night_is_not_reported():
    assert not reported(
        {"within_days": 3, "percent": -20},
        {"within_days": 14, "percent": -10},
        {"within_days": 0, "from": "12-31", "to": "12-31", "percent": 0},
        {"gap_nights": 1, "percent": -5},
        {"from": "2027-07-09", "to": "2027-07-11", "percent": 40},
        {"min_price": 30},
        {"properties": "b", "min_price": 60},
    )
