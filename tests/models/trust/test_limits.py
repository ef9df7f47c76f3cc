"""A busy host who always charged 100, and what their bookings and decisions let a price do."""

import numpy as np
import pandas as pd
import pytest

from nightrate.models.approval.explanation import explanation_of
from nightrate.models.core.priors import TrustPriors
from nightrate.models.pricing.findings import backing_down_findings
from nightrate.models.trust.gate import MOVES, largest_step
from tests.logs import day, decided, flat, listed, log, priced, stay

pytestmark = pytest.mark.slow

FLATS, LIVE = list("abcd"), -70


def bookings(paid=100, until=0, kept=1.0, traffic=3.0):
    """Guests pay 100 before the day LIVE, and `paid` from then on, when only the share `kept` still book."""
    rng, stays = np.random.default_rng(0), []
    for night in range(-500, 200):
        for name in FLATS:
            leads, luck = rng.exponential(25, rng.poisson(traffic)).astype(int), rng.random()
            booked = night - leads.max(initial=-999)
            if booked < until and (booked < LIVE or luck < kept):
                stays.append(stay(night, rate=100 if booked < LIVE else paid, lead=leads.max(), flat=name))
    return stays


def approved(arm=1.15, on=LIVE - 1):
    return [decided(night, arm, on, flat=name) for night in range(on, on + 365) for name in FLATS]


def prices_of(stays, columns=None, config=None, **tables):
    properties = [flat(name, **columns or {}) for name in FLATS]
    prices = priced(log(stays, properties, **tables), agent="demand", **config or {})
    return prices[prices["available"] & (prices["stay_date"] > day(60))]


@pytest.mark.parametrize(("boldness", "limit"), [("cautious", 1.08), ("balanced", 1.15), ("bold", 1.6)])
def test_a_first_batch_stays_within_the_dials_limit_in_both_directions(boldness, limit):
    full, quiet = (prices_of(bookings(traffic=traffic), config={"boldness": boldness})["arm"] for traffic in (3, 0.15))
    assert limit**0.5 < full.median() <= full.quantile(0.95) <= limit + 1e-6
    assert 1 / limit - 1e-6 <= quiet.min() <= quiet.median() < 1


def test_a_rule_sets_the_boldness_of_some_properties_and_each_says_where_it_stands():
    prices = prices_of(bookings(), config={"rules": [{"properties": ["a"], "boldness": "cautious"}]})
    said = {name: explanation_of(rows.iloc[0].to_dict()).sureness for name, rows in prices.groupby("property_id")}
    assert "within 8% of your usual prices, until about 7 more bookings" in said["a"]
    assert "within 15% of your usual prices" in said["b"]


def test_bookings_at_approved_prices_widen_the_limit():
    prices = prices_of(bookings(paid=115), decisions=approved())
    assert prices["largest_move"].min() > 0.3 and prices["price"].median() > 125


def test_a_shortfall_of_bookings_takes_the_rise_back():
    prices = prices_of(bookings(paid=115, kept=0.15), decisions=approved(on=-25))
    assert prices["price"].median() < 106


@pytest.mark.parametrize("shown_by", ["amounts", "calendar"])
def test_approved_prices_that_no_guest_saw_teach_nothing(shown_by):
    stays, tables = bookings(), {}
    if shown_by == "calendar":
        stays = [one | {"amount": np.nan} if one["booked_on"] >= day(LIVE) else one for one in stays]
        tables["rates"] = [listed(night, 100, LIVE, name) for night in range(LIVE, 365) for name in FLATS]
    beside, alone = prices_of(stays, decisions=approved(), **tables), prices_of(stays, **tables)
    assert (beside["largest_move"] == 0.15).all()
    assert beside["price"].median() == pytest.approx(alone["price"].median(), rel=0.05)


def test_three_weeks_without_a_booking_after_a_rise_bring_the_baseline_and_say_so():
    earlier, later = (prices_of(bookings(paid=115, until=-days), decisions=approved()) for days in (7, 21))
    assert (later["arm"] == 1).all() and (later["cause"] == "Backing down: bookings have stopped").all()
    assert "for a, b, c and 1 more" in backing_down_findings(later)[0].message
    assert earlier["arm"].median() > 1.05 and not backing_down_findings(earlier)


