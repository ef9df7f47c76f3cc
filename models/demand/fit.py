"""Fits one chunk's demand model: its markets' calendars, and what each property's posterior needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from nightrate.models.calibration.basis import weekend_contrast
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.curves import Curve, Curves
from nightrate.models.core.days import YEAR
from nightrate.models.core.grouped import first_known, group_mean, group_sum
from nightrate.models.core.priors import DemandPriors
from nightrate.models.demand import terms
from nightrate.models.demand.calendar import Calendar, calendar_of
from nightrate.models.demand.exposures import EDGES, MIDDLES, PERIODS, exposures, first_night
from nightrate.models.demand.host_prices import fit_host_prices
from nightrate.models.demand.market_load import MarketLoad, market_load
from nightrate.models.demand.reasons import calendar_reasons, share_sold
from nightrate.models.demand.solver import Effects, Fit, Observations, fit_demand, rates_of
from nightrate.models.demand.terms import MIDPOINT, TRAFFIC
from nightrate.models.demand.traits import cancellations, closures_per_sale, clumping, mean_stay, room_to_stay
from nightrate.models.history.log import Log

# Sales of a unit a day by period, for a log that shows none: a quarter at the last minute, and 60% of nights in all.
USUAL_RATES = 1.2 * (0.25 / 5 * np.exp(-MIDDLES / 5) + 0.75 / 45 * np.exp(-MIDDLES / 45))
USUAL_EARLINESS = 0.8
LEAST_ROOM_SLOPE = 0.3  # the slope is divided by, and can be fitted near zero. The floor is a guess.


class ChunkDemand(NamedTuple):
    """The demand model as fitted to one chunk of clusters."""

    fit: Fit
    curves: Curves  # the calibration's, and those of demand
    properties: pd.DataFrame  # columns that end in a number run over the periods of lead time
    bookings: pd.DataFrame  # by `property` and `day`: the guests who `came`, and those `expected` by the priors


def fit_chunk(calibration: Calibration, priors: DemandPriors) -> ChunkDemand:
    """Fit the demand model to the booking history of one chunk of properties, given their fitted baseline price."""
    log, portfolio, first = calibration.log, calibration.log.portfolio, first_night(calibration.log)
    market_of, curves = portfolio.market_of, calibration.curves | fit_host_prices(calibration)
    market_fill = first_known(curves["cluster_occupancy"], terms.ORDINARY_FILL)
    curves |= Curves(curves.ids, {"mean_stay": mean_stay(log), "share_sold": share_sold(log)})
    curves |= Curves(curves.ids, {"room_to_stay": room_to_stay(log, priors.length_stays)})
    rows = exposures(calibration, curves)
    rows["host_shape"] -= _yearly_level(curves.by_night["rate"], rows, log)
    prop, period, log_room = rows["property"].to_numpy(), rows["period"].to_numpy(), np.log(rows["room_to_stay"])
    # The nights of one stay are one guest's decision, and so are the stays of one group.
    per_guest = rows["weight"].to_numpy() / (curves["mean_stay"] * clumping(log))[prop]
    sales, days = rows["sales"].to_numpy() * per_guest, rows["days"].to_numpy() * per_guest
    open_days = days * portfolio.rooms[prop] * np.exp(priors.traffic.room_to_stay.mean * log_room)
    start = np.log((group_sum(period, sales, PERIODS) + 1) / (group_sum(period, open_days, PERIODS) + 1 / USUAL_RATES))
    offset = start[period] + np.log(portfolio.rooms)[prop]
    rows = rows.assign(sales=sales, days=days, offset=offset, market_fill=market_fill[prop])

    rows_of, snapshots_of = rows.groupby(market_of[prop]).indices, log.feed.snapshots.groupby("market").indices
    inputs = []
    for market, country in enumerate(portfolio.countries):
        calendar = calendar_of(country, first, log.span.today, log.span.end, calibration.events[market], priors)
        own, final = rows.take(rows_of.get(market, [])), log.feed.final_occupancy[market, first - log.span.first :]
        load = market_load(calendar, final, log.feed.snapshots.take(snapshots_of.get(market, [])), first, priors)
        inputs.append((_observations(own, calendar, load, np.flatnonzero(market_of == market), log), own, load))
    fit, effects = fit_demand([seen for seen, _, _ in inputs], priors)

    own_demand, expected, by_market, by_night = np.zeros(len(portfolio)), np.zeros(len(rows)), [], []
    for market, ((seen, own, load), own_effects) in enumerate(zip(inputs, effects, strict=True)):
        own_demand[market_of == market] = own_effects.prop
        expected[own.index] = _expected_by_priors(seen, own_effects, fit, priors)
        by_market.append(_market_values(seen, own, load, own_effects, fit))
        rate = curves.on(
            "rate", np.full(log.span.end - first, np.argmax(market_of == market)), np.arange(first, log.span.end)
        )
        by_night.append(_market_curves(seen, load, own_effects, fit, np.log(rate), log, market))
    values = {name: np.array([own[name] for own in by_market])[market_of] for name in by_market[0]}
    # The outlook has one measure of room, so a short gap's effect is given in its units.
    room_slope, gap_effect = max(fit.shared[0], LEAST_ROOM_SLOPE), fit.shared[1]
    # The mean is of traffic. In a mean of logs, a few orphans would make every night seem hard to fill.
    traffic = np.exp(room_slope * log_room.to_numpy() + gap_effect * terms.is_short_gap(rows))
    room = np.log(first_known(group_mean(period, traffic, PERIODS, days), 1.0)) / room_slope
    cancel_new, cancel_held = cancellations(log, priors.cancellation_stays)
    properties = {
        "property_id": portfolio.properties["property_id"],
        "own_midpoint": values.pop("own_midpoint"),
        "usual_earliness": values.pop("usual_earliness"),
        "theta_urgency": calibration.theta["theta_urgency"].to_numpy(),
        "mean_stay": curves["mean_stay"],
        "orphan_room": np.log(curves["room_to_stay"][:, 0, 0]),
        "gap_room": gap_effect / room_slope,
        "closures_per_sale": closures_per_sale(log),
        "market_fill": market_fill,
        "traffic_room_to_stay": fit.shared[0],
        **_numbered("traffic", np.log(portfolio.rooms)[:, None] + start + values.pop("period")),
        **_numbered("lead_rate", np.add(*np.hsplit(curves["lead_rate"], 2))),
        **_numbered("usual_room", np.broadcast_to(room, (len(portfolio), PERIODS))),
        **_numbered("cancel_new", cancel_new),
        **_numbered("cancel_held", cancel_held),
    }
    values |= {
        "own_demand": own_demand,
        "weekend": np.array([weekend_contrast(country) for country in portfolio.countries])[market_of],
    }
    dated = {name: Curve(first, np.array([own[name] for own in by_night]), market_of) for name in by_night[0]}
    bookings = rows[["property", "day", "ours"]].assign(came=sales / rows["weight"], expected=expected / rows["weight"])
    return ChunkDemand(fit, curves | Curves(curves.ids, values, dated), pd.DataFrame(properties), bookings)


def _yearly_level(rate: Curve, rows: pd.DataFrame, log: Log) -> np.ndarray:
    """Return the market rate's trend per row: the mean log over the year around its night, less the coming year's."""
    level = uniform_filter1d(np.log(rate.values), YEAR, mode="reflect")
    level -= level[:, [log.span.finished + YEAR // 2]]
    return level[rate.row_of[rows["property"].to_numpy()], rows["night"].to_numpy() - rate.first]


def _numbered(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    """Split a table into columns named `name_0`, `name_1` and so on."""
    return {f"{name}_{number}": column for number, column in enumerate(table.T)}


def _over_sales(rows: pd.DataFrame, values: np.ndarray | pd.Series, otherwise: float = 0.0) -> float:
    """Average `values` weighted by each row's sales, with `otherwise` counted as one more sale."""
    sales = rows["sales"].to_numpy()
    return float((sales @ np.asarray(values) + otherwise) / (sales.sum() + 1))


