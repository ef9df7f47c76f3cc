import pandas as pd

from nightrate.models.pricing.rules.applying import boldness
from nightrate.models.pricing.rules.coverage import Coverage
from nightrate.models.pricing.rules.rule import Rule


def test_a_rules_boldness_replaces_the_portfolios_on_its_nights():
    nights = pd.DataFrame({"property_id": ["a", "a", "b"], "night": 20_000, "lead": [3, 30, 3], "gap_nights": 0})
    coverage = Coverage([Rule(properties="a", within_days=7, boldness="bold")], nights)
    assert boldness(coverage, "cautious", nights.index).tolist() == ["bold", "cautious", "cautious"]
