import pytest

from nightrate.expectations.inputs import check_inputs
from nightrate.models.core.config import PricingConfig
from tests.logs import day
from tests.scraped_street import calendar, home, listing, town

pytestmark = pytest.mark.slow

STREET = [listing(n, on=-30, price=100) for n in range(3)]


def checked(tables, as_of=0, **config):
    result = check_inputs(tables, day(as_of), config=PricingConfig(**config))
    return result.tables, {finding.code: finding.message for finding in result.findings if finding.code != "no_history"}


def test_a_new_flat_with_a_towns_scrape_raises_no_finding():
    reviews = [{"property_id": name, "date": day(-40), "text": "Fine"} for name in "01"]
    calendars = [calendar(n, price, on=-30, nights=5) for n, price in enumerate([100, 100, 9000])]
    tables, findings = checked(town([home(listing_id="0", country="US")], STREET, calendars, reviews=reviews))
    assert findings == {}
    assert tables["reviews"]["property_id"].tolist() == ["a", "1"]


def test_listings_prices_are_enough_to_start_and_an_old_scrape_is_stale():
    _, findings = checked(town([home()], STREET, [calendar(0, None, on=-30, nights=5)]), as_of=100)
    assert list(findings) == ["stale_market"]
    assert "130 days ago" in findings["stale_market"]


def test_a_property_out_of_reach_and_a_mistyped_pin_are_noted():
    _, findings = checked(town([home(), home("b", km=99)], STREET), pin_competitors=["a:1", "77"])
    assert "1 of 2 properties, such as b" in findings["no_competitors"]
    assert "property: 77" in findings["unknown_competitor"]


def test_an_implausible_trait_or_country_counts_as_empty():
    tables, findings = checked(town([home(country="Atlantis")], [*STREET, listing(9, on=-30, price=-5)]))
    assert list(findings) == ["implausible_value"]
    assert (tables["listings"]["price"].count(), tables["properties"]["country"].count()) == (3, 0)
