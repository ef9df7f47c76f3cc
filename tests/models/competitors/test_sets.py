import pytest

from nightrate.models.competitors.sets import competitor_sets
from nightrate.models.core.config import PricingConfig
from tests.logs import day, flat
from tests.scraped_street import home, listing, town

STREET = [listing(n, km=n / 10) for n in range(1, 7)]
SIX = set("123456")


def sets(homes, listings, **config):
    tables = town(homes, listings)
    return competitor_sets(tables["properties"], tables["listings"], PricingConfig(**config))


def members(homes, listings, of="a", **config):
    found = sets(homes, listings, **config)
    return set(found.loc[found["property_id"] == of, "listing_id"])


def test_the_nearest_listings_are_chosen_with_their_distance():
    found = sets([home()], STREET, competitor_set_size=2)
    assert found["listing_id"].tolist() == ["1", "2"]
    assert found["distance_km"].tolist() == pytest.approx([0.1, 0.2], abs=1e-4)


@pytest.mark.parametrize(
    "traits",
    [
        {"room_type": "Private room"},
        {"bedrooms": 4},
        {"km": 8},
        {"minimum_nights": 30},
        {"availability_365": 0},
        {"last_review": day(-800)},
        {"on": -100},
    ],
)
def test_an_unlike_or_inactive_listing_is_left_out(traits):
    assert members([home()], [*STREET, listing("odd", **traits)]) == SIX


def test_a_room_competes_with_rooms():
    rooms = [listing(f"room{n}", km=1, room_type="Private room") for n in range(5)]
    assert members([home(room_type="private_room")], [*STREET, *rooms]) == {f"room{n}" for n in range(5)}


def test_no_listing_of_the_portfolio_is_a_competitor_even_if_pinned():
    homes = [home(listing_id="1"), home("b", listing_id="2")]
    assert members(homes, STREET, pin_competitors=[1]) == set("3456")


def test_a_pin_or_a_drop_can_name_one_property():
    homes, listings = [home(), home("b")], [*STREET, listing("far", km=40, minimum_nights=30)]
    config = {"competitor_set_size": 2, "pin_competitors": ["a:far"], "drop_competitors": ["a: 2", 1]}
    assert members(homes, listings, **config) == {"3", "4", "far"}
    assert members(homes, listings, of="b", **config) == {"2", "3"}


def test_another_towns_scrape_gives_no_competitors():
    assert members([home(km=200)], STREET) == set()


def test_an_older_scrape_of_another_town_still_counts():
    elsewhere = [listing(f"e{n}", km=300, on=-60) for n in range(3)]
    assert members([home(km=300)], [*STREET, *elsewhere]) == {"e0", "e1", "e2"}


def test_a_property_without_a_place_takes_its_own_listings_or_its_clusters():
    assert members([flat(listing_id="6")], STREET, competitor_set_size=1) == {"5"}
    assert members([flat(), home("b", km=0.3)], STREET, competitor_set_size=1) == {"3"}


def test_without_any_place_type_and_size_choose():
    assert members([flat(bedrooms=1)], [*STREET, listing("villa", bedrooms=5)]) == SIX


def test_without_a_place_a_scrape_is_not_taken_for_two_currencies():
    assert sets([flat(), flat("b", cluster_id="y", currency="JPY")], STREET).empty


def test_a_listing_with_a_cluster_competes_only_there():
    homes, listings = [home(), home("b", cluster_id="y")], [*STREET, listing("ours", cluster_id="y")]
    assert (members(homes, listings), members(homes, listings, of="b")) == (SIX, {*SIX, "ours"})
