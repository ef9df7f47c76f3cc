"""Defines the settings of a simulated market."""

from dataclasses import dataclass

from nightrate.models.research.simulation.limits import LimitShape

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
