"""Holds every assumption behind a price in one frozen object, which is logged, stored and open to a sweep.

Sizes are in natural logs unless a description says otherwise, so 0.1 is about 10%. They were chosen on five real logs
and the simulated towns (docs/method/results.md), and none comes from a published estimate.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_groups(cls, given: Any) -> Any:
        """Fill in the defaults of any nested group of priors that the user gave only in part."""
        return _overlaid(cls, given) if isinstance(given, dict) else given


def _overlaid(model: type[BaseModel], given: dict[str, Any]) -> dict[str, Any]:
    """Return `given` with each partly given nested group completed from the model's default for it."""
    filled = dict(given)
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel) and isinstance(given.get(name), dict):
            filled[name] = _deep_merge(field.default.model_dump(), given[name])
    return filled


def _deep_merge(default: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    nested = {k: _deep_merge(default[k], v) for k, v in given.items() if isinstance(v, dict) and k in default}
    return default | given | nested


def _positive(default: float, description: str) -> Any:
    """Declare a Pydantic field for a number above zero, with this default."""
    return Field(default, gt=0, description=description)


class Normal(_Frozen):
    mean: float
    sd: float = Field(gt=0)


def _normal(mean: float, sd: float, description: str) -> Any:
    """Declare a Pydantic field whose default is a normal prior with this mean and standard deviation."""
    return Field(Normal(mean=mean, sd=sd), description=description)


class CalendarPriors(_Frozen):
    """Standard deviations of the calendar's terms. Rates and demand use the same terms, at different sizes."""

    weekday: float = Field(gt=0, description="One weekday against the others")
    weekend: float = Field(gt=0, description="The two weekend nights together")
    weekend_mean: float = Field(description="The weekend's expected lift")
    season: float = Field(gt=0, description="The broad yearly season")
    fine_season: float = Field(gt=0, description="Departures from it that last about two weeks and return each year")
    drift: float = Field(gt=0, description="What sets one year's nights apart from another's")
    drift_days: float = Field(gt=0, description="Days over which that drift fades")
    days_off: float = Field(gt=0, description="What all public holidays share, and what all school holidays share")
    holiday: float = Field(gt=0, description="One holiday by name")
    event: float = Field(gt=0, description="A peak that was found in the rates paid")


class RatePriors(_Frozen):
    """How a cluster's paid rates are turned into a market rate, and a property's into its anchor."""

    calendar: CalendarPriors = CalendarPriors(
        weekday=0.04,
        weekend=0.08,
        weekend_mean=0.0,
        season=0.25,
        fine_season=0.06,
        drift=0.15,
        drift_days=2500,
        days_off=0.12,
        holiday=0.07,
        event=0.8,
    )
    noise: float = _positive(0.15, "A stay's rate around the curve, until the log shows it")
    lead_step: float = _positive(0.09, "The change in rate from one lead-time knot to the next")
    lead_memory_days: float = _positive(180, "Age at which a booking has 1/e of the say in today's lead-time curve")
    size_weekend: float = _positive(0.1, "The weekend premium of properties with one number of bedrooms")
    own_weekend: float = _positive(0.05, "One property's weekend premium against those of its size")
    weekend_drift: float = _positive(0.15, "The weekend premium's own drift, which fades as the calendar's does")
    smallest_peak: float = _positive(0.2, "The least premium that counts as an event")
    feed_weight: float = _positive(2.0, "One night of the feed's rate, in stays")
    scrape_weight: float = _positive(0.3, "One night of competitors' occupancy where they show no prices, in stays")
    scrape_elasticity: float = _positive(0.3, "Log rate per log odds of a competitor's night being taken")
    recent_days: float = _positive(14, "Age at which a booking has 1/e of the say in the going rate")
    recent_nights: float = _positive(8, "How far along the calendar a booking speaks for the going rate, in nights")
    recent_stays: float = _positive(4, "Stays at which the going rate counts half")
    anchor_memory_days: float = _positive(180, "Age at which a booking has 1/e of the say in the anchor")
    anchor_stays: float = _positive(1.0, "The weight of base_price, reviews and peers in the anchor, in stays")
    base_price_share: float = Field(0.85, ge=0, le=1, description="base_price's share of that, against the traits")


class TrafficPriors(_Frozen):
    """Coefficients of log sales a day, at the host's own price."""

    room_to_stay: Normal = _normal(0.8, 0.3, "The log share of stays that the neighbouring bookings leave room for")
    short_gap: Normal = _normal(0.1, 0.4, "A night in a gap of a few nights, which guests may shift dates to fit")
    market_load: Normal = _normal(0.9, 0.25, "The log load of the market, by its feed")
    rate_level: Normal = _normal(1.1, 0.8, "The rate against the year's. Busy times are seldom dear enough to even out")
    host_dearer: Normal = _normal(0.0, 1.2, "A host's rise, which often marks a night that they know will sell")
    host_cheaper: Normal = _normal(-1.0, 1.2, "A host's cut, which often only means that they did not look")


class ResponsePriors(_Frozen):
    """Coefficients of the midpoint, which is the log price that half of the guests would pay, over the host's."""

    level: Normal = _normal(-0.01, 0.11, "An ordinary night")
    late: Normal = _normal(-0.07, 0.06, "The last minute")
    demand: Normal = _normal(0.15, 0.04, "The night's log traffic. Guests pay more when more of them come")
    peak: Normal = _normal(0.22, 0.04, "That over its week's. Long stays blur a peak, so it is busier than it looks")
    host_shape: Normal = _normal(-0.6, 0.25, "The host's own premium, part of which is just a price too high")
    market_fill: Normal = _normal(0.3, 0.15, "The cluster's occupancy over 60%. An empty one is partly overpriced")
    log_scale: Normal = _normal(-1.47, 0.3, "Not of the midpoint: the log of the logistic scale around it")


class DemandPriors(_Frozen):
    """When guests come, and how they respond to price."""

    calendar: CalendarPriors = CalendarPriors(
        weekday=0.2,
        weekend=0.4,
        weekend_mean=0.3,
        season=0.5,
        fine_season=0.15,
        drift=0.08,
        drift_days=100,
        days_off=0.2,
        holiday=0.18,
        event=0.7,
    )
    traffic: TrafficPriors = TrafficPriors()
    response: ResponsePriors = ResponsePriors()
    returning: float = _positive(0.25, "The scale of bumps in demand that return after 52 weeks")
    tail_freedom: float = _positive(2, "Degrees of freedom of the t prior on those bumps and on each holiday")
    market: float = _positive(0.7, "A cluster's level of traffic")
    property: float = _positive(0.3, "A property's traffic against its cluster's")
    lead_period: float = _positive(0.3, "One period of lead time against the usual booking curve")
    lead_tilt: float = _positive(0.2, "How much earlier a season or the weekend is booked")
    lead_shift: float = _positive(0.5, "How much earlier or later guests have come to book of late")
    booking_date: float = _positive(0.08, "Busy and slow months of booking, for all nights alike")
    booking_date_days: float = _positive(200, "Days over which those fade")
    market_midpoint: float = _positive(0.05, "A cluster's midpoint against the portfolio's")
    feed_noise: float = _positive(0.2, "A night's final log load around the feed's calendar")
    snapshot_noise: float = _positive(0.15, "A surprise in the feed below which it is mostly sampling noise")
    rush_factor: float = _positive(3, "Times its usual bookings from which a night is filling in a rush")
    rush_floor: float = _positive(0.05, "The share of the cluster that must be booked on top of that")
    busy_narrowing: float = Field(0.45, description="How much sooner a busy night's neighbours sell, per log traffic")
    displacement: float = Field(0.3, ge=0, description="What a sale costs in longer stays, as a share of its worth")
    traffic_variance: float = _positive(0.5, "The variance of true over forecast traffic")
    pickup_least: float = Field(0.2, ge=0, le=0.4, description="The pickup curve's share of the occupancy forecast")
    pickup_most: float = Field(0.55, ge=0, le=0.6, description="What a very large cluster adds to that share")
    pickup_units: float = _positive(25, "The cluster's units at which it adds half of that")
    pickup_room: float = Field(0.4, ge=0, description="Log odds of the pickup curve's share per log room to stay")
    length_stays: float = _positive(30, "Stays at which a cluster's own lengths of stay count half")
    cancellation_stays: float = _positive(40, "Stays at which a property's own cancellations count half")


class Limits(_Frozen):
    """The largest move from the host's usual price, as a share of it."""

    first: float = Field(ge=0, description="Before any booking at Nightrate's prices")
    step: float = Field(ge=0, description="What each stage of bookings adds")
    widest: float = Field(ge=0, description="After any number of bookings")
    evidence: float = Field(ge=0, description="The further log rise per unit of a night's own log demand")


class TrustPriors(_Frozen):
    """How far a price may move, and how that widens and narrows."""

    cautious: Limits = Limits(first=0.08, step=0.04, widest=0.24, evidence=0.25)
    balanced: Limits = Limits(first=0.15, step=0.12, widest=0.75, evidence=0.4)
    bold: Limits = Limits(first=0.6, step=0.2, widest=1.5, evidence=0.5)
    stage_bookings: float = _positive(20, "Bookings at Nightrate's prices that widen the limit by one step")
    sister_weight: float = Field(2, ge=0, description="How many sister properties' bookings count for a property")
    half_trust_stays: float = _positive(15, "Dated stays in a cluster at which half of the limit is used")
    evidence_from: float = Field(0.3, description="The log demand above which a night has evidence of its own")
    exploration: float = Field(0.025, ge=0, description="The largest random step, which teaches the response to price")
    recent_days: float = _positive(28, "Days of bookings that are held against the prediction")
    shortfall_sds: float = _positive(3, "Standard deviations of shortfall at which no rise is left")
    quiet_days: int = Field(21, ge=2, description="Days without a booking after which prices are at the baseline")
    gate_approval: float = Field(0.93, gt=0, lt=1, description="The least chance of approval, over a small move's")
    far_tolerance: float = Field(0.08, ge=0, description="The move that a night over 60 days ahead waits for")


class Priors(_Frozen):
    rates: RatePriors = RatePriors()
    demand: DemandPriors = DemandPriors()
    trust: TrustPriors = TrustPriors()

    def flat(self) -> dict[str, float]:
        """Return each number by its dotted name, such as `priors.trust.balanced.first`."""

        def leaves(prefix: str, group: dict[str, Any]) -> dict[str, float]:
            """Flatten nested dictionaries into one, with dotted names that start with `prefix`."""
            parts = [
                leaves(f"{prefix}.{k}", v) if isinstance(v, dict) else {f"{prefix}.{k}": v} for k, v in group.items()
            ]
            return {name: value for part in parts for name, value in part.items()}

        return leaves("priors", self.model_dump())
