import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

from nightrate.expectations.drift import check_drift
from nightrate.expectations.inputs import check_inputs
from nightrate.models.core.as_of import known_on
from nightrate.models.core.findings import Effect
from nightrate.models.core.tables import TABLES
from nightrate.models.research.simulation.demo import demo_tables
from tests.expectations.inboxes import AS_OF, feed, portfolio, typed

pytestmark = pytest.mark.slow

DAY = pd.Timedelta(days=1)
BEGAN = AS_OF - 21 * DAY


@pytest.fixture(scope="module")
def demo():
    return check_inputs(demo_tables(AS_OF), AS_OF).tables


@pytest.fixture(scope="module")
def busy():
    """Two towns of 20 flats. Summer has three times the bookings of winter, at twice the rate."""
    rng, days = np.random.default_rng(0), pd.date_range(end=AS_OF - DAY, periods=800)
    booked_on = days.repeat(rng.poisson(40 - 20 * np.cos(2 * np.pi * days.day_of_year / 365)))
    check_in = booked_on + pd.to_timedelta(rng.exponential(40, len(booked_on)).astype(int), "D")
    rate = (150 - 50 * np.cos(2 * np.pi * check_in.day_of_year / 365)) * rng.lognormal(0, 0.1, len(check_in))
    properties = portfolio(flats=40)["properties"].assign(cluster_id=["east"] * 20 + ["west"] * 20)
    stays = {
        "reservation_id": np.arange(len(rate)).astype(str),
        "property_id": rng.choice(properties["property_id"], len(rate)),
        **{"booked_on": booked_on, "check_in": check_in, "check_out": check_in + DAY},
        **{"amount": rate, "status": "confirmed"},
    }
    return {"properties": properties, "reservations": typed("reservations", stays)}


def found(tables, as_of=AS_OF, stored=None):
    return check_drift(known_on(tables, as_of), as_of, stored)[0]


def spoiled(tables, name, spoil):
    """The one finding when `spoil(rows, late)` has been at the table since `BEGAN`."""
    rows = tables[name]
    (finding,) = found({**tables, name: spoil(rows, rows[TABLES[name].known_on] >= BEGAN)})
    assert (finding.table, finding.effect) == (name, Effect.NOTED)
    return finding


def days_off(finding):
    return abs(pd.Timestamp(re.search(r"\d{4}-\d\d-\d\d", finding.message)[0]) - BEGAN).days


def test_the_demo_is_quiet_from_its_first_days_on(demo):
    first = demo["reservations"]["booked_on"].min()
    for morning in (first, first + 3 * DAY, first + 40 * DAY, AS_OF - 180 * DAY):
        assert found(demo, morning) == []
    findings, checks = check_drift(demo, AS_OF)
    assert findings == []
    assert {check.code for check in checks} == {"feed_stopped", "feed_frozen", "bookings_fell", "rate_shift"}


@pytest.mark.parametrize("years", [1, 2])
def test_a_strong_season_is_no_fault_with_or_without_a_year_to_go_by(busy, years):
    stays = busy["reservations"]
    tables = {**busy, "reservations": stays[stays["booked_on"] > AS_OF - years * 365 * DAY]}
    assert [found(tables, morning) for morning in pd.date_range(end=AS_OF, periods=5, freq="60D")] == [[]] * 5


@pytest.mark.parametrize("name", ["reservations", "market", "rates"])
def test_a_feed_that_stopped_is_named_with_its_last_day(demo, name):
    finding = spoiled(demo, name, lambda rows, late: rows[~late])
    last = demo[name][TABLES[name].known_on].pipe(lambda days: days[days < BEGAN].max())
    assert finding.code == "feed_stopped" and f"{last:%Y-%m-%d}" in finding.message


def test_one_clusters_feed_that_froze_is_named(demo):
    def freeze(rows, late):
        frozen = rows["cluster_id"] == "harbour"
        last = rows[frozen & (rows["observed_on"] == rows.loc[~late, "observed_on"].max())]
        copies = [last.assign(observed_on=day) for day in rows.loc[late, "observed_on"].unique()]
        return pd.concat([rows[~(late & frozen)], *copies], ignore_index=True)

    finding = spoiled(demo, "market", freeze)
    assert finding.code == "feed_frozen" and "harbour" in finding.message and "old-town" not in finding.message


@pytest.mark.parametrize(("repeats", "codes"), [(0, []), (3, ["feed_frozen"])])
def test_a_scrape_that_repeats_itself_is_frozen(repeats, codes):
    prices = np.random.default_rng(0).integers(95, 105, (10, 60))
    prices[9 - repeats :] = prices[9 - repeats]
    days = pd.date_range(end=AS_OF, periods=10, freq="7D")
    scrapes = [feed("competitors", 60, observed_on=day, price=row) for day, row in zip(days, prices, strict=True)]
    tables = {"properties": portfolio()["properties"], "competitors": pd.concat(scrapes)}
    assert [finding.code for finding in found(tables)] == codes


def test_bookings_that_fell_away_are_dated(busy):
    finding = spoiled(busy, "reservations", lambda rows, late: rows[~late | (rows.index % 4 == 0)])
    assert finding.code == "bookings_fell" and "the portfolio" in finding.message and days_off(finding) <= 2


def test_a_cluster_that_is_missing_from_the_export_is_named(busy):
    west = busy["properties"]["property_id"][20:]
    finding = spoiled(busy, "reservations", lambda rows, late: rows[~(late & rows["property_id"].isin(west))])
    assert (finding.code, finding.rows) == ("bookings_fell", 20) and "cluster west" in finding.message


@pytest.mark.parametrize(("log", "name", "column"), [("busy", "reservations", "amount"), ("demo", "market", "rate")])
@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_shift_in_rates_is_measured_and_dated(request, log, name, column, factor):
    def shift(rows, late):
        return rows.assign(**{column: rows[column].mask(late, rows[column] * factor)})

    finding = spoiled(request.getfixturevalue(log), name, shift)
    assert finding.code == "rate_shift" and days_off(finding) <= 7
    assert float(re.search(r"([\d.]+) times", finding.message)[1]) == pytest.approx(factor, abs=0.04)


def test_an_export_that_restates_every_amount_shows_against_the_stored_ones(busy):
    stored = busy["reservations"].set_index("reservation_id")["amount"].head(100)
    assert found(busy, stored=stored.mask(np.arange(100) < 20, 1.0)) == []
    (finding,) = found(busy, stored=stored / 1.1)
    assert finding.code == "amounts_restated" and "1.10 times" in finding.message


def test_logs_with_little_to_go_by_are_quiet():
    tables = portfolio()
    changes = [{}, {"status": "blocked"}, {"status": "cancelled"}, {"amount": np.nan}, {"booked_on": pd.NaT}]
    for change, rows in product(changes, (0, 1, 10)):
        stays = typed("reservations", tables["reservations"].assign(**change).tail(rows))
        bare = {**tables, "reservations": stays, "market": feed("market", 1, rate=np.nan), "rates": feed("rates", 1)}
        assert found(bare, stored=pd.Series({"r0": 1.0})) == []
