from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from benchmarks.markets.scenarios import SCENARIOS, VARIATIONS
from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import TABLES
from nightrate.models.research.simulation.demand import lead_shares, stay_shares
from nightrate.models.research.simulation.demo import demo_tables
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.limits import LimitShape, draw_limits, share_paying
from nightrate.models.research.simulation.world import World

pytestmark = pytest.mark.slow

EVERY_SCENARIO = SCENARIOS | VARIATIONS


@pytest.mark.parametrize("shape", get_args(LimitShape))
def test_drawn_limits_follow_their_distribution(shape):
    limits = draw_limits(shape, 0.3, 50_000, np.random.default_rng(0))
    multiples = np.array([0.7, 1.0, 1.4])
    assert (limits[:, None] >= multiples).mean(axis=0) == pytest.approx(share_paying(shape, 0.3, multiples), abs=0.01)
    assert np.log(limits).std() == pytest.approx(0.3, abs=0.1)


def test_guests_have_the_scenarios_lead_stay_and_cancellations():
    scenario = SCENARIOS["urban"]
    guests = World.create(scenario, 0).guests
    assert guests.nights.mean() == pytest.approx(scenario.mean_stay, rel=0.02)
    assert (guests.check_in - guests.day).mean() == pytest.approx(scenario.mean_lead, rel=0.1)
    assert (guests.cancels <= guests.check_in).mean() == pytest.approx(scenario.cancel_share, rel=0.05)
    assert [lead_shares(scenario).sum(), stay_shares(scenario).sum()] == pytest.approx([1, 1])


@pytest.mark.parametrize("name", EVERY_SCENARIO)
def test_every_scenario_gives_valid_typed_tables(name):
    scenario = replace(EVERY_SCENARIO[name], history_weeks=10)
    tables = History.under_old_rule(World.create(scenario, 0)).tables()
    for table in TABLES.values():
        assert tables[table.name].dtypes.to_dict() == table.empty().dtypes.to_dict()
        assert not tables[table.name].duplicated(list(table.key)).any()
    stays = tables["reservations"]
    assert (stays["amount"] > 0).equals(stays["status"] != "blocked")
    assert stays["cancelled_on"].notna().equals(stays["status"] == "cancelled")
    assert ((stays["booked_on"] <= stays["check_in"]) & (stays["check_in"] < stays["check_out"])).all()
    assert (len(tables["market"]) > 0, len(tables["rates"]) > 0) == (scenario.has_market, scenario.has_rates)


def test_the_demo_is_repeatable_and_ends_on_the_morning_asked_for():
    as_of = pd.Timestamp("2024-02-29")
    tables, again = demo_tables(as_of), demo_tables(as_of)
    for name, rows in tables.items():
        pd.testing.assert_frame_equal(rows, again[name])
        pd.testing.assert_frame_equal(rows, known_on(tables, as_of)[name])
    assert tables["market"]["stay_date"].max() >= as_of + pd.Timedelta(days=365)
    assert len(set(tables["properties"]["property_id"]) - set(tables["reservations"]["property_id"])) == 1
    assert set(tables["market"]["cluster_id"]) == set(tables["properties"]["cluster_id"])


def test_the_feed_fills_up_as_a_night_comes_closer():
    feed = World.create(SCENARIOS["urban"], 0).feed
    by_lead = feed.groupby((feed["stay_date"] - feed["observed_on"]).dt.days)["occupancy"].mean()
    assert by_lead[[120, 60, 30, 7, 0]].is_monotonic_increasing
    assert by_lead[0] == pytest.approx(SCENARIOS["urban"].market_occupancy, abs=0.05)
