"""The fitted demand model, as one row per property."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.grouped import first_known, group_mean, group_sum, ratio
from nightrate.models.demand import terms
from nightrate.models.demand.context import mean_stay
from nightrate.models.demand.exposures import PERIODS, SETTLING_DAYS, exposures
from nightrate.models.demand.solver import Fit, Level, Observations, fit_demand, pooled, shared_prior
from nightrate.models.demand.terms import MIDPOINT, TRAFFIC
from nightrate.models.demand.traits import cancellations, clumping, premium_over_traits
from nightrate.models.history.portfolio import Portfolio

# How far to go from the baseline to the model's price: when no asking price is known, and when only the priors
# speak of price response. What is learned of it takes the trust on to 1.
TRUST_UNPRICED, TRUST_PRICED = 0.4, 0.8
HALF_TRUST_STAYS = 30


class ChunkFit(NamedTuple):
    """The model as one chunk alone would have it."""

    fit: Fit
    portfolio: Portfolio
    start: np.ndarray  # per period, the log sales rate that its effect departs from
    facts: dict[str, np.ndarray]
    by_period: dict[str, np.ndarray]
    least_trust: float
    dated: np.ndarray  # per property. It falls to 0 with few dated stays, since when guests book is then unknown too.


def fit_chunk(calibration: Calibration) -> ChunkFit:
    portfolio, rows = calibration.log.portfolio, exposures(calibration)
    size, markets, market = len(portfolio), len(portfolio.markets), portfolio.market_of
    prop, period, days = (rows[name].to_numpy() for name in ("property", "period", "days"))
    # The nights of one stay are one guest's decision, and so are the stays of one group.
    stay_length = mean_stay(calibration.log)
    nights_per_observation = (stay_length * clumping(calibration.log))[prop]
    sales, weighted_days = rows["sales"].to_numpy() / nights_per_observation, days / nights_per_observation
    usual_occupancy = first_known(group_mean(market[prop], rows["occupancy"].to_numpy(), markets, days), 0.65)[market]
    usual_fill, premium = calibration.theta["theta_fill"].to_numpy(), premium_over_traits(calibration)
    market_fill = first_known(calibration.forecast.market_pickup.mean, terms.ORDINARY_FILL)[market]

    # Each period's raw sales rate is the starting point, and the centre of a wide prior.
    unit_days = group_sum(period, weighted_days * portfolio.rooms[prop], PERIODS)
    start = np.log((group_sum(period, sales, PERIODS) + 0.01) / (unit_days + 1))
    fit = fit_demand(
        Observations(
            sales=sales,
            days=weighted_days,
            offset=start[period] + np.log(portfolio.rooms)[prop],
            price=rows["price"].to_numpy(),
            baseline=rows["baseline"].to_numpy(),
            traffic=terms.traffic_terms(rows, usual_occupancy[prop], usual_fill[prop]),
            midpoint=terms.midpoint_terms(rows, premium[prop], market_fill[prop]),
            levels={
                "property": Level(prop, size, terms.PROPERTY_TRAFFIC_SD),
                "property_midpoint": Level(prop, size, terms.PROPERTY_MIDPOINT_SD, on_midpoint=True),
                "market_period": Level(market[prop] * PERIODS + period, markets * PERIODS, terms.MARKET_PERIOD_SD),
                "market": Level(market[prop], markets, terms.MARKET_TRAFFIC_SD),
                "market_midpoint": Level(market[prop], markets, terms.MARKET_MIDPOINT_SD, on_midpoint=True),
                "period": Level(period, PERIODS, terms.PERIOD_SD),
            },
        )
    )
    room = first_known(group_mean(period, np.log(rows["room_to_stay"].to_numpy()), PERIODS, days), 0.0)
    cancel_new, cancel_held = cancellations(calibration.log)
    facts = {
        "theta_urgency": calibration.theta["theta_urgency"].to_numpy(),
        "premium": premium,
        "mean_stay": stay_length,
        "usual_occupancy": usual_occupancy,
        "usual_fill": usual_fill,
        "market_fill": market_fill,
    }
    by_period = {
        **_numbered("usual_room", np.broadcast_to(room, (size, PERIODS))),
        **_numbered("cancel_new", cancel_new),
        **_numbered("cancel_held", cancel_held),
    }
    return ChunkFit(fit, portfolio, start, facts, by_period, *_grounds_for_trust(calibration))


def pooled_posterior(chunks: Sequence[ChunkFit]) -> pd.DataFrame:
    """Columns that end in a number run over the periods of lead time."""
    fits = pooled([chunk.fit for chunk in chunks])
    return pd.concat(map(_posterior, chunks, fits)).sort_values("property_id", ignore_index=True)


def _posterior(chunk: ChunkFit, fit: Fit) -> pd.DataFrame:
    portfolio, market, effects = chunk.portfolio, chunk.portfolio.market_of, fit.effects
    own_midpoint = effects["property_midpoint"] + effects["market_midpoint"][market]
    underpricing = own_midpoint + chunk.facts["premium"] * fit.shared[len(TRAFFIC) + terms.PREMIUM]
    own_traffic = effects["property"] + effects["market"][market] + terms.UNDERPRICING_PACE * underpricing
    traffic = (
        (np.log(portfolio.rooms) + own_traffic)[:, None]
        + chunk.start
        + effects["period"]
        + effects["market_period"].reshape(-1, PERIODS)[market]
    )
    names = [*(f"traffic_{name}" for name in TRAFFIC), *(f"midpoint_{name}" for name in MIDPOINT), "log_scale"]
    return pd.DataFrame(
        {
            "property_id": portfolio.properties["property_id"],
            "trust": (chunk.least_trust + (1 - chunk.least_trust) * _learned(fit)) * chunk.dated,
            "own_midpoint": own_midpoint,
            **chunk.facts,
            **dict(zip(names, fit.shared, strict=True)),
            **{f"{name}_sd": sd for name, sd in zip(names, np.sqrt(np.diag(fit.covariance)), strict=True)},
            **_numbered("traffic", traffic),
            **chunk.by_period,
        }
    )


def _numbered(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_{number}": column for number, column in enumerate(table.T)}


def _learned(fit: Fit) -> float:
    """The share of the prior's doubt about price response that the log has removed."""
    level = len(TRAFFIC) + list(MIDPOINT).index("level")
    scale = np.exp(fit.shared[-1])
    paying = expit(fit.shared[level] / scale)
    slope = np.zeros(len(fit.shared))  # of log elasticity at the base price, which is (1 − paying) / scale
    slope[[level, -1]] = -paying / scale, paying * fit.shared[level] / scale - 1
    return 1 - (slope @ fit.covariance @ slope) / ((slope * shared_prior()[1]) ** 2).sum()


def _grounds_for_trust(calibration: Calibration) -> tuple[float, np.ndarray]:
    log = calibration.log
    stays, market = log.stays[~log.stays["blocked"]], log.portfolio.market_of
    prop, dated = stays["property"].to_numpy(), stays["dated"].to_numpy()
    known = group_sum(market[prop], dated, len(log.portfolio.markets))[market]
    dated_share = ratio(group_sum(prop, dated, len(market)), np.bincount(prop, minlength=len(market)), empty=1)
    priced_days = calibration.sold.dropna(subset="asked")["booked"].nunique()
    least = TRUST_UNPRICED + (TRUST_PRICED - TRUST_UNPRICED) * min(1, priced_days / SETTLING_DAYS)
    return least, known / (known + HALF_TRUST_STAYS) * dated_share
