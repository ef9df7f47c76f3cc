"""Facts about each property that the demand model needs besides its sales."""

import numpy as np

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.days import YEAR
from nightrate.models.core.grouped import group_mean, group_sum, ratio
from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.demand.exposures import EDGES
from nightrate.models.history.log import Log

MISPRICING_SD = 0.12
CHANCE_DISPERSION = 1.5  # up to this, a year of daily counts may still be independent guests
NEARER_STAYS = 5
PEER_STAYS = 40  # a property's own cancellations count half at this many stays


def premium_over_traits(calibration: Calibration) -> np.ndarray:
    """The log anchor, less what the market, size, reviews and location predict."""
    portfolio = calibration.log.portfolio
    market, size = portfolio.market_of, len(portfolio)

    def within_market(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values - group_mean(market, values, len(portfolio.markets))[market])

    north, east = (within_market(portfolio.column(name)) for name in ("latitude", "longitude"))
    raw = (
        np.log1p(np.maximum(portfolio.column("bedrooms"), 0)),
        portfolio.column("rating"),
        np.log1p(np.maximum(portfolio.column("review_count"), 0)),
        np.hypot(north, east),
    )
    traits = np.column_stack([within_market(values) for values in raw])
    traits /= np.maximum(traits.std(axis=0), 1e-9)
    level, everyone = within_market(np.log(calibration.theta["anchor"].to_numpy())), np.zeros(size, dtype=int)
    premium = level - ridge_by_group(everyone, traits, level, np.ones(size), 1, penalty=1.0).predict(everyone, traits)
    # A wide spread means that the traits are missing something, and that little of it is mispricing.
    return premium * MISPRICING_SD**2 / max(premium.var(), MISPRICING_SD**2)


def clumping(log: Log) -> np.ndarray:
    """Per property, how many times more its market's daily bookings vary than independent guests' would; at least 1."""
    stays, market = log.stays[~log.stays["blocked"] & log.stays["dated"]], log.portfolio.market_of
    age = log.span.today - 1 - stays["booked"].to_numpy()
    cells = (market[stays["property"].to_numpy()] * YEAR + age)[age < YEAR]
    daily = np.bincount(cells, minlength=len(log.portfolio.markets) * YEAR).reshape(-1, YEAR)
    # Differences from day to day leave out the season.
    dispersion = ratio((np.diff(daily) ** 2).mean(axis=1) / 2, daily.mean(axis=1), empty=1)
    return np.maximum(dispersion / CHANCE_DISPERSION, 1)[market]


def cancellations(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Properties × lead edges: the share later cancelled, of stays booked at that lead, and of those then held."""
    stays = log.stays[~log.stays["blocked"] & (log.stays["check_in"] < log.span.today) & log.stays["dated"]]
    prop, cancelled = stays["property"].to_numpy(), stays["cancelled"].to_numpy()
    lead, notice = ((stays["check_in"] - stays[name]).to_numpy() for name in ("booked", "cancelled_on"))
    market, size = log.portfolio.market_of, len(log.portfolio)

    def shares(by_edge: list[np.ndarray]) -> np.ndarray:
        columns, peers = [], np.zeros(size)
        for counted in by_edge:
            lost, total = group_sum(prop, counted & cancelled, size), group_sum(prop, counted, size)
            # Where few guests book so far ahead, the nearer lead's share carries on.
            market_lost, market_total = (group_sum(market, values, 0)[market] for values in (lost, total))
            peers = (market_lost + NEARER_STAYS * peers) / (market_total + NEARER_STAYS)
            columns.append((lost + PEER_STAYS * peers) / (total + PEER_STAYS))
        return np.column_stack(columns)

    return (
        shares([(lead >= near) & (lead < far) for near, far in zip(EDGES, [*EDGES[1:], np.inf], strict=True)]),
        shares([(lead > edge) & (~cancelled | (notice <= edge)) for edge in EDGES]),
    )
