import numpy as np
import pandas as pd
import pytest

from nightrate.models.pricing.live_trial import with_baseline
from tests.logs import day, flat, log, priced, stay

FLATS = [f"flat-{number}" for number in range(20)]


@pytest.fixture(scope="module")
def tables():
    return log([stay(-30, 20, flat=name) for name in FLATS], [flat(name) for name in FLATS])


def test_a_share_of_whole_weeks_has_the_baselines_prices_and_the_rest_the_agents(tables):
    trial, agent = (priced(tables, agent="beta_control", trial_share=share) for share in (0.3, 0))
    on_baseline = trial["trial_group"] == "baseline"
    assert on_baseline.mean() == pytest.approx(0.3, abs=0.04)
    assert on_baseline.groupby([trial["property_id"], trial["stay_date"].dt.to_period("W")]).nunique().max() == 1
    assert trial["price"].equals(priced(tables)["price"].where(on_baseline, agent["price"]))
    assert agent["trial_group"].isna().all()


def test_a_week_keeps_its_group_on_later_mornings(tables):
    first, later = (priced(tables, day(n), trial_share=0.5).set_index(["property_id", "stay_date"]) for n in (0, 3))
    both = first.index.intersection(later.index)
    assert first.loc[both, "trial_group"].equals(later.loc[both, "trial_group"])


def test_the_baseline_does_not_keep_the_forecast_for_the_agents_price():
    nights = pd.DataFrame(
        {"arm": 1.2, "propensity": 0.3, "expected_occupancy": 0.6, "trial_group": ["baseline", "agent"]}
    )
    chosen = with_baseline(nights.assign(largest_move=0.15, reason="Trying a higher price"))
    np.testing.assert_array_equal(chosen.iloc[:, :3].T, [[1, 1.2], [1, 0.3], [np.nan, 0.6]])
