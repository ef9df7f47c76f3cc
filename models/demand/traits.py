"""Measures each property's lengths of stay, group bookings and cancellations, for the demand model."""

import numpy as np

from nightrate.models.calibration.market_rate import USUAL_STAY_NIGHTS
from nightrate.models.core.days import YEAR, nights_of
from nightrate.models.core.grouped import first_known, group_mean, group_sum, ratio
from nightrate.models.demand.exposures import EDGES
from nightrate.models.history.linked import CLOSURE
from nightrate.models.history.log import Log
from nightrate.models.history.night_facts import NEIGHBOURS

LONGEST_COUNTED_STAY = 14
CHANCE_DISPERSION = 1.5  # up to this, a year of daily counts may still be independent guests
NEARER_STAYS = 5


def mean_stay(log: Log) -> np.ndarray:
    """Return, per property, the mean nights of a stay in its market."""
    stays, market_of = log.stays[~log.stays["blocked"]], log.portfolio.market_of
    nights = np.minimum(stays["check_out"] - stays["check_in"], LONGEST_COUNTED_STAY).to_numpy(dtype=float)
    means = group_mean(market_of[stays["property"].to_numpy()], nights, len(log.portfolio.markets))
    return first_known(means, USUAL_STAY_NIGHTS)[market_of]


def room_to_stay(log: Log, prior_stays: float) -> np.ndarray:
    """Return the share of would-be stays over a night that fit, given how many nights are free on each side.

    Shape: properties × free nights before × free nights after.

    The lengths are those of the market's stays, with `prior_stays` more of geometric length. A side with NEIGHBOURS
    free nights counts as open.
    """
    stays, market_of, markets = log.stays[~log.stays["blocked"]], log.portfolio.market_of, len(log.portfolio.markets)
    lengths = np.arange(1, LONGEST_COUNTED_STAY + 1)
    nights = np.clip(stays["check_out"] - stays["check_in"], 1, len(lengths)).to_numpy()
    cells = market_of[stays["property"].to_numpy()] * len(lengths) + nights - 1
    counts = np.bincount(cells, minlength=markets * len(lengths)).reshape(markets, -1)[market_of]
    ends = 1 / mean_stay(log)[:, None]
    counts = counts + prior_stays * ends * (1 - ends) ** (lengths - 1)
    # A stay of n nights can lie over a night in n ways, and the free nights on each side allow only some of them.
    free = np.minimum(np.r_[:NEIGHBOURS, len(lengths)][:, None], lengths - 1)
    ways = np.maximum(free[:, None] + free + 2 - lengths, 0)
    return np.einsum("pl,bal->pba", counts, ways) / (counts @ lengths)[:, None, None]


def clumping(log: Log) -> np.ndarray:
    """Return, per property, how many times more its market's daily bookings vary than independent guests' would."""
    stays, market = log.stays[~log.stays["blocked"] & log.stays["dated"]], log.portfolio.market_of
    age = log.span.today - 1 - stays["booked"].to_numpy()
    cells = (market[stays["property"].to_numpy()] * YEAR + age)[age < YEAR]
    daily = np.bincount(cells, minlength=len(log.portfolio.markets) * YEAR).reshape(-1, YEAR)
    # Differences from day to day leave out the season.
    dispersion = ratio((np.diff(daily) ** 2).mean(axis=1) / 2, daily.mean(axis=1), empty=1)
    return np.maximum(dispersion / CHANCE_DISPERSION, 1)[market]


def closures_per_sale(log: Log) -> np.ndarray:
    """Return, per property, the past nights that a linked listing's sale closed, for each night that it sold itself."""
    stays, span, books = log.stays[log.stays[CLOSURE] & ~log.stays["cancelled"]], log.span, log.books
    stay, night = nights_of(*(stays[end].to_numpy().clip(span.first, span.today) for end in ("check_in", "check_out")))
    prop, column = np.divmod(np.unique(stays["property"].to_numpy()[stay] * len(span) + night - span.first), len(span))
    closed = group_sum(prop, books.blocked[prop, column], len(log.portfolio))
    return closed / (books.sold[:, : span.finished].sum(axis=1) + mean_stay(log))


def cancellations(log: Log, peer_stays: float) -> tuple[np.ndarray, np.ndarray]:
    """Return two cancellation rates by lead time: of stays booked at that lead, and of stays on the books then.

    Each is properties × EDGES, and is shrunk towards the market's rate as if by `peer_stays` stays.
    """
    stays = log.stays[~log.stays["blocked"] & (log.stays["check_in"] < log.span.today) & log.stays["dated"]]
    prop, cancelled = stays["property"].to_numpy(), stays["cancelled"].to_numpy()
    lead, notice = ((stays["check_in"] - stays[name]).to_numpy() for name in ("booked", "cancelled_on"))
    market, size = log.portfolio.market_of, len(log.portfolio)

    def shares(by_edge: list[np.ndarray]) -> np.ndarray:
        """Return properties × lead times: the share cancelled of each mask's stays, shrunk towards the market's."""
        columns, peers = [], np.zeros(size)
        for counted in by_edge:
            lost, total = group_sum(prop, counted & cancelled, size), group_sum(prop, counted, size)
            # Where few guests book so far ahead, the nearer lead's share carries on.
            market_lost, market_total = (group_sum(market, values, 0)[market] for values in (lost, total))
            peers = (market_lost + NEARER_STAYS * peers) / (market_total + NEARER_STAYS)
            columns.append((lost + peer_stays * peers) / (total + peer_stays))
        return np.column_stack(columns)

    return (
        shares([(lead >= near) & (lead < far) for near, far in zip(EDGES, [*EDGES[1:], np.inf], strict=True)]),
        shares([(lead > edge) & (~cancelled | (notice <= edge)) for edge in EDGES]),
    )
