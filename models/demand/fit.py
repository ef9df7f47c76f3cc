"""One chunk's demand model: its markets' calendars, and what each property's posterior needs."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.grouped import first_known, group_sum
from nightrate.models.demand import terms
from nightrate.models.demand.calendar import calendar_of
from nightrate.models.demand.context import Context
from nightrate.models.demand.exposures import EDGES, MIDDLES, PERIODS, exposures, first_night
from nightrate.models.demand.market_load import MarketLoad, market_load
from nightrate.models.demand.pace import night_pace, property_pace
from nightrate.models.demand.reasons import main_reason, words_by_night
from nightrate.models.demand.solver import Effects, Fit, Observations, fit_demand, rates_of
from nightrate.models.demand.terms import SHARED, TRAFFIC
from nightrate.models.demand.traits import clumping, premium_over_traits

# Sales of a unit a day by period, for a log that shows none: a quarter at the last minute, and 60% of nights in all.
USUAL_RATES = 1.2 * (0.25 / 5 * np.exp(-MIDDLES / 5) + 0.75 / 45 * np.exp(-MIDDLES / 45))
VIEW_IN_SALES = 1.3  # the host's view moves a price as much as this many times its size in log sales does


class MarketDemand(NamedTuple):
    """Arrays by night start at the first night that the model reads."""

    parts: dict[str, np.ndarray]  # log demand by night
    words: dict[str, np.ndarray]
    lead_tilt: np.ndarray  # by night
    spell: float  # how busy these days are, for all nights alike
    usual_demand: float  # these three are means over the sales
    usual_shape: float
    usual_earliness: float
    period: np.ndarray
    midpoint: float
    prop: np.ndarray


class ChunkDemand(NamedTuple):
    fit: Fit
    markets: list[MarketDemand]
    own_demand: np.ndarray  # per property
    premium: np.ndarray
    market_fill: np.ndarray
    mean_stay: np.ndarray
    usual_room: np.ndarray  # per period, the mean log room to stay


# The agent's posterior and the nights to price both come from one fit, and are asked for separately.
_FITS: WeakKeyDictionary[Calibration, ChunkDemand] = WeakKeyDictionary()


def demand_of(calibration: Calibration, context: Context | None = None) -> ChunkDemand:
    if calibration not in _FITS:
        _FITS[calibration] = _fit(context or Context(calibration))
    return _FITS[calibration]


def night_demand(context: Context, rows: pd.DataFrame) -> dict[str, np.ndarray | pd.Series]:
    """The columns that the demand agent reads, for rows of `context`."""
    log, chunk = context.calibration.log, demand_of(context.calibration, context)
    coefficient = dict(zip(SHARED, chunk.fit.shared, strict=True))
    prop, night, view = rows["property"].to_numpy(), rows["night"].to_numpy() - first_night(log), rows["host_view"]
    by_view = np.sum(
        [coefficient[f"traffic_{name}"] * size for name, size in terms.view_terms(view.to_numpy()).items()], axis=0
    )
    fading = np.exp(-rows["lead"].to_numpy() / 2 / terms.SPELL_FADES_DAYS)
    demand, peak, tilt, shape, surprise = np.empty((5, len(rows)))
    words, up = np.empty(len(rows), dtype=object), np.empty(len(rows), dtype=bool)
    for number, of in rows.groupby(log.portfolio.market_of[prop]).indices.items():
        market = chunk.markets[number]
        parts = {name: curve[night[of]] for name, curve in market.parts.items()}
        parts["pace"] += market.spell * fading[of]
        parts["season"] += coefficient["traffic_rate_level"] * rows["rate_level"].to_numpy()[of]
        parts |= {"property": chunk.own_demand[prop[of]], "host_view": by_view[of]}
        demand[of], tilt[of] = sum(parts.values()) - market.usual_demand, market.lead_tilt[night[of]]
        peak[of] = terms.peak(np.sum([*market.parts.values()], axis=0))[night[of]]
        shape[of], surprise[of] = -market.usual_shape, parts["market_pace"]
        parts["host_view"] = parts["host_view"] + VIEW_IN_SALES * view.to_numpy()[of]
        words[of], up[of] = main_reason(parts, market.words, night[of])
    return {
        "demand": demand,
        "peak": peak,
        "lead_tilt": tilt,
        "host_shape": shape + rows["host_shape"].to_numpy(),
        "market_pace": surprise,
        "demand_reason": pd.Series(words, dtype="str"),
        "demand_is_up": up,
    }


def _fit(context: Context) -> ChunkDemand:
    calibration, log = context.calibration, context.calibration.log
    portfolio, first, rows = log.portfolio, first_night(log), exposures(context)
    prop, period, log_room = rows["property"].to_numpy(), rows["period"].to_numpy(), np.log(rows["room_to_stay"])
    premium = premium_over_traits(calibration)
    market_fill = first_known(calibration.forecast.market_pickup.mean, terms.ORDINARY_FILL)[portfolio.market_of]
    # The nights of one stay are one guest's decision, and so are the stays of one group.
    nights_per_guest = (context.mean_stay * clumping(log))[prop]
    sales, days = rows["sales"].to_numpy() / nights_per_guest, rows["days"].to_numpy() / nights_per_guest
    open_days = days * portfolio.rooms[prop] * np.exp(TRAFFIC["room_to_stay"].mean * log_room)
    start = np.log((group_sum(period, sales, PERIODS) + 1) / (group_sum(period, open_days, PERIODS) + 1 / USUAL_RATES))
    rows = rows.assign(
        sales=sales,
        days=days,
        offset=start[period] + np.log(portfolio.rooms)[prop],
        premium=premium[prop],
        market_fill=market_fill[prop],
    )

    rows_of, snapshots_of = (
        rows.groupby(portfolio.market_of[prop]).indices,
        log.feed.snapshots.groupby("market").indices,
    )
    inputs = []
    for market, country in enumerate(portfolio.countries):
        calendar, own = calendar_of(country, first, log.span.end), rows.take(rows_of.get(market, []))
        final = log.feed.final_occupancy[market, first - log.span.first :]
        load = market_load(calendar, final, log.feed.snapshots.take(snapshots_of.get(market, [])), first)
        members = np.flatnonzero(portfolio.market_of == market)
        inputs.append((_observations(own, country, members, load, first, calibration), own, load))
    fit, effects = fit_demand([seen for seen, _, _ in inputs])
    markets = [_market(*given, own, fit, start, context) for given, own in zip(inputs, effects, strict=True)]

    own_demand = fit.shared[list(TRAFFIC).index("premium")] * premium
    for number, demand in enumerate(markets):
        own_demand[portfolio.market_of == number] += demand.prop
    room = group_sum(period, log_room * days, PERIODS) / np.maximum(group_sum(period, days, PERIODS), 1e-9)
    return ChunkDemand(fit, markets, own_demand, premium, market_fill, context.mean_stay, room)


def _usual(rows: pd.DataFrame, values: np.ndarray | pd.Series, otherwise: float = 0.0) -> float:
    sales = rows["sales"].to_numpy()
    return float((sales @ np.asarray(values) + otherwise) / (sales.sum() + 1))


def _observations(
    rows: pd.DataFrame, country: str, members: np.ndarray, load: MarketLoad, first: int, calibration: Calibration
) -> Observations:
    span = calibration.log.span
    night, lead, view = rows["night"].to_numpy() - first, rows["lead"].to_numpy(), rows["host_view"].to_numpy()
    first_spell = (first - EDGES[-1]) // terms.SPELL_DAYS
    traffic = {
        "room_to_stay": np.log(rows["room_to_stay"].to_numpy()),
        "market_load": load.whole[night],
        "rate_level": rows["rate_level"].to_numpy(),
        **terms.view_terms(view),
        "premium": rows["premium"].to_numpy(),
    }
    shape, earliness = rows["host_shape"].to_numpy(), terms.earliness(lead)
    return Observations(
        calendar=calendar_of(country, first, span.end),
        sizes=(PERIODS, (span.today - 1) // terms.SPELL_DAYS - first_spell + 1, len(members)),
        market_load=load.whole,
        night=night,
        period=rows["period"].to_numpy(),
        spell=rows["day"].to_numpy() // terms.SPELL_DAYS - first_spell,
        prop=np.searchsorted(members, rows["property"].to_numpy()),
        **{name: rows[name].to_numpy(dtype=float) for name in ("sales", "days", "offset", "baseline", "departure")},
        earliness=earliness - _usual(rows, earliness, 0.8),
        traffic=np.array([traffic[name] for name in TRAFFIC]),
        midpoint=terms.midpoint_terms(
            lead, 0 * view, 0 * view, shape - _usual(rows, shape), rows["market_fill"].to_numpy(), traffic["premium"]
        ),
    )


def _market(
    seen: Observations,
    rows: pd.DataFrame,
    load: MarketLoad,
    effects: Effects,
    fit: Fit,
    start: np.ndarray,
    context: Context,
) -> MarketDemand:
    span, calendar = context.calibration.log.span, seen.calendar
    nights = np.arange(span.end - calendar.basis.shape[0], span.end)
    rates, day = rates_of(seen, effects, fit.shared), rows["day"].to_numpy()
    expected, stay = seen.days * np.exp(rates.log_rate), context.mean_stay[rows["property"].to_numpy()]
    # One night's bookings are different guests', however long each stays.
    pace = night_pace(seen.night, day, seen.sales * stay, expected * stay, len(nights))

    own, follows = calendar.curves(effects.calendar), fit.shared[list(TRAFFIC).index("market_load")]
    fed = {name: follows * curve for name, curve in load.usual.items()}
    parts = {
        "weekday": own["weekday"] + fed["weekday"],
        "season": own["season"] + fed["season"],
        "holiday": sum(curves[name] for curves in (own, fed) for name in ("holiday", "any_holiday")),
        "event": own["event"],
        "market_event": fed["event"],
        "pace": own["pace"] + pace,
        "market_pace": fed["pace"] + follows * load.surprise,
    }
    sold, due = (np.convolve(group_sum(seen.night, v, len(nights)), np.ones(3), "same") for v in (seen.sales, expected))
    holidays = effects.calendar[calendar.parts["holiday"]]
    return MarketDemand(
        parts=parts,
        words=words_by_night(calendar, nights, holidays, sold, due / np.exp(own["event"]), span.today - nights[0]),
        lead_tilt=calendar.lead_tilts @ effects.lead_tilt,
        spell=effects.spell[-1],
        usual_demand=rates.usual_demand,
        usual_shape=_usual(rows, rows["host_shape"]),
        usual_earliness=_usual(rows, terms.earliness(rows["lead"].to_numpy()), 0.8),
        period=start + effects.period + rates.usual_demand,
        midpoint=effects.midpoint[0],
        prop=effects.prop + property_pace(seen.prop, span.today - day, seen.sales, expected, len(effects.prop)),
    )
