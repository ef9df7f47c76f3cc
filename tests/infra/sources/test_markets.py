"""Buying market occupancy from a stand-in for AirROI."""

from datetime import timedelta

import pandas as pd
import pytest

from nightrate.expectations.inputs import check_inputs
from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from nightrate.infra.sources.markets import fetch_markets, spending
from nightrate.infra.system import clock
from nightrate.models.core.errors import UsageError
from tests.channel_managers.airroi import AirRoi
from tests.channel_managers.stand_in import SECRET, Answer, serving, skipping_waits
from tests.infra.database.builders import ingest, portfolio

DAY = 86_400
LISBON = {"latitude": 38.71, "longitude": -9.14}


@pytest.fixture
def airroi():
    with skipping_waits(), serving(AirRoi()) as stand_in:
        yield stand_in


class Buyer:
    def __init__(self, home, airroi):
        self.home, self.airroi, self.engine = home, airroi, open_database(load_settings(home))

    def run(self, market=None, cluster="town", **traits):
        """Return the market table that a run would see."""
        markets = {cluster: self.airroi.settings() | (market or {})}
        self.settings, listed = (
            load_settings(self.home, markets=markets, timezone="UTC"),
            portfolio("a", "b", **LISBON | traits),
        )
        files, findings = fetch_markets(self.engine, self.settings, listed.rows)
        self.problem, self.tables = " ".join(one.message for one in findings), ingest(self.engine, listed, *files)
        return self.tables["market"]


@pytest.fixture
def buyer(tmp_path, airroi):
    buyer = Buyer(tmp_path, airroi)
    yield buyer
    buyer.engine.dispose()


def test_a_days_snapshot_is_bought_once_and_is_a_sound_market_table(buyer, airroi):
    market, today = buyer.run(), pd.Timestamp(clock.now().date())
    assert market[["cluster_id", "observed_on", "occupancy", "rate"]].drop_duplicates().to_numpy().tolist() == [
        ["town", today, 0.3, 0.25 * 100 + 0.75 * 140]
    ]
    assert [one for one in check_inputs(buyer.tables, today).findings if one.table == "market"] == []
    assert (len(buyer.run()), airroi.calls) == (342, ["lookup", "pacing"])
    clock.sleep(DAY)
    assert (len(buyer.run()), airroi.calls[2:], buyer.problem) == (2 * 342, ["pacing"], "")
    assert spending(buyer.settings, "town")[:3] == (3, 0.41, "Lisbon, Lisbon, Portugal")
    assert not any(SECRET.encode() in file.read_bytes() for file in buyer.home.rglob("*") if file.is_file())


@pytest.mark.parametrize("answer", [Answer(503), Answer(429), Answer(200, {"results": []}), Answer(200, ["?"])])
def test_a_call_that_fails_may_have_been_billed_so_it_waits_for_tomorrow(buyer, airroi, answer):
    buyer.run()
    clock.sleep(DAY)
    airroi.fault = lambda request: answer
    assert len(buyer.run()) == 342 and "Could not fetch the market of town" in buyer.problem
    airroi.fault = lambda request: None
    assert len(buyer.run()) == 342 and "the next one is made tomorrow" in buyer.problem
    assert airroi.calls == ["lookup", "pacing", "pacing"]


def test_a_corrected_key_and_a_server_that_was_never_reached_are_tried_the_same_day(buyer, airroi):
    with serving(AirRoi()) as gone:
        pass
    assert buyer.run({"base_url": gone.url}).empty and "could not be reached" in buyer.problem
    for _ in range(2):
        assert buyer.run({"api_key": "mistyped"}).empty and "Check api_key" in buyer.problem
    assert (len(buyer.run()), airroi.calls) == (342, ["lookup", "lookup", "pacing"])


def test_snapshots_past_keep_days_leave_the_database_and_the_copy(buyer):
    first = clock.now().date()
    for _ in range(3):
        market = buyer.run({"keep_days": 2})
        clock.sleep(DAY)
    (copy,) = buyer.home.rglob("market-*.parquet")
    for rows in (market, pd.read_parquet(copy)):
        assert sorted(set(rows["observed_on"].dt.date)) == [first + timedelta(1), first + timedelta(2)]
    copy.write_bytes(b"damaged")
    assert (len(buyer.run({"keep_days": 2})), buyer.problem) == (2 * 342, "")
    fetch_markets(buyer.engine, load_settings(buyer.home), portfolio("a").rows)
    assert not copy.exists()


@pytest.mark.parametrize(("currency", "asked", "has_rates"), [("USD", "usd", True), ("GBP", "native", False)])
def test_rates_are_used_only_in_the_hosts_own_currency(buyer, airroi, currency, asked, has_rates):
    market = buyer.run(currency=currency)
    assert (airroi.exchanges[-1][0].body["currency"], market["rate"].notna().tolist()) == (asked, [has_rates] * 342)


def test_nothing_is_bought_for_a_cluster_that_cannot_be_placed(buyer, airroi):
    assert buyer.run(cluster="twon").empty and "no property has that cluster_id" in buyer.problem
    assert buyer.run(latitude=None).empty and "has a latitude and a longitude" in buyer.problem
    assert airroi.calls == []
    assert len(buyer.run(LISBON, latitude=None)) == 342


@pytest.mark.parametrize("wrong", [{"apikey": SECRET}, {"source": SECRET}, {"base_url": SECRET}, {"latitude": 1}])
def test_a_mistake_in_a_market_is_named_without_its_key(tmp_path, wrong):
    with pytest.raises(UsageError, match=r"markets is wrong at town") as refusal:
        load_settings(tmp_path, markets={"town": {"source": "airroi", "api_key": SECRET} | wrong})
    assert SECRET not in str(refusal.value)
