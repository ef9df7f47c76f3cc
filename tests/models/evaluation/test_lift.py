import numpy as np
import pandas as pd
import pytest

from nightrate.models.evaluation.lift import adjusted_effect, trial_results
from nightrate.models.evaluation.trial_weeks import week_outcomes
from tests.logs import day, flat, log, stay

MONDAY = -day(0).weekday() - 14


def weeks(seed=0, lift=0.0, flats=12, count=20, share=0.5, currency="EUR"):
    """Dear and cheap flats through a rising season."""
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(flats), range(count)], names=["property_id", "week"]).to_frame(index=False)
    agent = rng.random(len(rows)) >= np.broadcast_to(share, count)[rows["week"]]
    rate, sold = (80 + 10 * rows["property_id"]) * (1 + rows["week"] / count), rng.binomial(7, 0.7, len(rows))
    before = rng.binomial(sold, 0.2)
    return rows.assign(
        trial_group=np.where(agent, "agent", "baseline"),
        currency=currency,
        nights=7.0,
        sold=sold,
        revenue=rate * sold * (1 + lift * agent),
        sold_before=before,
        revenue_before=rate * before,
        revenue_booked_before=rate * before,
    )


def assigned(*rows):
    return pd.DataFrame(
        [("a", day(MONDAY + 7 * week), group, day(MONDAY + on)) for week, group, on in rows],
        columns=["property_id", "week", "trial_group", "assigned_on"],
    )


def test_the_effect_and_its_error_match_least_squares_with_dummies():
    rows = weeks(lift=0.1)
    dummies = pd.get_dummies(rows[["property_id", "week"]].astype(str))
    design = np.column_stack([rows["trial_group"] == "agent", rows[["revenue_before", "sold_before"]], dummies])
    design = design.astype(float)
    solver, outcome = np.linalg.pinv(design), rows["revenue"].to_numpy() / 7
    residuals, leverage = outcome - design @ solver @ outcome, np.diag(design @ solver)
    error = np.sqrt(np.sum(solver[0] ** 2 * residuals**2 / (1 - leverage)))
    assert adjusted_effect(rows) == pytest.approx((solver[0] @ outcome, error))


def test_a_share_that_falls_as_the_season_rises_is_no_lift():
    results = [trial_results(weeks(seed, flats=200, share=np.repeat([0.8, 0.2], 10)))[0] for seed in range(40)]
    assert all(r.agent.revenue_per_available_night > 1.1 * r.baseline.revenue_per_available_night for r in results)
    assert np.mean([r.lift.estimate for r in results]) == pytest.approx(0, abs=0.006)
    assert np.mean([r.lift.low < 0 < r.lift.high for r in results]) >= 0.85


def test_each_currency_has_its_own_lift():
    euros, yen = weeks(lift=0.1, flats=100), weeks(lift=-0.2, flats=100, currency="JPY")
    results = trial_results(pd.concat([euros, yen.assign(revenue=yen["revenue"] * 150)], ignore_index=True))
    assert {r.currency: r.lift.estimate for r in results} == pytest.approx({"EUR": 0.1, "JPY": -0.2}, abs=0.03)


@pytest.mark.parametrize(
    "rows", [weeks(count=3, flats=99), weeks(flats=1, count=99), weeks(share=0.03), weeks().assign(revenue=0.0)]
)
def test_too_little_data_gives_a_reason_and_no_lift(rows):
    (result,) = trial_results(rows)
    assert result.lift is None
    assert result.too_little_data.startswith("It takes")


def test_a_week_earns_its_own_finished_nights_and_blocks_are_not_available():
    stays = [
        stay(MONDAY - 1, 2, rate=100),
        stay(MONDAY + 1, 2, status="blocked"),
        stay(MONDAY + 3, status="cancelled", cancelled=MONDAY),
        stay(MONDAY + 6, 3, rate=150, lead=2),
    ]
    record = assigned((0, "agent", -5), (1, "baseline", -5))
    outcomes = week_outcomes(log(stays), record, day(MONDAY + 8))
    columns = ["nights", "sold", "revenue", "revenue_before", "revenue_booked_before"]
    assert outcomes[columns].to_numpy().tolist() == [[5, 2, 250, 200, 100], [1, 1, 150, 0, 0]]
    narrowed = week_outcomes(log(stays), record, day(0), day(MONDAY + 5), day(MONDAY + 6))
    assert narrowed[["nights", "revenue"]].to_numpy().tolist() == [[2, 150]]
    assert week_outcomes(log(stays), record, day(MONDAY)).empty


def test_a_week_counts_in_the_group_that_it_had_on_its_monday():
    record = assigned(
        (-2, "agent", -12), (-1, "agent", -12), (0, "agent", -12), (1, "agent", -12),
        (-1, "baseline", -7), (0, "baseline", 2), (1, None, 3),
    )  # fmt: skip
    outcomes = week_outcomes(log([stay(MONDAY - 5, lead=5)]), record, day(0))
    assert outcomes["trial_group"].tolist() == ["baseline", "agent"]
    assert outcomes["revenue_before"].sum() == 0  # it was booked under the week's first group


def test_an_amount_that_is_missing_or_in_another_currency_counts_at_the_usual_rate():
    tables = log([stay(MONDAY + night, rate=rate) for night, rate in enumerate([100, np.nan, 15_000])], [flat()])
    tables["reservations"]["currency"] = pd.array(["eur", None, "JPY"], dtype="str")
    assert week_outcomes(tables, assigned((0, "agent", -5)), day(0))["revenue"].tolist() == [300]
