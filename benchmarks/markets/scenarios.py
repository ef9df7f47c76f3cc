"""The markets of large portfolios on which policies are judged. Change none of them to suit a policy."""

from dataclasses import replace
from typing import Any

from nightrate.models.research.simulation.scenarios import Scenario

_URBAN = Scenario("urban")

SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        _URBAN,
        Scenario("sparse", traffic=0.7, market_occupancy=0.3, mean_lead=25, events_per_year=3, mispricing=0.18),
        Scenario(
            "resort",
            traffic=3.0,
            market_occupancy=0.5,
            season_swing=1.0,
            weekend_lift=0.25,
            events_per_year=3,
            mean_lead=55,
            mean_stay=5,
            blocked_share=0.08,
            mispricing=0.0,
        ),
        Scenario("new_listing", traffic=5.0, market_occupancy=0.6, new_listings=36, new_listing_weeks=8),
        Scenario("well_priced", traffic=6.0, mispricing=0.0, mispricing_spread=0.02, host_noise=0.02, host_insight=0.9),
        Scenario("underpriced", mispricing=-0.2, market_occupancy=0.8),
        Scenario(
            "hotel",
            rooms=(30, 20, 12, 8, 4),
            clusters=1,
            traffic=2.2,
            season_swing=0.5,
            mean_stay=2.4,
            cancel_share=0.25,
            blocked_share=0.02,
            late_premium=0.0,
        ),
    )
}

_CHANGES: dict[str, dict[str, Any]] = {
    "gamma_limits": {"limit_shape": "gamma"},
    "weibull_limits": {"limit_shape": "weibull"},
    "uniform_limits": {"limit_shape": "uniform"},
    "two_segments": {"limit_shape": "two_segments"},
    "heavy_tail": {"limit_shape": "heavy_tail"},
    "narrow_limits": {"limit_spread": 0.15},
    "wide_limits": {"limit_spread": 0.55},
    "overpriced": {"mispricing": 0.3},
    "late_pay_more": {"late_premium": 0.2},
    "no_rates": {"has_rates": False},
    "no_market": {"has_market": False},
    "no_rates_no_market": {"has_rates": False, "has_market": False},
    "all_new": {"new_listings": 48, "new_listing_weeks": 8},
}

# The urban market, with one thing changed.
VARIATIONS = {name: replace(_URBAN, name=name, **changes) for name, changes in _CHANGES.items()}
