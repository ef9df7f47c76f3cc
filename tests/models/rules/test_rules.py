import re
import tomllib
from dataclasses import replace
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.infra.registry.stored_model import model_files, read_model
from nightrate.infra.settings import load_settings
from nightrate.models.approval.explanation import explanation_of
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.rule import by_rank_alone
from nightrate.models.pricing import packed_nights, pipeline
from nightrate.models.pricing.packed_nights import PackedNights
from nightrate.models.rules.above import priced_together
from tests.logs import calibrated, day, decided, flat, listed, log, priced, snapshot, stay
from tests.models.rules.builders import above

pytestmark = pytest.mark.slow


@cache
def morning():
    """Sunday 2025-06-01. Flats a and b in cluster x and c in y; a has Thursday and Saturday sold."""
    flats = [flat("a"), flat("b"), flat("c", cluster_id="y")]
    calibration = calibrated(log([stay(-20, 3), stay(4), stay(6)], flats, rates=[listed(10, 80), listed(11, 130)]))
    return pipeline.fit_model(calibration, PricingConfig(agent="stack")), pipeline.nights_to_price(calibration, 365)


def under(*rules, wanted=100.0, **columns):
    """The prices if the model wanted `wanted` on every night."""
    model, nights = morning()
    plain = pipeline.price(model, nights.assign(feed_rate=1.0))
    nights = nights.assign(feed_rate=wanted / plain[["market_rate", "anchor", "day_signal"]].prod(axis=1), **columns)
    prices = pipeline.price(replace(model, config=PricingConfig(agent="stack", rules=rules)), nights)
    return prices.set_index(["property_id", "stay_date"], drop=False)


def on(prices, *dates, flat="a", column="price"):
    return [prices.loc[(flat, pd.Timestamp(date)), column] for date in dates]


def test_a_season_from_october_to_april_applies_on_january_15():
    prices = under({"name": "Winter", "from": "10-01", "to": "04-30", "percent": -20})
    assert on(prices, "2025-09-30", "2025-10-01", "2026-01-15", "2026-04-30", "2026-05-01") == [100, 80, 80, 80, 100]
    assert on(prices, "2026-01-15", column="cause") == ["Season: Winter"]


def test_an_event_replaces_its_season_and_a_weekend_adds_to_either():
    prices = under(
        {"from": "2025-12-31", "to": "2026-01-02", "percent": 50},
        {"from": "12-01", "to": "01-31", "percent": 20},
        {"weekdays": "Fri", "percent": 10},
    )
    assert on(prices, "2025-12-30", "2025-12-31", "2026-01-02", "2026-01-09") == [120, 150, 165, 132]