def rises_rejected_from(limit, flats):
    rng = np.random.default_rng(0)
    arms = {(week, name): rng.uniform(1, 1.3) for week in range(60) for name in flats}
    monday = -day(0).day_of_week
    return [
        decided(monday + 7 * week + n, arm, -1, *(("approved", None) if arm < limit else ("rejected", 100)), name)
        for (week, name), arm in arms.items()
        for n in range(7)
    ]


def test_a_host_who_rejects_large_rises_is_offered_a_step_that_they_take():
    prices = prices_of(bookings(), config={"boldness": "bold"}, decisions=rises_rejected_from(1.1, FLATS))
    assert prices["arm"].median() > 1.02 and prices["arm"].max() < 1.1**1.5


def test_a_distant_night_climbs_in_smaller_steps_which_do_not_wait_to_add_up():
    def steps(decisions):
        prices = prices_of(bookings(), config={"boldness": "bold"}, decisions=decisions).query("property_id == 'a'")
        move = np.log(prices["arm"])
        return move[prices["stay_date"] < day(75)].median(), move[prices["stay_date"] > day(120)].median()

    of_sisters = rises_rejected_from(1.15, "bcd")
    far, distant = steps(of_sisters)
    assert distant / far == pytest.approx(0.63, abs=0.06)
    # The host is then used to half of the first step, so the second adds that half, which is under 8%.
    approvals = [decided(night, np.exp(distant), -1) for night in range(121, 365)]
    assert steps(of_sisters + approvals)[1] == pytest.approx(1.5 * distant, abs=0.01) and distant / 2 < 0.05


@pytest.mark.parametrize(("standing", "kept"), [(110, True), (100, False)])
def test_an_approved_price_is_kept_only_until_a_rejection_shows_another_in_force(standing, kept):
    nights = [(night, name) for night in range(365) for name in FLATS]
    decisions = [decided(night, 1.1, -2, flat=name) for night, name in nights]
    decisions += [decided(night, 1.2, -1, "rejected", standing, name) for night, name in nights[::40]]
    prices = prices_of(bookings(), config={"boldness": "cautious"}, decisions=decisions)
    prices = prices.set_index(["stay_date", "property_id"])
    rejected = prices[prices.index.isin([(day(night), name) for night, name in nights[::40]])]
    assert len(rejected) > 20 and (rejected["price"].median() == 110) == kept


def test_a_host_who_rejects_single_nights_at_random_is_offered_no_smaller_steps():
    rng = np.random.default_rng(0)
    decisions = [
        decided(night, arm, -1, *(("rejected", 100) if rng.random() < 0.15 else ("approved", None)), name)
        for name in FLATS
        for night, arm in enumerate(rng.lognormal(0.1, 0.25, 365))
    ]
    prices = prices_of(bookings(), config={"boldness": "bold"}, decisions=decisions)
    undecided = prices_of(bookings(), config={"boldness": "bold"})
    assert prices["arm"].median() == pytest.approx(undecided["arm"].median(), abs=0.02)


def test_a_steady_share_of_rejections_sets_no_limit_however_many_decisions_show_it():
    offered = np.where(MOVES < 0.15, 2000, 0)
    assert largest_step(np.column_stack([0.14 * offered, 0.86 * offered]), TrustPriors()) > 0.25


@pytest.mark.parametrize("tolerance", [0.15, 0.22, np.inf])
def test_the_gate_is_recovered_from_decisions(tolerance):
    chance = 0.9 / (1 + np.exp((MOVES - tolerance) / 0.04))
    offered = np.where(MOVES < 0.4, 30, 0)
    yes = np.random.default_rng(0).binomial(offered, chance)
    step = largest_step(np.column_stack([offered - yes, yes]), TrustPriors())
    assert step == pytest.approx(tolerance - 0.04 * np.log(0.93 / 0.07), abs=0.025) or min(step, tolerance) > 0.39


def test_costs_raise_a_quiet_flats_price_and_no_night_sells_at_a_loss():
    quiet = bookings(traffic=0.15)
    free, dear = (prices_of(quiet, {"cost_per_stay": cost})["price"] for cost in (0, 70))
    assert dear.mean() > 1.1 * free.mean() and pd.concat([free, dear]).min() > 70


def test_a_cost_raises_prices_that_no_limit_holds():
    stays = bookings(traffic=1)
    free, dear = (prices_of(stays, {"cost_per_night": cost}, {"boldness": "bold"})["price"] for cost in (0, 30))
    assert (dear - free).between(1, 30).all()
