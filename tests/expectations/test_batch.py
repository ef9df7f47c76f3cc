import numpy as np
import pandas as pd
import pytest

from nightrate.expectations.batch import EarlierBatch, audit_batch
from nightrate.expectations.inputs import InputsRefused, check_inputs
from nightrate.models.core.findings import Effect
from tests.expectations.inboxes import AS_OF, portfolio

pytestmark = pytest.mark.slow

NIGHTS = 60
EVERY = range(NIGHTS)


@pytest.fixture(scope="module")
def checked():
    return check_inputs(portfolio(), AS_OF)


def batch(on=(1,), **cells):
    """Two flats at 100 a night, as their guests paid. `cells` change some nights of p0."""
    nights = pd.MultiIndex.from_product(
        [["p0", "p1"], pd.date_range(AS_OF, periods=NIGHTS)], names=["property_id", "stay_date"]
    )
    rows = nights.to_frame(index=False).assign(
        currency="EUR", price=100.0, market_rate=100.0, anchor=1.0, day_signal=1.0, arm=1.0, status="approved"
    )
    for column, value in cells.items():
        rows.loc[list(on), column] = value
    return rows


def at(price, on=(1,), **cells):
    return batch(on, price=float(np.clip(price, 40, 400)), market_rate=float(price), **cells)


@pytest.fixture
def audit(checked):
    def audited(prices, in_force=None, **earlier_bounds):
        bounds = checked.tables["properties"][["property_id", "currency", "min_price", "max_price"]]
        in_force = batch().head(0) if in_force is None else in_force
        as_a_run_holds_it = in_force.astype(dict.fromkeys(in_force.select_dtypes("str"), "category"))
        last_run = EarlierBatch(as_a_run_holds_it, bounds.assign(**earlier_bounds), 2.5)
        return audit_batch(prices, checked, as_of=AS_OF, horizon=NIGHTS, last_run=last_run)

    return audited


def codes(audited):
    return [finding.code for finding in audited.findings]


def test_a_batch_on_its_limits_passes_whole(audit):
    for audited in (audit(at(250, EVERY), batch()), audit(batch(price=400)), audit(batch(price=40))):
        assert audited.findings == [] and len(audited.prices) == 2 * NIGHTS


@pytest.mark.parametrize(
    ("prices", "in_force", "code", "words"),
    [
        (batch().drop(1), None, "batch_nights", "2026-03-02 has 0 prices"),
        (batch().iloc[[1, *range(2 * NIGHTS)]], None, "batch_nights", "2026-03-02 has 2 prices"),
        (batch().tail(NIGHTS), None, "batch_nights", "60 nights"),
        (batch(stay_date=pd.Timestamp("2026-02-01")), None, "batch_nights", "2026-02-01 has 1"),
        (batch(price=np.nan), None, "batch_not_positive", "price on 2026-03-02 is empty"),
        (batch(anchor=np.inf), None, "batch_not_positive", "anchor on 2026-03-02 is inf"),
        (batch(arm=0), None, "batch_not_positive", "arm on 2026-03-02 is 0"),
        (batch(price=39.99), None, "batch_out_of_bounds", "2026-03-02 is 39.99"),
        (batch(price=401), None, "batch_out_of_bounds", "2026-03-02 is 401"),
        (batch(currency="USD"), None, "batch_currency", "USD, not EUR"),
        (at(251, range(1, 30)), batch(), "batch_jump", "2026-03-02 is 251 against 100"),
        (batch(EVERY, anchor=110.0, price=400.0), None, "price_level", "an anchor of 110"),
    ],
)
def test_a_bad_batch_holds_back_only_its_property(audit, prices, in_force, code, words):
    audited = audit(prices.sample(frac=1, random_state=0), in_force)
    (finding,) = audited.findings
    assert (finding.code, finding.effect, finding.property_id) == (code, Effect.HELD_BACK, "p0")
    assert words in finding.message
    assert audited.prices["property_id"].tolist() == ["p1"] * NIGHTS


@pytest.mark.parametrize("cells", [{"status": "overridden"}, {"currency": "USD"}, {"price": 900.0}])
def test_a_price_in_force_that_is_not_comparable_is_no_jump(audit, cells):
    assert codes(audit(batch(), batch(EVERY, **{"price": 300.0} | cells))) == []


def test_an_empty_batch_is_refused_and_an_unlisted_property_caught(audit):
    with pytest.raises(InputsRefused, match=r"p0.*p1"):
        audit(batch().head(0))
    assert [finding.property_id for finding in audit(batch(property_id="stray")).findings] == ["p0", "stray"]


@pytest.mark.parametrize("cause", ["rule_effect", "arm"])
def test_a_jump_that_a_rule_or_demand_makes_or_ends_holds_nothing_back(audit, cause):
    summer = batch(EVERY, price=300.0, **{cause: 3.0})
    assert codes(audit(summer, batch())) == []
    assert len(audit(batch(), summer).prices) == 2 * NIGHTS


def test_a_festival_that_trebles_approved_nights_is_offered_with_a_note(audit):
    audited = audit(at(300, range(10, 38)), batch())
    assert codes(audited) == ["night_jump"] and len(audited.prices) == 2 * NIGHTS
    assert "p0: price on 2026-03-11 is 300 against 100 in force" in audited.findings[0].message


@pytest.mark.parametrize("nights", [[1], EVERY])
def test_a_move_back_from_an_approved_mistake_is_offered(audit, nights):
    audited = audit(batch(), at(400, nights))
    assert codes(audited) == ["price_recovers"] and len(audited.prices) == 2 * NIGHTS


def test_a_cheap_mistake_in_a_dear_season_recovers_to_the_nights_around_it(audit):
    mistaken = at(280, EVERY)
    mistaken.loc[30, "price"] = 90.0
    assert codes(audit(at(280, EVERY), mistaken)) == ["price_recovers"]


@pytest.mark.parametrize(("price", "nights"), [(1000, [30]), (20, [30]), (1000, range(20, 45))])
def test_wild_nights_get_no_price_and_the_others_do(audit, price, nights):
    audited = audit(at(price, nights), batch())
    (finding,) = audited.findings
    assert (finding.code, finding.effect) == ("wild_night", Effect.SET_ASIDE)
    assert f"p0: {AS_OF + pd.Timedelta(days=nights[0]):%Y-%m-%d} comes to {price}, where about 100" in finding.message
    assert list(batch().index.difference(audited.prices.index)) == list(nights)
