"""The markets on which policies are judged. Change none of them to suit a policy."""

from dataclasses import dataclass, replace
from typing import Any

from nightrate.models.simulation.limits import LimitShape

MAX_LEAD = 182  # days
MAX_STAY = 14  # nights
WINDOW = MAX_LEAD + MAX_STAY + 7  # nights that the host keeps priced: any stay asked for in the coming week
MAX_LIVE_WEEKS = 53


@dataclass(frozen=True)
class Scenario:
    """Spreads, swings and mispricing are in log units: 0.1 is about 10%."""

    name: str

    rooms: tuple[int, ...] = (1,) * 48  # one entry per property
    clusters: int = 3
    history_weeks: int = 104
    new_listings: int = 0  # the last properties open late
    new_listing_weeks: int = 0  # the longest history among those
    blocked_share: float = 0.04
    hidden_quality: float = 0.08  # sd of the quality that traits do not explain

    traffic: float = 10.0  # nights asked for per unit and night, at any price
    season_swing: float = 0.3
    weekend_lift: float = 0.4
    events_per_year: float = 6.0
    market_shock: float = 0.18  # slow demand that the feed shows
    private_shock: float = 0.25  # one property's demand, which the feed cannot show

    mean_lead: float = 35.0
    mean_stay: float = 3.0
    cancel_share: float = 0.12
    limit_shape: LimitShape = "lognormal"
    limit_spread: float = 0.3
    late_premium: float = -0.08  # the limit of a same-day booker against an early one's

    mispricing: float = 0.05  # the portfolio's level against a fair flat level
    mispricing_spread: float = 0.09  # sd between properties
    host_insight: float = 0.5  # how much of the demand that competitors' rates miss the host prices in
    host_noise: float = 0.05

    market_occupancy: float = 0.7
    has_market: bool = True
    has_rates: bool = True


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
