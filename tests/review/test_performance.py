import io
import re

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from nightrate.models.business.performance import ledger_of, monthly_ledger
from nightrate.models.core.config import PricingConfig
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


def test_a_long_pause_without_a_block_counts_as_empty_nights():
    busy = [stay(night, 2) for night in range(-700, 0, 2) if not -140 <= night < -28]
    assert ledger(*busy).compare(ONLY, 3).now.occupancy == pytest.approx(1 / 3)


def test_an_overbooked_night_sells_once_and_brings_all_its_rent():
    both = ledger(stay(-2, rate=100), stay(-2, rate=180))
    assert both.compare(ONLY, 1).now == pytest.approx((1 / 28, 140, 10)) and both.overlapping(ONLY, 1) == 1


def test_pickup_is_net_of_cancellations_and_meets_the_same_days_of_last_year():
    this_year = stay(50, 3, lead=52), stay(9, 2, rate=80, lead=30), stay(5, status="cancelled", cancelled=-3)
    week, month = ledger(*this_year, stay(-300, 4, rate=50, lead=70)).pickup(ONLY)
    assert week == (7, 2, 200, 4, 200, 200) and month == (30, 4, 360, 4, 200, 360)
    assert ledger_of(log(list(this_year)), AS_OF, PricingConfig()).pickup(ONLY)[0].revenue_last_year is None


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


def test_a_year_that_the_log_covers_in_part_is_compared_on_those_nights_alone():
    stays = stay(-364 - 14, 7, rate=100), stay(-28, 14, rate=300), stay(-14, 7, rate=100)
    result = ledger_of(log(list(stays)), AS_OF, PricingConfig()).compare(ONLY, 1)
    assert result.now.occupancy == 0.75 and result.like_last_year.share.occupancy == 0.5
    assert result.like_last_year.own == result.last_year == (0.5, 100, 50)


def test_a_new_property_does_not_count_against_last_year():
    stays = stay(-392, 14), stay(-28, 14), stay(-364, 7), stay(0, 7), stay(-28, 42, rate=900, flat="b")
    both, chosen = ledger(*stays, properties=[flat(), flat("b")]), np.array([True, True])
    assert both.compare(chosen, 1).like_last_year.own == both.compare(chosen, 1).last_year
    assert both.pace_like_last_year(chosen, 2).own == both.pace(chosen, 2).last_year != both.pace(chosen, 2).now


def test_the_market_is_compared_on_the_nights_that_it_knows():
    result = ledger(stay(-2, rate=150), stay(-9, rate=50), market=[snapshot(-2, 0.8, 100, on=-3)]).compare(ONLY, 1)
    assert result.like_market.own == (1, 150, 150) and result.like_market.share.adr == pytest.approx(1 / 28)


def months(as_of, first, *stays):
    def on(day, nights, **others):
        return stay((pd.Timestamp(day) - AS_OF).days, nights, **others)

    tables = log([on(day, nights, **others) for day, nights, others in stays])
    return monthly_ledger(tables, pd.Timestamp(as_of), pd.Timestamp(first))


def test_a_stay_is_split_between_calendar_months_and_a_running_month_meets_the_same_days():
    stays = [("2022-12-01", 1, {}), ("2023-03-09", 4, {"rate": 50}), ("2024-02-28", 4, {"rate": 100})]
    _, february, march = months("2024-03-11", "2024-01-01", *stays).months(ONLY)
    assert february.now[:6] == pytest.approx((29, 2, 200, 2 / 29, 100, 200 / 29)) and february.last_year.available == 28
    assert (march.now.revenue, march.last_year.revenue, march.last_year.available) == (200, 100, 10)
    assert (february.has_ended, march.has_ended, february.in_part, march.in_part) == (True, False, False, False)


def test_a_month_in_which_the_property_opened_is_compared_from_that_day():
    ledger = months("2024-02-29", "2024-01-01", ("2023-01-22", 5, {}), ("2024-01-10", 17, {}))
    january, february = ledger.months(ONLY)
    assert (
        january.in_part and january.now.sold == 17 and january.now_alike[:2] == january.last_year_alike[:2] == (10, 5)
    )
    assert february.now.available == february.last_year.available == 28


def test_the_downloaded_report_adds_up_to_the_stays_and_to_the_page(client, first_morning):
    report = pd.read_csv(io.BytesIO(client.get("/report.csv", params={"year": "2026"}).content))
    stays = pd.read_csv(first_morning.home / "inbox" / "reservations.csv", parse_dates=["check_in", "check_out"])
    stays = stays[stays["status"] == "confirmed"]
    inside = (stays["check_out"].clip(upper="2026-06-01") - stays["check_in"].clip(lower="2026-01-01")).dt.days
    revenue = (stays["amount"] * inside.clip(lower=0) / (stays["check_out"] - stays["check_in"]).dt.days).sum()
    assert len(report) == 4 * 5 and report["revenue"].sum() == pytest.approx(revenue, abs=0.2)
    assert f"€{revenue:,.0f}" in client.get("/report", params={"year": "2026"}).text
    assert client.get("/report", params={"year": "1999"}).status_code == 400


@pytest.mark.both_databases
def test_a_months_report_has_its_overlap_and_what_is_left_after_costs(client, engine):
    def may():
        return pd.read_csv(io.BytesIO(client.get("/report.csv", params=chosen).content)).squeeze()

    chosen = {"period": "2026-05", "property": (first := client.get("/report.csv").text.splitlines()[1].split(",")[0])}
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE properties SET cost_per_night = 10, cost_per_stay = 30")
        connection.exec_driver_sql("DELETE FROM reservations WHERE check_out > '2026-05-01'")
        connection.exec_driver_sql(
            "INSERT INTO reservations (reservation_id, property_id, booked_on, check_in, check_out, amount, status, "
            f"source_id) VALUES ('a', '{first}', '2026-04-01', '2026-05-10', '2026-05-14', 400, 'confirmed', 1), "
            f"('b', '{first}', '2026-04-01', '2026-05-12', '2026-05-15', 600, 'confirmed', 1)"
        )
    figures = ["month", "revenue", "nights_sold", "nights_overlapping", "costs", "revenue_after_costs"]
    assert may()[figures].tolist() == ["2026-05", 1000, 5, 2, 130, 870]
    text = client.get("/report", params=chosen).text
    for words in ("1 May 2026 to Sun 31 May 2026", "€1,000†", "€870", "Stays overlap, on 2 nights", "Revenue forecast"):
        assert words in text
    assert "Stays overlap on 2 nights" in client.get("/performance", params={"property": first}).text


def test_where_a_property_is_new_the_report_shows_the_figures_that_it_compares(client, engine):
    def may():
        row = client.get("/report").text.partition("May 2026</th>")[2].partition("</tr>")[0]
        return [re.findall(r"€[\d,]+\*?", cell) for cell in row.split("</td>")[:2]]

    def revenue(month, ids):
        return f"€{report.loc[(report['month'] == '2026-05') & report['property_id'].isin(ids), month].sum():,.0f}"

    report = pd.read_csv(io.BytesIO(client.get("/report.csv").content))
    new, *older = every = report["property_id"].unique()
    assert may() == [[revenue("revenue", every)], [revenue("revenue_last_year", every)]]
    with engine.begin() as connection:
        connection.exec_driver_sql(f"DELETE FROM reservations WHERE property_id = '{new}' AND check_in < '2026-01-01'")
    assert may() == [
        [revenue("revenue", every), revenue("revenue", older) + "*"],
        [revenue("revenue_last_year", older)],
    ]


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
