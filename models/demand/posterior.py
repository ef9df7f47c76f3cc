"""The fitted demand model, as one row per property. Each night's own demand is among the nights to price."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.grouped import group_sum, ratio
from nightrate.models.demand.exposures import PERIODS
from nightrate.models.demand.fit import demand_of
from nightrate.models.demand.solver import PRIOR_SD, Fit, pooled
from nightrate.models.demand.terms import SHARED
from nightrate.models.demand.traits import cancellations
from nightrate.models.history.log import Log

HALF_TRUST_STAYS = 15
USUAL_STAND, SHORTEST_STAND, LONGEST_STAND = 4, 4, 14  # days for which a price stays in force


class ChunkFit(NamedTuple):
    """The model as one chunk alone would have it."""

    fit: Fit
    properties: pd.DataFrame


def fit_chunk(calibration: Calibration) -> ChunkFit:
    """Columns that end in a number run over the periods of lead time."""
    log, demand = calibration.log, demand_of(calibration)
    portfolio, markets = log.portfolio, [demand.markets[number] for number in log.portfolio.market_of]
    cancel_new, cancel_held = cancellations(log)
    columns = {
        "property_id": portfolio.properties["property_id"],
        "trust": _trust(log),
        "stands_for": _stands_for(log),
        "own_midpoint": [market.midpoint for market in markets],
        "usual_earliness": [market.usual_earliness for market in markets],
        "theta_urgency": calibration.theta["theta_urgency"].to_numpy(),
        "premium": demand.premium,
        "mean_stay": demand.mean_stay,
        "market_fill": demand.market_fill,
        **_numbered("traffic", np.log(portfolio.rooms)[:, None] + [market.period for market in markets]),
        **_numbered("usual_room", np.broadcast_to(demand.usual_room, (len(portfolio), PERIODS))),
        **_numbered("cancel_new", cancel_new),
        **_numbered("cancel_held", cancel_held),
    }
    return ChunkFit(demand.fit, pd.DataFrame(columns))


def pooled_posterior(chunks: Sequence[ChunkFit]) -> pd.DataFrame:
    """The response to price is learned from all chunks. Traffic stays as each fitted it, along with its calendars."""
    fit = pooled([chunk.fit for chunk in chunks])
    shared = {
        name: value
        for names, values in ((SHARED, fit.shared), ([f"{name}_sd" for name in SHARED], np.diag(fit.covariance) ** 0.5))
        for name, value in zip(names, values, strict=True)
        if not name.startswith("traffic")
    }
    room = list(SHARED).index("traffic_room_to_stay")
    rows = pd.concat([chunk.properties.assign(traffic_room_to_stay=chunk.fit.shared[room]) for chunk in chunks])
    return rows.assign(**shared, learned=_learned(fit)).sort_values("property_id", ignore_index=True)


def _numbered(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_{number}": column for number, column in enumerate(table.T)}


def _learned(fit: Fit) -> float:
    """The share of the prior's doubt about price response that the log has removed."""
    level, scale = list(SHARED).index("midpoint_level"), np.exp(fit.shared[-1])
    paying = expit(fit.shared[level] / scale)
    slope = np.zeros(len(fit.shared))  # of log elasticity at the host's price, which is (1 − paying) / scale
    slope[[level, -1]] = -paying / scale, paying * fit.shared[level] / scale - 1
    return 1 - (slope @ fit.covariance @ slope) / ((slope * PRIOR_SD) ** 2).sum()


def _trust(log: Log) -> np.ndarray:
    """Per property, how far to go from the baseline to the model's price. It takes stays with a booking date."""
    stays, market = log.stays[~log.stays["blocked"]], log.portfolio.market_of
    prop, dated = stays["property"].to_numpy(), stays["dated"].to_numpy()
    known = group_sum(market[prop], dated, len(log.portfolio.markets))[market]
    dated_share = ratio(group_sum(prop, dated, len(market)), np.bincount(prop, minlength=len(market)), empty=1)
    return known / (known + HALF_TRUST_STAYS) * dated_share


def _stands_for(log: Log) -> float:
    """A host who approves prices once a fortnight needs prices that will do for a fortnight."""
    gaps = np.diff(np.unique([*log.listed_rates.decision_days[-6:], log.span.today]))
    return float(np.clip(np.median(gaps), SHORTEST_STAND, LONGEST_STAND)) if len(gaps) else USUAL_STAND
