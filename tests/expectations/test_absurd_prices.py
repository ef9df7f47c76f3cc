"""From spoiled inputs to the prices that are offered, through the whole pricing path."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nightrate
from benchmarks.absurd_prices import CORRUPTIONS, DATA, applies, compared, corrupted, priced
from nightrate.expectations.batch import EarlierBatch, audit_batch
from nightrate.expectations.inputs import check_inputs
from nightrate.infra.readers.frames import from_frames
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.findings import Effect, held_back
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.demo import demo_tables
from tests.known_theta import AS_OF, known_theta_log
from tests.logs import day
from tests.scraped_street import home, listing, town

pytestmark = pytest.mark.slow
HORIZON = 60
NIGHT = AS_OF + pd.Timedelta(days=24)
LOG = known_theta_log(flats=3, days=120)
LOG["properties"] = LOG["properties"].assign(min_price=40.0, max_price=1000.0, base_price=[None, None, 110])
LOG["rates"] = pd.DataFrame(
    {"property_id": "flat-2", "stay_date": pd.date_range(AS_OF, periods=90), "listed_on": AS_OF, "price": 125.0}
)
TABLES = from_frames(LOG)


@pytest.fixture(scope="module")
def clean():
    outcome = priced(TABLES, AS_OF, HORIZON)
    assert outcome.findings == []
    return outcome


def changed(table, chosen, tables=TABLES, **factors):
    rows = tables[table]
    chosen = rows.eval(chosen) if isinstance(chosen, str) else chosen
    return tables | {table: rows.assign(**{c: rows[c].mask(chosen, rows[c].fillna(1) * f) for c, f in factors.items()})}


def alone(tables):
    """flat-1, with no peers, feed or base_price."""
    return {name: tables[name].query("property_id == 'flat-1'") for name in ("properties", "reservations")}


def one_stay(flat):
    stays = TABLES["reservations"]
    own = stays["property_id"] == flat
    return changed("reservations", own, TABLES | {"reservations": stays[~own | (own.cumsum() == 1)]}, amount=10)


def nights(count):
    return (TABLES["market"]["stay_date"] - NIGHT).dt.days.between(0, count - 1)


FLAT_1 = "property_id == 'flat-1'"


@pytest.mark.parametrize(
    ("tables", "code", "words", "left"),
    [
        (changed("market", nights(1), rate=10), "wild_rate", "town on 2025-06-25", 3),
        (changed("market", "observed_on == observed_on.max()", rate=10), "price_scale", "10 times the others", 3),
        (changed("reservations", FLAT_1, amount=10), "level_off", "flat-1", 2),
        (changed("reservations", FLAT_1, amount=0.1), "level_off", "flat-1", 2),
        (alone(changed("reservations", FLAT_1, amount=10)), "level_off", "flat-1", 0),
        (changed("properties", FLAT_1, anchor=110), "price_level", "an anchor of 110", 2),
        (one_stay("flat-1"), "level_off", "flat-1", 2),
        (one_stay("flat-2"), "stray_amount", "where 110 is usual", 3),
        (changed("properties", FLAT_1, max_price=0.08), "bound_binds", "flat-1: max_price is 80", 3),
    ],
    ids=["night", "snapshot", "log x10", "log x0.1", "lone log", "anchor", "one stay", "one stay and base", "bound"],
)
def test_a_wild_input_is_named_and_sets_no_price(clean, tables, code, words, left):
    outcome = priced(tables, AS_OF, HORIZON)
    assert words in next(finding.message for finding in outcome.findings if finding.code == code)
    assert compared(clean, outcome)[0] == 0 and len(outcome.prices) == left * HORIZON


@pytest.mark.parametrize(("count", "times", "busier"), [(1, 3.5, 1), (3, 6, 1), (1, 6, 2), (4, 9, 2)])
def test_a_real_festival_gets_through(clean, count, times, busier):
    tables = changed("market", nights(count), rate=times, occupancy=busier)
    tables["market"] = tables["market"].assign(occupancy=tables["market"]["occupancy"].clip(upper=1))
    tables["properties"] = tables["properties"].assign(max_price=3000.0)
    outcome = priced(tables, AS_OF, HORIZON)
    assert {finding.effect for finding in outcome.findings} <= {Effect.NOTED}
    assert outcome.prices["flat-1", NIGHT] > 0.6 * times * clean.prices["flat-1", NIGHT]


def test_a_bound_that_lost_a_digit_since_the_last_run_holds_back_and_a_lowered_one_does_not():
    checked = check_inputs(changed("properties", "property_id == 'flat-2'", max_price=0.1), AS_OF)
    prices = pipeline.recommend(checked.tables, AS_OF, PricingConfig(horizon=HORIZON))
    bounds = TABLES["properties"][["property_id", "currency", "min_price", "max_price"]]
    for before, expected in ((1000.0, "bound_slip"), (900.0, "bound_binds")):
        last_run = EarlierBatch(prices.head(0), bounds.assign(max_price=before), 2.5)
        (finding,) = audit_batch(prices, checked, as_of=AS_OF, horizon=HORIZON, last_run=last_run).findings
        assert finding.code == expected and "flat-2" in finding.message and "max_price is 100" in finding.message


@pytest.mark.parametrize(
    ("place", "expected"),
    [({"country": "PL"}, "scrape_currency"), ({"timezone": "Europe/Warsaw"}, "scrape_currency"), ({}, None)],
)
def test_a_scrape_in_zloty_does_not_price_a_flat_in_euros_without_a_word(place, expected):
    flat = home(min_price=40, max_price=1000, base_price=np.nan, **place)
    outcome = priced(town([flat], [listing(n, on=-1, price=425) for n in range(5)]), day(0), 7)
    found = {finding.code: finding.message for finding in outcome.findings}
    assert outcome.prices.empty == bool(expected)
    assert ("PLN" if expected else "currency") in found[expected or "unconfirmed_level"]


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(
    corruption=st.sampled_from([name for name in CORRUPTIONS if applies(name, TABLES)]),
    factor=st.floats(5, 100),
    power=st.sampled_from([1, -1]),
    seed=st.integers(0, 99),
)
@example(corruption="one log", factor=5, power=1, seed=1)
@example(corruption="a market month", factor=5, power=-1, seed=0)
@example(corruption="min_price", factor=10, power=1, seed=0)
def test_no_corrupted_input_doubles_or_halves_a_price_without_a_finding(clean, corruption, factor, power, seed):
    absurd, codes = compared(clean, priced(corrupted(TABLES, AS_OF, corruption, factor**power, seed), AS_OF, HORIZON))
    assert codes or not absurd


@pytest.mark.parametrize(("pinned", "expected"), [(np.nan, ["base_price_outweighed"]), (1.0, [])])
def test_a_base_price_that_the_log_outweighs_is_noted_unless_it_is_pinned(pinned, expected):
    tables = alone(TABLES)
    tables["properties"] = tables["properties"].assign(base_price=200.0, pin_base_price=pinned)
    assert [finding.code for finding in priced(tables, AS_OF).findings] == expected


def test_the_api_leaves_out_what_a_run_holds_back_and_warns():
    tables = LOG | {"properties": LOG["properties"].assign(anchor=[None, 110, None])}
    with pytest.warns(UserWarning, match="flat-1 is held back.*anchor of 110"):
        prices = nightrate.recommend(tables, AS_OF, horizon=5)
    assert prices["property_id"].tolist() == ["flat-0"] * 5 + ["flat-2"] * 5 and prices.index[-1] == 9


@pytest.mark.parametrize(("name", "as_of"), [("resort", "2017-06-30"), ("marrakech", "2024-06-15"), ("demo", AS_OF)])
def test_nothing_real_is_held_back(name, as_of):
    if name != "demo" and not (DATA / name).is_dir():
        pytest.skip("../shared/data is absent")
    tables = from_frames(demo_tables(as_of) if name == "demo" else nightrate.read(DATA / name))
    outcome = priced(tables, pd.Timestamp(as_of))
    assert held_back(outcome.findings) == [] and len(outcome.prices) == 365 * len(tables["properties"])
