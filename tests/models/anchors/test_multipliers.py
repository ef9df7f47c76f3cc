import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.infra.readers.channels.scrapes import read_scrape
from nightrate.models.anchors import comparison
from nightrate.models.anchors.judgement import Judgement
from nightrate.models.anchors.monthly import Review
from nightrate.models.calibration.fit import calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.tables import ANCHORS
from nightrate.models.history.log import Log
from tests.known_theta import AS_OF
from tests.logs import day, flat, log, snapshot, stay
from tests.town import home, town

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
WHOLE_TOWN = {"competitor_set_size": 80}  # whose mean price is 120


def anchors(tables, **config):
    config = PricingConfig(**WHOLE_TOWN | config)
    return calibrate(Log.from_tables(tables, AS_OF, 30, config), config).theta["anchor"].to_numpy()


def reviewed(tables, month=0, says=None):
    """The tables after that month's review, in which a language model may give every property one multiplier."""
    as_of = AS_OF + pd.DateOffset(months=month)
    review = Review(Log.from_tables(tables, as_of, 30, PricingConfig(**WHOLE_TOWN)), as_of)
    reviews = tables["properties"][["property_id"]].assign(date=day(-1), text="Fine.")
    questions = review.questions(reviews) if says else {}
    rows = review.conclude(questions, {name: Judgement(multiplier=says, reasons="Why.") for name in questions})
    stored = pd.concat([tables.get("anchors", ANCHORS.empty()), rows.loc[rows["new"], ANCHORS.names]])
    return {**tables, "anchors": ANCHORS.latest(stored)}


def test_a_new_flat_is_worth_what_its_likes_ask_before_and_after_the_first_review():
    tables = log([], [home("a"), home("b", north=False)], listings=town())
    assert anchors(tables) == pytest.approx([140 / 120, 100 / 120])
    assert anchors(reviewed(tables)) == pytest.approx([140 / 120, 100 / 120])


def test_a_flat_of_which_nothing_is_known_is_priced_like_its_set():
    assert anchors(log([], [flat()], listings=town(81))) == pytest.approx([1.0])


def test_the_estimate_ignores_row_order_and_the_unit_of_money():
    rng = np.random.default_rng(0)
    comp_sets = town().assign(longitude=rng.normal(-3, 0.001, 80), price=rng.integers(80, 160, 80).astype(float))
    other = comp_sets.sample(frac=1, random_state=1).assign(price=lambda rows: rows["price"] * 7.3)
    assert anchors(log([], [home()], listings=other)) == pytest.approx(anchors(log([], [home()], listings=comp_sets)))


def test_a_propertys_own_listing_gives_its_traits_and_never_its_price():
    own = town()[:1].assign(listing_id="mine", price=900.0)
    tables = log([], [flat(listing_id="mine")], listings=pd.concat([town(), own]))
    assert anchors(tables) == pytest.approx([140 / 120])


def test_paid_rates_outweigh_the_estimate_and_are_not_in_the_multiplier(monkeypatch):
    tables = log([stay(-3 * number, rate=70) for number in range(1, 41)], [home()], listings=town())
    stored = reviewed(tables)
    assert stored["anchors"]["anchor"].tolist() == pytest.approx([140 / 120])
    monkeypatch.setattr(comparison, "usual_prices", None)  # nobody needs a fit
    assert anchors(tables) < 0.75
    assert 1 < anchors(stored) / anchors(tables) < 1.03


def test_a_multiplier_of_the_set_is_not_applied_to_a_feeds_rate():
    feed = [snapshot(night, 0.5, rate=200) for night in range(365)]
    assert anchors(reviewed(log([], [home()], listings=town(), market=feed))) == pytest.approx([140 / 200])


def test_a_multiplier_lapses_with_its_set_but_outlives_a_few_changed_members():
    tables = reviewed(log([], [home()], listings=town()), says=2.0)
    assert anchors(tables, drop_competitors="rival-0,rival-1") == pytest.approx([1.1 * 140 / 120])
    assert anchors(tables, competitor_set_size=10) == pytest.approx([1.0])  # ten neighbours at 140
    assert anchors({**tables, "listings": tables["listings"][:0]}) == pytest.approx([1.0])


def test_base_price_outweighs_the_estimate_and_the_hosts_anchor_wins():
    tables = reviewed(log([], [home("a", base_price=90), home("b", anchor=0.7)], listings=town()), says=140 / 120)
    assert anchors(tables) == pytest.approx([90**0.85 * 140**0.15 / 120, 0.7])
    assert tables["anchors"]["source"].tolist() == ["llm", "host"]
    withdrawn = {**tables, "properties": tables["properties"].assign(anchor=np.nan)}
    assert anchors(withdrawn)[1] == pytest.approx(140 / 120)


def test_without_listings_the_default_review_changes_no_anchor():
    tables = log([stay(-9, rate=80), stay(-5, rate=120, flat="b")], [flat("a"), flat("b", base_price=90), flat("c")])
    assert anchors(reviewed(tables)) == pytest.approx(anchors(tables))
    assert anchors(reviewed(tables, says=1.05))[2] == pytest.approx(1.05 * anchors(tables)[2])


@settings(max_examples=5, derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(0.2, 5), min_size=3, max_size=3))
def test_whatever_a_model_says_the_multiplier_moves_a_bounded_step_once_a_month(answers):
    tables = log([], [flat()])
    for month, answer in enumerate(answers):
        tables = reviewed(reviewed(tables, month, answer), month, says=5.0)
    expected = [1.0]
    for answer in answers:
        expected.append(min(max(min(max(answer, 0.85), 1.15), 0.9 * expected[-1]), 1.1 * expected[-1]))
    assert tables["anchors"]["anchor"].tolist() == pytest.approx(expected[1:])


def test_the_held_out_error_on_jersey_city_is_within_its_target():
    file = ROOT.parent / "shared" / "data" / "jersey-city" / "listings.csv.gz"
    if not file.exists():
        pytest.skip("../shared/data/jersey-city is absent")
    held_out_error = runpy.run_path(str(ROOT / "benchmarks" / "anchor_error.py"))["held_out_error"]
    assert held_out_error(read_scrape(file, "listings")) <= 0.165


def test_a_hosts_own_anchor_is_recorded_again_only_when_it_changes():
    tables = reviewed(log([], [home("a") | {"anchor": 1.3}], listings=town()))
    assert reviewed(tables, month=1)["anchors"]["set_on"].tolist() == [AS_OF]
    tables["properties"] = tables["properties"].assign(anchor=1.4)
    assert reviewed(tables, month=1)["anchors"]["anchor"].tolist() == [1.3, 1.4]
