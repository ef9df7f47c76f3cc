from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.markets.policies import VendorRules, free_neighbours, old_rule
from benchmarks.markets.scenarios import SCENARIOS
from benchmarks.markets.trial import run
from benchmarks.markets.true_demand import TrueDemand
from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import DECISIONS
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World

pytestmark = pytest.mark.slow

SMALL = replace(SCENARIOS["urban"], rooms=(1,) * 11 + (5,), history_weeks=8)


@pytest.fixture(scope="module")
def history():
    return History.under_old_rule(World.create(SMALL, 0))


def scaled(policy, factor):
    return lambda *arguments: policy(*arguments).assign(price=lambda rows: rows["price"] * factor)


def nights_of(stays):
    nights = stays.loc[stays.index.repeat((stays["check_out"] - stays["check_in"]).dt.days)]
    return nights.assign(stay_date=nights["check_in"] + pd.to_timedelta(nights.groupby(level=0).cumcount(), "D"))


def test_even_giveaway_prices_never_overbook(history):
    outcome = run(history, scaled(VendorRules(history.world), 0.1), weeks=8)
    stays = outcome.tables["reservations"].query("status != 'cancelled'")
    most = nights_of(stays).groupby(["property_id", "stay_date"]).size().groupby("property_id").max()
    assert most.tolist() == list(SMALL.rooms)


def test_amounts_and_revenue_follow_from_the_rates_table(history):
    outcome = run(history, VendorRules(history.world), weeks=8, every=3)
    nights = nights_of(outcome.tables["reservations"].query("status != 'blocked'")).sort_values("booked_on")
    nights = pd.merge_asof(
        nights, outcome.tables["rates"], left_on="booked_on", right_on="listed_on", by=["property_id", "stay_date"]
    )
    stays = nights.groupby("reservation_id").agg(listed=("price", "sum"), paid=("amount", "first"))
    np.testing.assert_allclose(stays["listed"], stays["paid"])
    live = nights[nights["stay_date"].isin(outcome.nights["stay_date"]) & (nights["status"] == "confirmed")]
    assert outcome.revenue == live["price"].sum()
    assert outcome.nights["sold"].sum() == len(live)


def test_dearer_sells_less(history):
    vendor = VendorRules(history.world)
    cheap, usual, dear = (run(history, scaled(vendor, factor), weeks=12).occupancy for factor in (0.8, 1, 1.25))
    assert cheap > usual > dear


def test_every_policy_meets_the_same_guests_and_the_same_gate(history):
    vendor = VendorRules(history.world)
    one, other = (run(history, scaled(vendor, factor), weeks=4).tables for factor in (1, 1.1))
    both = one["reservations"].merge(other["reservations"], on="reservation_id")
    assert (both["amount_x"] < both["amount_y"]).any()
    for column in ("property_id", "booked_on", "check_in", "check_out", "status"):
        assert both[f"{column}_x"].equals(both[f"{column}_y"])
    assert one["decisions"]["status"].equals(other["decisions"]["status"])
    assert (one["decisions"]["status"] == "approved").mean() == pytest.approx(0.85, abs=0.02)
    assert one["decisions"].dtypes.equals(DECISIONS.empty().dtypes)


def test_a_host_who_accepts_nothing_earns_what_the_old_rule_earns(history):
    refused = run(history, VendorRules(history.world), weeks=6, every=1, acceptance=0)
    pd.testing.assert_frame_equal(refused.nights, run(history, old_rule, weeks=6).nights)


def test_a_policy_sees_only_what_was_known_that_morning(history):
    seen = {}

    def watching(tables, as_of, horizon):
        seen[as_of] = tables
        return VendorRules(history.world)(tables, as_of, horizon)

    outcome = run(history, watching, weeks=3)
    assert len(seen) == 3
    for as_of, tables in seen.items():
        in_hindsight = outcome.history.tables(as_of)
        for name, rows in known_on(tables, as_of).items():
            pd.testing.assert_frame_equal(rows, tables[name])
        for name in ("reservations", "market", "decisions"):
            pd.testing.assert_frame_equal(in_hindsight[name], tables[name])


def test_a_year_of_daily_runs_offers_only_prices_that_moved(history):
    outcome = run(history, VendorRules(history.world), weeks=52, every=1, horizon=30, min_change=0.03)
    decisions = outcome.tables["decisions"]
    assert decisions["as_of"].nunique() == 364
    assert decisions.groupby(["property_id", "stay_date"])["price"].pct_change().abs().min() >= 0.03 - 1e-9


def test_an_empty_price_is_refused(history):
    with pytest.raises(ValueError, match="positive prices"):
        run(history, scaled(VendorRules(history.world), np.nan), weeks=1)


def test_free_neighbours_are_counted_up_to_the_next_taken_night():
    before, after = free_neighbours(np.array([[False, True, True, True, False, True]]))
    assert before.tolist() == [[0, 0, 1, 2, 3, 0]]
    assert after.tolist() == [[3, 2, 1, 0, 1, 0]]


def test_knowing_the_true_demand_beats_the_rules_and_its_own_prices_scaled():
    world = World.create(replace(SCENARIOS["urban"], history_weeks=1), 0)
    history, best = History.under_old_rule(world), TrueDemand(world)
    comp_sets = (old_rule, VendorRules(world), scaled(best, 0.85), scaled(best, 1.15))
    assert run(history, best).revenue > max(run(history, rival).revenue for rival in comp_sets)