def _observations(
    rows: pd.DataFrame, calendar: Calendar, load: MarketLoad, members: np.ndarray, log: Log
) -> Observations:
    """Pack one market's sales, days on sale and covariates into arrays for fitting its demand model.

    `members` are the numbers of the market's properties.
    """
    first = first_night(log)
    night, earliness = rows["night"].to_numpy() - first, terms.earliness(rows["lead"].to_numpy())
    first_month = (first - EDGES[-1]) // terms.BOOKING_MONTH
    # The solver fills in the midpoint's `demand` and `peak` from its own estimate.
    shape = rows["host_shape"] - _over_sales(rows, rows["host_shape"])
    given = rows.assign(market_load=load.whole[night], host_shape=shape, demand=0.0, peak=0.0)
    return Observations(
        calendar=calendar,
        sizes=(PERIODS, (log.span.today - 1) // terms.BOOKING_MONTH - first_month + 1, len(members)),
        market_load=load.whole,
        night=night,
        period=rows["period"].to_numpy(),
        month=rows["day"].to_numpy() // terms.BOOKING_MONTH - first_month,
        prop=np.searchsorted(members, rows["property"].to_numpy()),
        **{name: rows[name].to_numpy(dtype=float) for name in ("sales", "days", "offset", "baseline", "departure")},
        earliness=earliness - _over_sales(rows, earliness, USUAL_EARLINESS),
        traffic=terms.evaluated(TRAFFIC, given),
        midpoint=terms.evaluated(MIDPOINT, given),
    )


def _expected_by_priors(seen: Observations, effects: Effects, fit: Fit, priors: DemandPriors) -> np.ndarray:
    """Return each row's expected sales under the prior response to price, without drift or booking-month effects.

    Those would explain a recent shortfall after the fact. All are 0 if no price differed from the host's own.
    """
    if not seen.departure.any():
        return np.zeros(len(seen.sales))
    shared = np.r_[fit.shared[: len(TRAFFIC)], terms.shared_prior(priors)[0][len(TRAFFIC) :]]
    drift = seen.calendar.curves(effects.calendar)["drift"][seen.night]
    plain = effects._replace(month=0 * effects.month, midpoint=0 * effects.midpoint)
    return seen.days * np.exp(rates_of(replace(seen, offset=seen.offset - drift), plain, shared).log_rate)


def _market_values(
    seen: Observations, rows: pd.DataFrame, load: MarketLoad, effects: Effects, fit: Fit
) -> dict[str, np.ndarray | float]:
    """Return by name one market's demand coefficients, and its features' means over sales, used to centre them."""
    usual, parts = rates_of(seen, effects, fit.shared).usual_demand, seen.calendar.curves(effects.calendar)
    evidence = (sum(parts.values()) - parts["drift"])[seen.night]
    for name in ("market_load", "rate_level"):
        evidence = evidence + fit.shared[list(TRAFFIC).index(name)] * seen.traffic[list(TRAFFIC).index(name)]
    return {
        "traffic": fit.shared[: len(TRAFFIC)],
        "load_on_books": load.on_books,
        "booking_month": effects.month[-1],
        "usual_demand": usual,
        "usual_evidence": _over_sales(rows, evidence),
        "usual_shape": _over_sales(rows, rows["host_shape"]),
        "usual_earliness": _over_sales(rows, terms.earliness(rows["lead"].to_numpy()), USUAL_EARLINESS),
        "period": effects.period + usual,
        "own_midpoint": effects.midpoint[0],
    }


def _market_curves(
    seen: Observations, load: MarketLoad, effects: Effects, fit: Fit, log_rate: np.ndarray, log: Log, market: int
) -> dict[str, np.ndarray]:
    """Return by name one market's nightly demand effects, such as calendar and drift, and reasons to show a host."""
    calendar, slopes = seen.calendar, dict(zip(TRAFFIC, fit.shared, strict=False))
    own = calendar.curves(effects.calendar)
    parts = {name: own[name] + slopes["market_load"] * load.usual[name] for name in own}
    parts["season"] = parts["season"] + slopes["rate_level"] * (log_rate - log_rate.mean())
    return {
        "calendar": sum(own.values()) - own["drift"],
        "drift": own["drift"],
        "usual_load": np.sum([*load.usual.values()], axis=0),
        "peak": terms.peak(sum(own.values()) + slopes["market_load"] * load.whole),
        "lead_tilt": calendar.lead_tilts @ effects.lead_tilt,
        **calendar_reasons(calendar, calendar.by_term(effects.calendar), parts, log, market),
    }
