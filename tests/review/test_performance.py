import numpy as np
import pytest
from fastapi.testclient import TestClient

from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from nightrate.models.core.config import PricingConfig
from nightrate.models.evaluation.performance import ledger_of
from nightrate.review.app import create_app
from tests.known_theta import AS_OF
from tests.logs import flat, log, snapshot, stay

ONLY = np.array([True])
OPENING = stay(-700)


def ledger(*stays, **others):
    return ledger_of(log([OPENING, *stays], **others), AS_OF, PricingConfig())


def test_a_blocked_night_is_not_available_and_a_cancelled_one_is_not_sold():
    stays = stay(-30, 7, rate=120), stay(-20, 8, status="blocked"), stay(-5, 3, status="cancelled", cancelled=-9)
    assert ledger(*stays).compare(ONLY, 1).now == pytest.approx((5 / 20, 120, 30))


def test_last_year_is_the_same_weekdays():
    result = ledger(stay(-366, 7, rate=70), stay(-3)).compare(ONLY, 1)
    assert result.last_year == pytest.approx((2 / 28, 70, 5))


def test_nights_before_a_property_opened_are_unknown():
    result = ledger_of(log([stay(-14, 7)]), AS_OF, PricingConfig()).compare(ONLY, 1)
    assert (result.now.occupancy, result.last_year) == (0.5, (None, None, None))


def test_an_overbooked_night_sells_once():
    assert ledger(stay(-2, rate=100), stay(-2, rate=180)).compare(ONLY, 1).now == pytest.approx((1 / 28, 140, 5))


def test_pace_counts_what_was_on_the_books_that_morning():
    this_year = stay(1, 2, lead=10), stay(4, lead=4), stay(5, status="cancelled", cancelled=0)
    last_year = stay(-363, lead=10), stay(-362, 3, lead=1), stay(-359, status="cancelled", cancelled=-361)
    pace = ledger(*this_year, *last_year).pace(ONLY, 1)
    assert [figures.occupancy for figures in pace[2:]] == pytest.approx([3 / 7, 2 / 7, 4 / 7])


def test_the_market_is_its_last_look_at_each_night():
    looks = [snapshot(-2, 0.1, on=-20), snapshot(-2, 0.8, 100, on=-3), snapshot(-1, 0.4, 160, on=-3)]
    later = snapshot(-1, 1.0, 900, on=1)
    assert ledger(stay(-3), market=[*looks, later]).compare(ONLY, 1).market == pytest.approx((0.6, 120, 72))


def test_one_property_is_measured_alone():
    both = ledger(stay(-3), stay(-28, 14, rate=9000, flat="b"), properties=[flat(), flat("b", currency="JPY")])
    assert both.compare(np.array([False, True]), 1).now == pytest.approx((0.5, 9000, 4500))


def test_each_currency_has_its_own_section(client, engine):
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "UPDATE properties SET currency = 'GBP' WHERE property_id = (SELECT min(property_id) FROM properties)"
        )
    text = client.get("/performance").text
    for words in ("Booking pace in EUR", "Booking pace in GBP", "3 properties", "1 property,", "No live trial has run"):
        assert words in text


def test_an_unknown_property_is_refused_in_words(client):
    assert "There is no property" in client.get("/performance", params={"property": "nowhere"}).text


def test_a_home_without_a_batch_says_how_to_start(tmp_path, token):
    settings = load_settings(tmp_path)
    engine = open_database(settings)
    client = TestClient(create_app(settings, engine, token), base_url="http://127.0.0.1")
    assert "nightrate run INBOX" in client.get("/", params={"token": token}).text
    assert "nightrate run INBOX" in client.get("/performance").text
    engine.dispose()
