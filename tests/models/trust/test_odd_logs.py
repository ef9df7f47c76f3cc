"""Logs that are unusual but true, and must not make a price leap. Guests usually pay 100 a night."""

import numpy as np
import pandas as pd
import pytest

from nightrate.models.pricing.findings import backing_down_findings
from tests.logs import day, decided, flat, listed, log, priced, snapshot, stay

pytestmark = pytest.mark.slow

FLATS, HORIZON = "abcd", 240


def bookings(flats=FLATS, traffic=1.0, rooms=1, paid=lambda booked: 100, share=lambda night, booked: 1):
    """Guests ask for one to five nights, 30 days ahead on average. Only `share` of them come, and the first wins."""
    rng, stays = np.random.default_rng(0), []
    for name in flats:
        nights = np.repeat(np.arange(-500, 300), rng.poisson(traffic * rooms / 3, 800))
        leads, lengths = rng.exponential(30, len(nights)).astype(int), rng.integers(1, 6, len(nights))
        sold = np.zeros(810, int)
        for booked, night, length in sorted(zip(nights - leads, nights, lengths, strict=True)):
            taken = sold[night + 500 :][:length]
            if booked < 0 and rng.random() < share(night, booked) and taken.max() < rooms:
                taken += 1
                stays.append(stay(night, length, paid(booked), night - booked, name))
    return stays


def approved(arm, on, flats=FLATS, **more):
    return [decided(night, arm, on, flat=name, **more) for name in flats for night in range(on, HORIZON)]


def open_prices(stays, flats=FLATS, columns=None, **tables):
    tables = log(stays, [flat(name, **columns or {}) for name in flats], **tables)
    prices = priced(tables, agent="demand", horizon=HORIZON)
    return prices[prices["available"]]


def test_sisters_on_monthly_lets_are_no_rush():
    lets = [stay(90, 120, 45, 110, name) for name in "abcde"]
    others = [one for one in bookings("abcdefg", 0.7) if one["property_id"] > "e" or one["check_out"] < day(90)]
    winter = open_prices(others + lets, "abcdefg").query("@day(90) <= stay_date < @day(210)")
    assert winter["price"].median() < 112 and "Filling faster than usual" not in set(winter["demand_reason"])


def test_a_groups_rooms_are_one_booking_and_no_rush():
    stays = bookings("a", 0.6, rooms=30) + [stay(200, 2, 100, 203)] * 15
    assert open_prices(stays, "a", {"rooms": 30}).set_index("stay_date")["arm"][day(200)] < 1.3


@pytest.mark.parametrize("rate", [100, 140])
def test_one_group_for_three_weeks_makes_neither_an_event_nor_a_busy_season(rate):
    stays, group = bookings("a", 0.6, rooms=75), [stay(180, 21, rate, 181)] * 20
    without, beside = (
        open_prices(stays + more, "a", {"rooms": 75}).set_index("stay_date")[day(180) : day(200)]
        for more in ([], group)
    )
    factors = ["market_rate", "day_signal", "arm"]  # a quarter of the rooms are gone, so each may rise a little
    assert ((beside[factors] / without[factors]).mean() < [1.15, 1.08, 1.15]).all()
    assert "Other guests paid more for this night" not in set(beside["cause"])


def test_one_long_stay_at_a_little_more_makes_no_peak_of_the_one_night_that_it_had_alone():
    night = (pd.Timestamp("2024-12-24") - day(0)).days
    around = [stay(n, 1, 100, 20, name) for name in "bcd" for n in range(-400, 0) if n != night]
    prices = open_prices([*around, stay(night - 3, 4, 145, 20)], columns={"country": "PT"})
    assert prices.set_index("stay_date")["market_rate"]["2025-12-24"].max() < 125


def test_a_host_with_monthly_stays_alone_starts_from_what_they_paid():
    stays = [stay(night, 30, 60, 20) for night in range(-700, 20, 35)]
    assert open_prices(stays, "a")["market_rate"].tolist() == pytest.approx([60] * (HORIZON - 30), rel=1e-6)


def test_a_hotel_earns_no_wider_limit_in_its_first_fortnight():
    stays = bookings("a", 0.5, rooms=40, paid=lambda booked: 110 if booked >= -10 else 100)
    prices = open_prices(stays, "a", {"rooms": 40}, decisions=approved(1.1, -11, "a"))
    assert sum(one["booked_on"] >= day(-10) for one in stays) > 40
    assert (prices["largest_move"] == 0.15).all() and prices["bookings_to_go"].isna().all()