@pytest.mark.parametrize("scope", [{}, {"clusters": "x"}, {"properties": "a"}])
def test_an_event_replaces_a_season_whatever_their_scopes(scope):
    christmas = {"from": "2025-12-23", "to": "2025-12-27", "percent": 40, "min_stay": 4}
    winter = {"from": "11-01", "to": "03-31", "percent": -5, "min_stay": 2, "min_price": 20, **scope}
    for prices in (under(christmas, winter), under(winter, christmas, {"min_stay": 1, **scope})):
        assert on(prices, "2025-12-22", "2025-12-24") == [95, 140]
        assert on(prices, "2025-12-22", "2025-12-24", column="min_stay") == [2, 4]
        assert on(prices, "2025-12-24", column="floor") == [20]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_steps_give_the_same_prices_in_any_order(order):
    late = [{"within_days": days, "percent": percent} for days, percent in ((3, -30), (7, -20), (14, -10))]
    far = [{"beyond_days": days, "percent": days / 10, "min_stay": days // 30} for days in (60, 90, 180)]
    prices = under(*(steps[step] for steps in (late, far) for step in order))
    assert on(prices, *map(day, (3, 7, 14, 15, 61, 91, 181))) == [70, 80, 90, 100, 106, 109, 118]
    assert on(prices, *map(day, (61, 91, 181)), column="min_stay") == [2, 3, 6]


def test_the_shortest_gap_step_wins():
    prices = under({"gap_nights": 1, "percent": -30}, {"gap_nights": 4, "percent": -10})
    assert on(prices, day(5), day(0), day(7)) == [70, 90, 100]


def test_a_later_exception_still_wins_over_a_narrower_step():
    prices = under({"within_days": 3, "percent": -30}, {"within_days": 14, "weekdays": "mon", "percent": 0})
    assert on(prices, day(1), day(2)) == [100, 70]


def test_rules_of_stored_format_1_keep_their_precedence():
    config = PricingConfig(
        rules=[
            {"within_days": 3, "percent": -30},
            {"within_days": 14, "percent": -10},
            {"from": "2025-12-23", "to": "2025-12-27", "percent": 40},
            {"from": "11-01", "to": "03-31", "percent": -5, "properties": "a"},
        ]
    )
    assert on(under(*by_rank_alone(config.rules)), day(1), "2025-12-24") == [90, 95]


def test_a_suggested_minimum_stay_gives_way_to_rules_gaps_and_the_propertys_own():
    prices = under({"beyond_days": 60, "min_stay": 1}, suggested_min_stay=3.0)
    assert on(prices, day(5), day(7), day(61), column="min_stay") == [1, 3, 1]
    assert on(under(suggested_min_stay=3.0, minimum_nights=5.0), day(7), column="min_stay") == [5]
    assert on(under(suggested_min_stay=np.nan), day(7), column="min_stay") == [1]


def on_each(prices, column="price"):
    return [on(prices, day(20), flat=name, column=column)[0] for name in "abc"]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ([above("a", "b"), above("b", "c")], [121, 110, 100]),
        ([above("a", "b"), {"properties": "a", "percent": 50}], [150, 100, 100]),
        ([above("a", ["b", "c"]), {"properties": "c", "percent": 50}], [165, 100, 150]),
        ([above("a", "b"), {"ending": 9}], [109, 99, 99]),
        ([above("a", "b", 0.5)], [101, 100, 100]),
        ([above("a", "b", max_price=105)], [105, 100, 100]),
        ([above("a", "b", beyond_days=20)], [100, 100, 100]),
        ([above("a", "b"), above("b", "a")], [100, 100, 100]),
        ([above("a", "gone")], [100, 100, 100]),
    ],
)
def test_a_property_stays_above_anothers_final_price(rules, expected):
    assert on_each(under(*rules)) == expected


def test_a_property_stays_above_the_hosts_own_price_for_the_other():
    assert on_each(under(above("a", "b"), own_price=200.0)) == [220, 100, 100]


def test_prices_in_two_currencies_are_not_compared():
    currency = morning()[1]["property_id"].map({"a": "EUR", "b": "JPY", "c": "EUR"})
    assert on_each(under(above("a", "b"), currency=currency)) == [100, 100, 100]


def test_the_other_property_is_named_in_the_explanation():
    why = explanation_of(under(above("a", "b", name="Suite")).loc["a", day(20)].to_dict())
    assert why.steps[-1] == ("Minimum price (Suite, 10% above b)", 10, 110)


def test_older_prices_that_may_stay_in_force_cannot_cross():
    prices = under(above("a", "b"), {"properties": "a", "percent": 13})
    floor, ceiling = on_each(prices, "floor")[0], on_each(prices, "ceiling")[1]
    assert floor == pytest.approx(1.1 * ceiling)
    assert 100 < ceiling < floor < 113


def test_compared_properties_are_priced_in_one_slice():
    rules = PricingConfig(rules=[above("a", "f"), above("f", ["d", "gone"])]).rules
    slices = priced_together(rules, pd.Series(list("abcdefg")), 2)
    assert [part.tolist() for part in slices] == [[0, 3, 5], [1], [2, 4], [6]]
    assert [part.tolist() for part in priced_together((), pd.Series(list("abc")), 2)] == [[0, 1], [2]]


