"""Assigns the live trial's groups. A random share of property-weeks, the same each day, stays on the baseline."""

import numpy as np
import pandas as pd

from nightrate.models.agents.interface import sticky_uniform
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_dates, to_days, weekday

BASELINE, AGENT = "baseline", "agent"
PROPERTY_WEEK = ["property_id", "week"]  # a week is named by its Monday


def trial_groups(nights: pd.DataFrame, config: PricingConfig) -> pd.Series:
    """Assign each night to the A/B trial's agent or baseline group, at random by property and week.

    All are empty if no trial runs. A larger `trial_share` only adds baseline weeks.
    """
    if not config.trial_share:
        return pd.Series(index=nights.index, dtype="str")
    on_baseline = sticky_uniform(nights, config.seed, "trial") < config.trial_share
    return pd.Series([AGENT, BASELINE], dtype="str").take(on_baseline.astype(int)).set_axis(nights.index)


def with_baseline(nights: pd.DataFrame) -> pd.DataFrame:
    """Reset the price multiplier to 1 on the nights in the trial's control group.

    They lose the agent's forecast, which was for another price.
    """
    on_baseline = nights["trial_group"] == BASELINE
    plain = {"arm": 1.0, "propensity": 1.0, "expected_occupancy": np.nan, "largest_move": np.nan, "reason": None}
    return nights.assign(**{name: nights[name].mask(on_baseline, value) for name, value in plain.items()})


def changed_assignments(prices: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """Return the property-weeks of `prices` whose group differs from their last in `earlier`, or that left the trial.

    `prices` must hold every priced night. The offered ones would not do: the agent's prices move more often.
    """
    nights = to_days(prices["stay_date"])
    weeks = prices[["property_id", "trial_group"]].astype("str").assign(week=to_dates(nights - weekday(nights)))
    weeks = weeks.drop_duplicates(PROPERTY_WEEK)
    before = weeks[PROPERTY_WEEK].merge(
        earlier.drop_duplicates(PROPERTY_WEEK, keep="last"), how="left", on=PROPERTY_WEEK
    )
    return weeks[weeks["trial_group"].fillna("").to_numpy() != before["trial_group"].fillna("").to_numpy()]