def test_one_group_at_approved_prices_does_not_widen_the_limit():
    stays = (
        bookings("a", 0.05, rooms=40, paid=lambda booked: 100 if booked < -15 else 110) + [stay(30, 2, 110, 32)] * 25
    )
    prices = open_prices(stays, "a", {"rooms": 40}, decisions=approved(1.1, -15, "a"))
    assert (prices["largest_move"] == 0.15).all()


@pytest.mark.parametrize(("still_coming", "widens"), [(1, True), (0.3, False)])
def test_bookings_widen_the_limit_only_while_they_come_as_predicted(still_coming, widens):
    flats = "abcdefgh"
    paid, share = (lambda booked: 112 if booked >= -120 else 100), (lambda _, b: still_coming if b >= -120 else 1)
    prices = open_prices(bookings(flats, 1.5, paid=paid, share=share), flats, decisions=approved(1.12, -121, flats))
    assert (prices["largest_move"].median() > 0.15) == widens


def test_bookings_at_a_maximum_that_held_the_usual_price_widen_nothing():
    prices = open_prices(bookings(traffic=2.5), decisions=approved(1.13, -150, executed=100))
    assert (prices["largest_move"] == 0.15).all()


def test_a_silence_after_cuts_does_not_bring_prices_up_to_the_baseline():
    stays = bookings(traffic=0.35, paid=lambda booked: 87 if booked >= -40 else 100, share=lambda _, b: b < -22)
    prices = open_prices(stays, decisions=approved(0.87, -41) + [decided(100, 1.03, -40, flat=name) for name in FLATS])
    assert prices["arm"].median() < 0.97 and not backing_down_findings(prices)


def test_the_usual_off_season_is_no_reason_to_back_down():
    stays = bookings(traffic=2, paid=lambda booked: 112 if booked >= -200 else 100, share=lambda _, b: b % 364 < 300)
    assert not backing_down_findings(open_prices(stays, decisions=approved(1.12, -201)))


def test_new_stays_without_booking_dates_are_no_silence():
    stays = bookings(traffic=2, paid=lambda booked: 115 if booked >= -60 else 100)
    stays = [one | {"booked_on": pd.NaT} if one["booked_on"] >= day(-30) else one for one in stays]
    assert not backing_down_findings(open_prices(stays, decisions=approved(1.15, -61)))


def test_no_reason_speaks_of_pace_without_booking_dates():
    prices = open_prices([one | {"booked_on": pd.NaT} for one in bookings("abcdefgh", 1.5)], "abcdefgh")
    assert not prices["demand_reason"].str.startswith("Filling").any()


def test_backing_down_stops_at_the_cost():
    stays = bookings(paid=lambda booked: 115 if booked >= -40 else 100, share=lambda _, booked: booked < -25)
    prices = open_prices(stays, columns={"cost_per_night": 110}, decisions=approved(1.15, -41))
    assert set(prices["price"]) == {110} and backing_down_findings(prices)


def test_a_cost_lifts_a_gap_night_only_to_break_even_and_a_pinned_level_does_not_undo_that():
    stays = [one for one in bookings() if one["check_out"] < day(0)] + [stay(n, 2, 100, 30) for n in (10, 13)]
    usual, pinned = (
        open_prices(stays, "a", columns).set_index("stay_date").loc[day(12)]
        for columns in ({"cost_per_stay": 70}, {"cost_per_stay": 90, "base_price": 70, "pin_base_price": True})
    )
    assert usual["arm"] <= 1 and pinned["price"] == 90


def test_a_price_that_follows_a_new_pinned_level_is_not_called_kept():
    stays, pin = bookings(traffic=2), {"pin_base_price": True}
    before = open_prices(stays, columns=pin | {"base_price": 100})
    decisions = before.assign(status="approved", executed_price=before["price"], as_of=day(-1))
    after = open_prices(stays, columns=pin | {"base_price": 120}, decisions=decisions)
    assert after["price"].median() == pytest.approx(1.2 * before["price"].median(), rel=0.02)
    assert "Kept at the approved price" not in set(after["demand_reason"])