def test_a_property_wins_over_its_cluster_and_that_over_the_portfolio():
    prices = under({"properties": "a", "percent": 0}, {"clusters": "x", "percent": 20}, {"percent": 5}, {"percent": 30})
    assert [on(prices, "2025-08-01", flat=name)[0] for name in "abc"] == [100, 120, 130]


def test_lead_time_and_gaps_adjust_only_their_nights():
    prices = under(
        {"within_days": 2, "percent": -10}, {"beyond_days": 100, "percent": 5}, {"gap_nights": 1, "percent": -30}
    )
    assert on(prices, *map(day, (2, 3, 5, 7, 100, 101))) == [90, 100, 70, 100, 100, 105]


def test_a_minimum_stay_of_2_is_1_on_a_friday_between_sold_nights():
    prices = under({"beyond_days": 60, "min_stay": 5}, {"min_stay": 2})
    assert on(prices, day(0), day(5), day(7), day(61), column="min_stay") == [2, 1, 2, 5]
    assert on(under(minimum_nights=7.0), day(0), day(5), day(7), column="min_stay") == [4, 1, 7]


@pytest.mark.parametrize(
    ("rules", "night", "price", "bound_by"),
    [
        ([{"name": "Fair", "min_price": 140}], 9, 140, "Minimum price (Fair)"),
        ([{"min_price": 5000}], 9, 999, "Maximum price"),
        ([{"max_price": 5}], 9, 10, "Minimum price"),
        ([{"name": "Low", "min_price": 90}, {"max_price": 70}], 9, 90, "Minimum price (Low)"),
        ([{"max_move": 10}], 10, 88, "Largest daily move (your rule)"),
        ([{"max_move": 5}], 11, 124, "Largest daily move (your rule)"),
        ([{"max_move": 5, "round_to": 10}], 10, 84, "Largest daily move (your rule)"),
        ([{"max_move": 5, "max_price": 110}], 11, 110, "Maximum price (your rule)"),
        ([{"max_move": 5, "min_price": 90}], 10, 90, "Minimum price (your rule)"),
        ([{"max_move": 10}], 9, 100, None),
        ([{"ending": 9, "min_price": 100}], 9, 109, None),
    ],
)
def test_the_limit_that_holds_a_price_is_named(rules, night, price, bound_by):
    why = explanation_of(under(*rules, wanted=100.2).loc["a", day(night)].to_dict())
    assert (why.price, why.bound_by) == (price, bound_by)


@pytest.mark.parametrize(
    ("currency", "wanted", "rule", "price"),
    [
        ("EUR", 1234.4, {}, 1234),
        ("USD", 12.344, {}, 12.34),
        ("JPY", 12345, {}, 12300),
        ("JPY", 12.3, {}, 12),
        ("KWD", 12.3444, {}, 12.344),
        ("EUR", 123.2, {"ending": 9}, 119),
        ("EUR", 123.2, {"ending": 0.99}, 122.99),
        ("EUR", 123.2, {"round_to": 5}, 125),
    ],
)
def test_rounding_suits_the_currency(currency, wanted, rule, price):
    prices = under(*[rule] * bool(rule), wanted=wanted, currency=currency, max_price=1e6)
    assert on(prices, day(9)) == [price]


def test_the_manuals_rules_load_and_a_stored_model_gives_their_prices_again(tmp_path):
    text = re.search(r"```toml\n(.*?)```", (Path(__file__).parents[3] / "docs/guide/rules.md").read_text(), re.DOTALL)[
        1
    ]
    (tmp_path / "nightrate.toml").write_text(f'agent = "stack"\n{text}')
    config, (model, nights) = load_settings(tmp_path).config, morning()
    assert len(config.rules) == len(tomllib.loads(text)["rules"])
    model = replace(model, config=config)
    prices = pipeline.price(model, nights)
    pd.testing.assert_frame_equal(pipeline.price(read_model(model_files(model)), nights), prices)
    assert (prices["price"] % 10 == 9).mean() > 0.99


