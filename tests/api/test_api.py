import subprocess
import sys
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nightrate
from nightrate.models.calibration.market_rate import MarketRates
from nightrate.models.core.config import AgentName
from tests.known_theta import AS_OF, known_theta_log

pytestmark = pytest.mark.slow

FACTORS = ["market_rate", "anchor", "day_signal", "arm"]
MONEY = ["min_price", "max_price", "base_price", "amount", "rate", "price"]
EARLIER = AS_OF - pd.Timedelta(days=45)


@pytest.fixture(scope="module", params=["feed", "no feed"])
def tables(request):
    log = known_theta_log(flats=3, days=300)
    stays = log["reservations"]
    cancelled = stays.index % 7 == 0
    stays.loc[cancelled, "status"] = "cancelled"
    stays["cancelled_on"] = stays["check_in"].where(cancelled)
    nights = pd.date_range(end=AS_OF + pd.Timedelta(days=30), periods=200)
    log["rates"] = pd.DataFrame(
        {"property_id": "flat-0", "stay_date": nights, "listed_on": nights - pd.Timedelta(days=60)}
    )
    log["rates"]["price"] = np.random.default_rng(0).uniform(70, 110, len(nights)).round()
    return log if request.param == "feed" else {name: rows for name, rows in log.items() if name != "market"}


@pytest.mark.parametrize("agent", [None, "hier_ts"])
def test_neither_later_rows_nor_the_order_of_rows_change_a_price(tables, agent):
    stays = tables["reservations"]
    later = stays["cancelled_on"] >= EARLIER
    stays = stays.assign(
        status=stays["status"].mask(later, "confirmed"), cancelled_on=stays["cancelled_on"].mask(later)
    )
    known = {**tables, "reservations": stays[stays["booked_on"] < EARLIER]}
    for name, dated in (("market", "observed_on"), ("rates", "listed_on")):
        if name in tables:
            known[name] = tables[name][tables[name][dated] <= EARLIER]
    shuffled = {name: rows.sample(frac=1, random_state=1) for name, rows in known.items()}

    expected = nightrate.recommend(tables, EARLIER, agent=agent)
    pd.testing.assert_frame_equal(nightrate.recommend(shuffled, EARLIER, agent=agent), expected, check_exact=True)


@pytest.fixture(scope="module")
def prices_of_a_year(tables):
    return cache(lambda agent: nightrate.recommend(tables, AS_OF, horizon=365, agent=agent))


@pytest.mark.parametrize("agent", [None, "hier_ts"])
def test_scaling_all_money_scales_all_prices(tables, prices_of_a_year, agent):
    scaled = {name: rows.assign(**{c: rows[c] * 160 for c in MONEY if c in rows}) for name, rows in tables.items()}

    euros, yen = prices_of_a_year(agent), nightrate.recommend(scaled, AS_OF, agent=agent)

    np.testing.assert_allclose(yen[FACTORS] / [160, 1, 1, 1], euros[FACTORS], rtol=1e-6)
    np.testing.assert_allclose(yen["price"] / 160, euros["price"], atol=0.51)


def test_a_price_is_the_product_of_its_factors_whatever_the_horizon(tables, prices_of_a_year):
    year, month = prices_of_a_year(None), nightrate.recommend(tables, "2025-06-01", horizon=30)

    np.testing.assert_allclose(year["price"], year[FACTORS].prod(axis=1), atol=0.5)
    assert year["day_signal"].between(0.82, 1.22).all()
    assert year[year["stay_date"] < "2025-07-01"]["price"].tolist() == month["price"].tolist()


stays = st.tuples(
    st.sampled_from("ab"), st.integers(-400, 60), st.integers(1, 20), st.integers(0, 200), st.floats(40, 300),
    st.sampled_from(["confirmed", "confirmed", "cancelled", "blocked"]),
)  # fmt: skip


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    st.lists(stays, max_size=12),
    st.sampled_from([1, 5]),
    st.sampled_from(get_args(AgentName)),
    st.sampled_from(["corrected", "printed"]),
)
def test_any_small_log_gives_every_night_a_price_within_its_bounds(rows, rooms, agent, ridge_form):
    day = pd.Timedelta(days=1)
    reservations = pd.DataFrame(
        [
            (
                str(n),
                flat,
                AS_OF + (start - lead) * day,
                AS_OF + start * day,
                AS_OF + (start + nights) * day,
                rate * nights,
                status,
            )
            for n, (flat, start, nights, lead, rate, status) in enumerate(rows)
        ],
        columns=["reservation_id", "property_id", "booked_on", "check_in", "check_out", "amount", "status"],
    )
    properties = pd.DataFrame({"property_id": ["a", "b"], "cluster_id": ["x", "y"], "rooms": [1, rooms]}).assign(
        currency="EUR", min_price=60.5, max_price=199.5, base_price=100
    )

    prices = nightrate.recommend(
        {"properties": properties, "reservations": reservations}, AS_OF, 40, agent, ridge_form=ridge_form
    )

    assert len(prices) == 80
    assert prices["price"].between(60.5, 199.5).all()


def test_a_held_back_property_gets_a_warning_and_no_prices(tables):
    properties = tables["properties"].assign(min_price=[20, None, 20])
    with pytest.warns(UserWarning, match="flat-1.*min_price"):
        prices = nightrate.recommend({**tables, "properties": properties}, AS_OF, horizon=5)
    assert set(prices["property_id"]) == {"flat-0", "flat-2"}


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"agent": "best"}, "hier_ts"),
        ({"horizon": 0}, "horizon"),
        ({"as_of": "1/2/2025"}, "as_of"),
        ({"lamda": 2}, "lamda"),
    ],
)
def test_a_wrong_argument_is_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        nightrate.recommend({}, **{"as_of": AS_OF, **arguments})


def test_the_api_writes_nothing_and_ignores_a_users_own_modules(tmp_path):
    for name, rows in known_theta_log(flats=1, days=60).items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    for name in ("models", "tasks"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    before = sorted(tmp_path.iterdir())
    script = (
        "import nightrate, sys; nightrate.recommend(nightrate.read('.'), '2025-06-01');"
        "print([name for name in ('prefect', 'mlflow') if name in sys.modules])"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)

    assert (result.stdout, result.stderr) == ("[]\n", "")
    assert sorted(tmp_path.iterdir()) == before


def test_on_the_resort_the_fitted_rates_miss_each_nights_median_by_at_most_11_percent(resort, monkeypatch):
    """The median includes early contract rates, so the going rate, which has its own test, is taken out."""
    tables = nightrate.read(resort)
    stays = tables["reservations"].query("status == 'confirmed' and amount > 0 and check_out > check_in")
    nights = (stays["check_out"] - stays["check_in"]).dt.days
    paid = stays.assign(rate=stays["amount"] / nights).loc[stays.index.repeat(nights)]
    paid["stay_date"] = paid["check_in"] + pd.to_timedelta(paid.groupby(level=0).cumcount(), "D")
    paid = paid.groupby(["property_id", "stay_date"], as_index=False)["rate"].median()
    errors = []
    for as_of in ("2016-11-01", "2017-02-01", "2017-05-01", "2017-06-15"):
        with monkeypatch.context() as patch:
            patch.setattr(MarketRates, "going", lambda _, rows: np.ones(len(rows)))
            one_rate_at_any_lead = {"rates": {"lead_step": 1e-4}}
            both = nightrate.recommend(tables, as_of, horizon=60, agent="stack", priors=one_rate_at_any_lead).merge(
                paid
            )
        errors.append(np.log(both["price"] / both["rate"]).abs().median())
    assert np.mean(errors) <= 0.11