def test_nights_squeezed_between_stays_may_fall_further_than_the_step_that_the_host_takes():
    monday, arms = -day(0).day_of_week, np.random.default_rng(0).uniform(0.8, 1, 50)
    decisions = [
        decided(monday + 7 * week + n, arm, -1, *(("approved", None) if arm > 0.93 else ("rejected", 100)), name)
        for name in "bcd"
        for week, arm in enumerate(arms)
        for n in range(7)
    ]
    stays = [one for one in bookings(traffic=0.3) if not day(25) < one["check_in"] < day(70)]
    prices = open_prices(stays + [stay(night, 3, lead=60) for night in (40, 45)], decisions=decisions)
    arm = prices.query("property_id == 'a'").set_index("stay_date")["arm"]
    assert 0.93 < arm[day(57)] < 1 and 0.87 < arm[day(43)] < arm[day(57)] - 0.01


@pytest.mark.parametrize(("drift", "waits"), [(1.25, True), (1.35, False)])
def test_a_short_historys_far_weeks_take_turns_to_follow_a_drift_but_not_a_correction(drift, waits):
    stays = [stay(night, 2, lead=10) for night in range(-60, 0, 6)]
    today = open_prices(stays, "a")
    before = today[["price", "market_rate"]] / drift
    decisions = today.assign(**before, as_of=day(-1), status="approved", executed_price=before["price"])
    moved = open_prices(stays, "a", decisions=decisions)["price"] / before["price"] > 1.1
    assert moved[:14].all() and (moved[61:].mean() < 0.3 if waits else moved.all())


def test_a_host_who_rejects_everything_gets_the_smallest_steps_and_none_the_wrong_way():
    stays = bookings(traffic=0.35, share=lambda night, _: 1 if day(night).day_of_week == 4 else 0.4)
    first = open_prices(stays)
    rejections = approved(0.9, -1, "ab", status="rejected") + approved(1.1, -1, "cd", status="rejected")
    rejections = [one | {"executed_price": np.nan} for one in rejections]
    after = open_prices(stays, decisions=rejections)
    assert first["arm"].median() < 0.92 and after["arm"].median() > 0.96
    assert (after["arm"][first["arm"] < 1] <= 1.001).all()


def test_one_early_guest_at_the_usual_rate_does_not_cancel_a_peak_that_was_paid_twice():
    stays = [stay(night, 1, 500 if 210 <= night % 364 < 215 else 100, 30, f) for f in "ab" for night in range(-700, 0)]
    prices = open_prices([*stays, stay(210, 5, 100, 220)], "ab").set_index("stay_date")["price"]
    assert prices[day(212)] > 400


def test_one_dear_stay_does_not_outvote_a_new_flats_base_price():
    assert open_prices([stay(60, 2, 250, 65)], "a", {"base_price": 100})["price"].median() < 125


def test_a_group_of_ten_rooms_moves_the_rate_less_than_two_separate_guests_do():
    stays, group = bookings("a", 0.6, rooms=20), [stay(200, 2, 55, 201)] * 10
    with_group, with_two = (
        open_prices(stays + more, "a", {"rooms": 20}).set_index("stay_date")["market_rate"][day(197)]
        for more in (group, [stay(200, 2, 55, lead) for lead in (201, 202)])
    )
    assert with_two < with_group < 100


def test_a_few_deep_discounts_among_approved_prices_do_not_become_the_baseline():
    stays = bookings(paid=lambda booked: 100 if booked < -300 else 70 if booked % 10 == 0 else 110)
    prices = open_prices(stays, decisions=approved(1.1, -301))
    assert (prices["market_rate"] * prices["anchor"]).median() > 94


def test_a_night_that_the_host_lists_at_three_times_the_usual_stays_within_the_limit_of_that():
    rates = [listed(night, 300 if night == 100 else 100, -3) for night in range(HORIZON)]
    assert open_prices(bookings(), rates=rates).set_index("stay_date")["price"][day(100)].iloc[0] >= 300 / 1.16


def test_an_approved_price_that_was_typed_in_rounded_is_no_new_start_for_the_next_move():
    stays = [*bookings(traffic=2.5), stay(-510, 2, 200)]
    rates = [listed(night, 119, -1, name) for name in FLATS for night in range(HORIZON)]
    assert open_prices(stays, decisions=approved(1.15, -2), rates=rates)["price"].median() <= 119


def test_a_channels_commission_is_no_night_that_the_host_priced_high_and_no_cost_to_cover():
    rates = [listed(night, 125, -600, name) for name in FLATS for night in range(-500, HORIZON)]
    reasons = open_prices(bookings(traffic=0.5), columns={"cost_per_night": 10}, rates=rates)["demand_reason"]
    assert not {"You have priced this night high", "To cover your costs"} & set(reasons)


