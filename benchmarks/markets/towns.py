"""Small hosts' towns: who they are, and what they charge. Change none of them to suit a policy."""

from dataclasses import dataclass, replace

LEISURE_WEEK = (-0.35, -0.4, -0.35, -0.05, 0.6, 0.65, -0.1)  # log demand by night, from Monday
BUSINESS_WEEK = (0.35, 0.55, 0.5, 0.1, -0.45, -0.45, -0.6)


@dataclass(frozen=True)
class Town:
    """Swings, spreads and premiums are in log units: 0.1 is about 10%."""

    name: str
    flats: int = 10
    history_weeks: int = 104
    has_feed: bool = False
    has_rates: bool = False

    traffic: float = 3.5  # nights asked for per flat and night, at any price
    season_swing: float = 0.45
    steepness: float = 0.0  # how much of the season is packed into a short peak
    peak_day: int = 205
    week: tuple[float, ...] = LEISURE_WEEK
    arrival_day: int | None = None  # the weekday on which stays of a week or more begin
    festivals: int = 3  # they return every 364 days
    holiday_draw: float = 0.4  # extra demand on the eve of a public holiday, and on the day
    slump: float = 0.0  # it starts with the trial
    mean_lead: float = 35.0
    busy_lead: float = 0.3  # how much earlier guests look for a busy night
    mean_stay: float = 3.0
    monthly_share: float = 0.003
    cancel_share: float = 0.1
    comparing: float = 0.3  # the share of guests who also look at sister flats
    busy_premium: float = 0.25  # log limit per unit of log demand
    limit_spread: float = 0.35
    late_premium: float = -0.08

    mispricing: float = 0.0  # the host's level against the best flat one
    summer_step: float = 0.0
    weekend_step: float = 0.0
    min_stay: int = 1
    weekly_discount: float = 0.1
    monthly_discount: float = 0.3


_ONE_PRICE = Town("one_price")
TOWNS = {
    town.name: town
    for town in (
        _ONE_PRICE,
        Town("one_flat", flats=1, traffic=5.0, summer_step=0.15, mispricing=-0.1, min_stay=2),
        Town("three_flats", flats=3, history_weeks=60, summer_step=0.2, mispricing=0.1, has_feed=True),
        Town(
            "beach",
            flats=8,
            traffic=2.2,
            season_swing=1.2,
            steepness=0.5,
            week=tuple(0.5 * night for night in LEISURE_WEEK),
            arrival_day=5,
            mean_lead=60,
            busy_lead=0.5,
            mean_stay=5.5,
            summer_step=0.35,
            min_stay=3,
            festivals=1,
        ),
        Town("one_building", flats=20, traffic=4.5, comparing=0.85, weekend_step=0.1, has_feed=True, has_rates=True),
        Town(
            "business",
            flats=12,
            week=BUSINESS_WEEK,
            season_swing=0.25,
            peak_day=290,
            holiday_draw=-0.4,
            mean_lead=18,
            mean_stay=2.3,
            late_premium=0.08,
            weekend_step=0.08,
            mispricing=-0.08,
            limit_spread=0.42,
        ),
        Town("slump", slump=-0.6, summer_step=0.2, weekend_step=0.1, limit_spread=0.3, has_feed=True, has_rates=True),
        replace(_ONE_PRICE, name="no_busy_premium", busy_premium=0.0, flats=6, mispricing=0.05),
        replace(_ONE_PRICE, name="high_busy_premium", busy_premium=0.4, flats=6, summer_step=0.15, traffic=2.5),
        # The agent's priors expect a spread of limits near 0.4, and so an elasticity near 2 at the host's price.
        replace(_ONE_PRICE, name="sensitive_guests", limit_spread=0.15, flats=8, summer_step=0.15, weekend_step=0.1),
        replace(_ONE_PRICE, name="insensitive_guests", limit_spread=0.7, flats=8, summer_step=0.15, mispricing=-0.1),
    )
}
