import json

import pytest

from nightrate.models.business.outlook import outlook
from nightrate.models.core.as_of import known_on
from nightrate.models.core.rule import Rule
from tests.known_theta import AS_OF
from tests.logs import day, flat, flat_prices, log, stay


def usual(name, first=-420, last=30, lead=35):
    """Two nights in three are sold, to a new guest every three days."""
    return [stay(night, 2, lead=lead, flat=name) for night in range(first, last, 3)]


def found(own, likes="bc", prices=None, others=None, **columns):
    stays = [*own, *(one for name in likes for one in usual(name))]
    tables = known_on(log(stays, [flat("a", **columns), *map(flat, likes)], **(others or {})), AS_OF)
    rows = outlook(tables, flat_prices(tables, **(prices or {})), AS_OF, 3).concerns
    for change in map(json.loads, rows["change"]):
        assert "cells" in change or Rule.model_validate(change["rule"])
    return rows.set_index("property_id").T.to_dict()


def test_ordinary_flats_need_no_look():
    assert found(usual("a"), base_price=110) == {}


@pytest.mark.parametrize("likes", ["bc", ""])
def test_a_long_silence_is_named_with_the_bookings_that_are_missing(likes):
    (concern,) = found(usual("a", last=-9), likes).values()
    assert concern["kind"] == "quiet" and "47 days ago, and it would usually have had about 1" in concern["evidence"]
    assert json.loads(concern["change"])["rule"]["properties"] == ["a"]


def test_a_flat_that_is_full_blocked_or_out_of_season_is_not_quiet():
    assert found([*usual("a", last=-9), stay(0, 70, lead=60)]) == {}
    assert found([*usual("a", last=-9), stay(0, 70, status="blocked")]) == {}
    assert found([*usual("a", -800, -373), *usual("a", -280, -9)], likes="") == {}


def test_an_empty_month_is_compared_with_the_likes_or_else_with_last_year():
    own = [*usual("a", last=-1), stay(3, 3, lead=5)]
    assert found(own)["a"]["evidence"].endswith("10% of its next 30 nights, against 67% for the others in its cluster.")
    assert found(own, likes="")["a"]["evidence"].endswith("against 67% on this day last year.")
    assert found([*usual("a", first=-30, last=-1), stay(3, 3, lead=5)]) == {}  # it has only just opened


def test_many_early_guests_suggest_a_rise_and_one_long_let_does_not():
    early = [stay(night, 9, lead=night + 5) for night in range(30, 120, 10)]
    concern = found([*usual("a"), *early])["a"]
    assert concern["kind"] == "early" and json.loads(concern["change"])["rule"]["percent"] == 10
    assert found([*usual("a"), stay(30, 90)]) == {}


def test_a_bound_is_moved_to_the_price_that_it_holds_but_never_below_the_costs():
    def change(wanted, **columns):
        return json.loads(found(usual("a"), prices={"market_rate": wanted}, **columns)["a"]["change"])["cells"]

    assert change(131.0, max_price=100) == {"max_price": 131}
    assert change(lambda rows: 131.0 + 99 * (rows["stay_date"] > day(90)), max_price=100) == {"max_price": 230}
    assert change(70.0, min_price=100) == {"min_price": 70}
    assert change(70.0, min_price=100, cost_per_night=20, cost_per_stay=120) == {"min_price": 80}
    assert found(usual("a"), prices={"market_rate": 95.0}, min_price=100) == {}


def test_a_base_price_is_set_to_what_guests_paid():
    concern = found(usual("a"), base_price=160)["a"]
    assert "base price is €160, but 122 of its 122 stays" in concern["evidence"]
    assert concern["action"] == "Set the base price to €100"


@pytest.mark.parametrize(("revenue", "kinds"), [(2000, []), (3500, ["behind_budget"])])
def test_only_a_budget_far_beyond_the_forecast_is_named(revenue, kinds):
    budget = {"budget": [{"property_id": "a", "month": day(30), "revenue": revenue}]}
    assert [one["kind"] for one in found(usual("a"), others=budget).values()] == kinds


@pytest.mark.parametrize(
    ("occupancy", "keys"),
    [(0.3, {"percent": -10}), (0.95, {"boldness": "bold", "from": "2025-07-01", "to": "2025-07-31"})],
)
def test_a_month_behind_its_budget_gets_a_discount_only_if_it_lacks_guests(occupancy, keys):
    budget = {"budget": [{"property_id": "a", "month": day(30), "revenue": 9000}]}
    concern = found(usual("a"), prices={"expected_occupancy": occupancy}, others=budget)["a"]
    assert keys.items() <= json.loads(concern["change"])["rule"].items()