def test_a_rules_premium_is_not_learned_back_as_the_markets_level():
    def prices_after(paid):
        nights = range(-60, 0)
        approved = [decided(night, 1.0, night - 50, executed=paid) | {"price": paid} for night in nights]
        return priced(log([stay(night, rate=paid) for night in nights], decisions=approved), horizon=30)["price"]

    assert prices_after(150).tolist() == prices_after(100).tolist()


def test_a_night_beyond_the_feed_is_less_certain_and_a_dearer_night_sells_less_often():
    stays = [stay(night, lead=5 + night % 20) for night in range(-90, 0, 2)]
    tables = log(stays, market=[snapshot(night, 0.6) for night in range(30)])
    plain, dear = (priced(tables, agent="demand", horizon=301, rules=rules) for rules in ([], [{"percent": 30}]))
    near, far = (explanation_of(plain.iloc[night].to_dict()) for night in (20, 300))
    assert "no market data" in far.sureness
    assert "no market data" not in near.sureness
    chances = dict(near.chances)
    assert (np.diff([*chances.values()]) < 0).all()
    assert chances[near.price] == pytest.approx(plain["expected_occupancy"][20], abs=0.1)
    assert dear["expected_occupancy"][20] < plain["expected_occupancy"][20]


conditions = st.sampled_from(
    [
        {},
        {"from": "12-20", "to": "06-08"},
        {"from": "2025-06-05", "to": "2025-06-12"},
        {"weekdays": ["fri", "sat"]},
        {"within_days": 10},
        {"beyond_days": 5},
        {"gap_nights": 2},
        {"properties": "a"},
        {"clusters": "x"},
    ]
)
effects = st.one_of(
    *(
        st.fixed_dictionaries({name: values})
        for name, values in {
            "percent": st.floats(-90, 900),
            "min_price": st.integers(1, 2000),
            "max_price": st.integers(1, 2000),
            "max_move": st.floats(1, 100),
            "round_to": st.sampled_from([0.05, 5, 1000]),
            "ending": st.sampled_from([0.99, 9, 99]),
            "min_stay": st.integers(1, 9),
        }.items()
    )
)


@settings(max_examples=50, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.builds(dict.__or__, conditions, effects), max_size=8),
    st.floats(3, 3000),
    st.sampled_from([("EUR", 100), ("JPY", 1), ("KWD", 1000)]),
)
def test_explanations_add_up_and_bounds_hold_under_any_mix_of_rules(rules, wanted, money):
    currency, per_unit = money
    prices = under(*rules, wanted=wanted, currency=currency)
    assert prices["price"].between(10, 999).all()
    assert prices["price"].between(prices["floor"], prices["ceiling"]).all()
    assert on(prices, day(5), column="min_stay") == [1]
    widest_step = max([10 if currency == "JPY" else 1, *(rule.step or 0 for rule in PricingConfig(rules=rules).rules)])
    for row in prices.head(13).to_dict("records"):
        steps = explanation_of(row).steps
        running = np.cumsum([round(step.amount * per_unit) for step in steps]) / per_unit
        assert running.tolist() == [step.total for step in steps]
        assert running[-1] == row["price"]
        # Rounding closes the sum, so it must not be hiding a step that was left out.
        assert all(abs(step.amount) <= widest_step for step in steps if step.label == "Rounding")


def test_a_property_stays_above_one_in_another_slice(monkeypatch):
    model, nights = morning()
    model = replace(model, config=PricingConfig(agent="stack", rules=[above("a", "c", 50)]))
    monkeypatch.setattr(packed_nights, "SLICE_NIGHTS", 365)
    prices = pipeline.price_in_slices(model, PackedNights.of(nights))
    whole = pipeline.price(model, nights)
    pd.testing.assert_frame_equal(prices.astype(whole.dtypes), whole)
    assert (prices["price"][:365].to_numpy() >= 1.5 * prices["price"][730:].to_numpy()).all()