def test_backing_down_does_not_leap_to_a_market_rate_that_the_host_never_asked():
    feed = [snapshot(n, 0.6, 100 * 1.6 ** np.cos((n - 45) / 58), min(n, -30)) for n in range(-500, HORIZON)]
    stays = bookings(paid=lambda booked: 110 if booked >= -30 else 100, share=lambda _, booked: booked < -25)
    prices = open_prices(stays, market=feed, decisions=approved(1.1, -31))
    assert backing_down_findings(prices) and prices["price"].between(80, 125).all()


def test_a_flat_that_is_sold_out_does_not_back_down():
    stays = [one for one in bookings("a", 2, share=lambda _, booked: booked < -22) if one["check_out"] <= day(0)]
    stays += [stay(night, 7, 115, night + 25) for night in range(0, 70, 7)]
    assert not backing_down_findings(open_prices(stays, "a", decisions=approved(1.15, -70, "a")))


def test_a_quiet_flat_that_has_long_sold_at_its_rise_does_not_back_down_after_three_slow_weeks():
    stays = [stay(night, 3, 100 if night < -280 else 110, 20) for night in range(-700, -2, 10)]
    assert not backing_down_findings(open_prices(stays, "a", decisions=approved(1.1, -301, "a")))
    assert backing_down_findings(open_prices(stays, "a", decisions=approved(1.1, -50, "a")))


def test_a_weekend_listed_at_five_times_the_usual_is_followed_and_a_night_with_an_extra_zero_is_not():
    rates = [listed(night, {100: 500, 101: 500, 120: 1000}.get(night, 100), -3) for night in range(HORIZON)]
    prices = open_prices(bookings("a"), "a", rates=rates).set_index("stay_date")["price"]
    assert prices[day(100)] >= 500 / 1.16 and prices[day(120)] < 125


def test_the_rate_does_not_follow_which_competitors_are_still_open():
    asks, still_open = {"p": 50, "q": 60, "r": 140, "s": 150}, {30: "pq", 31: "rs"}
    rows = [
        {"cluster_id": "x", "listing_id": name, "observed_on": day(0), "stay_date": day(night)}
        | ({"price": price, "available": True} if name in still_open.get(night, asks) else {"available": False})
        for night in range(60)
        for name, price in asks.items()
    ]
    rates = priced(log(bookings("a"), competitors=rows), horizon=60)["market_rate"]
    assert rates[29:33].tolist() == pytest.approx([100, 100 / 1.1, 110, 100], rel=1e-3)


def test_a_house_that_its_rooms_mostly_close_is_forecast_to_sell_as_seldom_as_it_did():
    stays, taken = [], {name: set() for name in "habc"}
    for one in sorted(bookings("habc", 0.6), key=lambda one: one["booked_on"]):
        name, nights = one["property_id"], set(pd.date_range(one["check_in"], one["check_out"], inclusive="left"))
        if not any(nights & taken[other] for other in ("abc" if name == "h" else "h")):
            taken[name] |= nights
            stays.append(one)
    sold = np.mean([day(night) in taken["h"] for night in range(-480, 0)])
    prices = priced(log(stays, [flat("h"), *(flat(name, part_of="h") for name in "abc")]), agent="demand")
    far = prices[(prices["property_id"] == "h") & (prices["stay_date"] > day(150))]
    assert sold < 0.25 and far["expected_occupancy"].mean() == pytest.approx(sold, abs=0.05)


def test_short_gaps_that_have_always_filled_are_forecast_and_priced_above_what_their_room_allows():
    stays = [one for one in bookings("abcdefgh", 1.5) if (one["check_out"] - one["check_in"]).days >= 3]
    ends = {(one["property_id"], (one["check_out"] - day(0)).days) for one in stays}
    starts = {(one["property_id"], (one["check_in"] - day(0)).days) for one in stays}
    gaps = sorted((name, night) for name, night in ends if (name, night + 2) in starts)
    tables = log(stays + [stay(n, 2, 100, 1, name) for name, n in gaps if n < -2], [flat(name) for name in "abcdefgh"])
    learned, by_room_alone = (
        priced(tables, agent="demand", boldness="bold", priors={"demand": {"traffic": prior}})
        .set_index(["property_id", "stay_date"])
        .loc[[(name, day(night)) for name, night in gaps if night > 3], ["expected_occupancy", "price"]]
        .mean()
        for prior in ({}, {"short_gap": {"mean": 0, "sd": 0.001}})
    )
    assert learned["expected_occupancy"] > 1.3 * by_room_alone["expected_occupancy"]
    assert learned["price"] > by_room_alone["price"]
