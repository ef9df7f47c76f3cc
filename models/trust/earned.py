"""Measures the trust that each property has earned from bookings at Nightrate's prices that came as predicted."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.evidence import first_nights, paid_stays, per_stay
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.days import MONTH, YEAR
from nightrate.models.core.grouped import group_sum, ratio
from nightrate.models.core.priors import TrustPriors
from nightrate.models.history.log import Log

EARLIER_SPANS = 3  # the prediction takes its level from this many times `recent_days` before them
FEWEST_DAYS = 14  # at approved prices, before a shortfall or a further stage counts. Slow weeks are common.
LEAST_MOVE = 0.02  # in log price. A booking at the baseline, as where a bound held the price, proves nothing.
LASTING_SHORTFALL = (1 / 2, 5 / 6)  # of `shortfall_sds`: from where bookings count less, to where they count no more
LEVEL_PRIOR_GUESTS = 20
MONTHLY_NOISE = 0.15  # how much a month's traffic varies for reasons other than price
SHORTEST_STAND, LONGEST_STAND = 4, 14  # days for which a price stays in force


def earned_trust(calibration: Calibration, bookings: pd.DataFrame, priors: TrustPriors) -> pd.DataFrame:
    """Measure how far each property's bookings justify moving its prices. `bookings` are the demand model's.

    - `trust`, from 0 to 1, is how well the log's booking dates can show demand at all.
    - `proven_bookings` are the last year's at approved moves that were on sale, with a share of the sisters'. They
      reach at most one stage a fortnight, and count less where all bookings at such prices fall short.
    - `proof_per_booking` is how fast that count grows with the property's own bookings, or NaN while it is held back.
    - `agreement` is 1, or else a half or 0 where recent bookings fall short of the prediction.
    - `best_rate` is the highest nightly rate that the property was paid.
    """
    log, sold = calibration.log, calibration.sold
    size, market_of = len(log.portfolio), log.portfolio.market_of
    move = np.abs(np.log(sold["asked"] / sold["stored_base"] / sold["stored_signal"])).to_numpy()
    stays = first_nights(sold)[(per_stay(sold, sold["approved"].to_numpy()) == 1) & (per_stay(sold, move) > LEAST_MOVE)]
    own = np.bincount(stays["property"], (stays["booked"] >= log.span.today - YEAR) / stays["design_effect"], size)
    sisters = np.bincount(market_of)[market_of] - 1
    counted = np.minimum(sisters, priors.sister_weight)
    tried = np.bincount(bookings["property"][bookings["ours"]], minlength=size) > 0
    proven = own + counted * ratio(group_sum(market_of, own, 0)[market_of] - own, sisters, empty=0)
    first_day = bookings["day"][bookings["ours"]].groupby(bookings["property"]).min().reindex(range(size))
    fortnights = (log.span.today - first_day.fillna(log.span.today).to_numpy()) // FEWEST_DAYS
    scores = [_surplus(bookings, group, log.span.today, priors)[:, group] for group in (market_of, np.arange(size))]
    shortfall, lasting = -np.minimum(*scores) / priors.shortfall_sds * (fortnights > 0)
    # One booking always counts, since it shows that the prices are on sale.
    as_predicted = np.maximum(proven * np.interp(lasting, LASTING_SHORTFALL, [1, 0]), np.minimum(proven, 1))
    counting = np.minimum(as_predicted, (fortnights + 1) * priors.stage_bookings - 1)
    paid = paid_stays(log).assign(nights=lambda rows: rows["check_out"] - rows["check_in"]).query(f"nights < {MONTH}")
    return pd.DataFrame(
        {
            "trust": _dated_share(log, priors),
            "proven_bookings": counting * tried,
            "proof_per_booking": np.where(tried & (counting < proven), np.nan, 1 + counted),
            "agreement": np.select([shortfall >= 1, shortfall >= 2 / 3], [0, 0.5], 1),
            "best_rate": (paid["amount"] / paid["nights"])
            .groupby(paid["property"])
            .max()
            .reindex(range(size))
            .to_numpy(),
            "stands_for": _stands_for(log),
        }
    )


def _surplus(bookings: pd.DataFrame, group_of: np.ndarray, today: int, priors: TrustPriors) -> np.ndarray:
    """Return the guests at approved prices less those predicted, in standard deviations, as 2 × groups.

    The first row is of the recent days, against the level just before them. The second is of the last year.
    """
    group, span = (
        group_of[bookings["property"].to_numpy()],
        (today - 1 - bookings["day"].to_numpy()) // priors.recent_days,
    )

    def totals(rows: np.ndarray) -> list[np.ndarray]:
        """Sum by group the guests who came and the guests expected, over the flagged rows."""
        return [group_sum(group[rows], bookings[n].to_numpy()[rows], group_of.max() + 1) for n in ("came", "expected")]

    came_before, expected_before = totals((span >= 1) & (span <= EARLIER_SPANS))
    came, expected = totals((span < 1) & bookings["ours"].to_numpy())
    expected *= (came_before + LEVEL_PRIOR_GUESTS) / (expected_before + LEVEL_PRIOR_GUESTS)
    last_year = totals((bookings["day"].to_numpy() >= today - YEAR) & bookings["ours"].to_numpy())
    came, expected = np.array([came, last_year[0]]), np.array([expected, last_year[1]])
    return ratio(came - expected, np.sqrt(expected + (MONTHLY_NOISE * expected) ** 2), empty=0)


def _dated_share(log: Log, priors: TrustPriors) -> np.ndarray:
    """Return each property's share of stays with a booking date, scaled down if its market has few such stays."""
    stays, market = log.stays[~log.stays["blocked"]], log.portfolio.market_of
    prop, dated = stays["property"].to_numpy(), stays["dated"].to_numpy()
    known = group_sum(market[prop], dated, len(log.portfolio.markets))[market]
    own = ratio(group_sum(prop, dated, len(market)), np.bincount(prop, minlength=len(market)), empty=1)
    return known / (known + priors.half_trust_stays) * own


def _stands_for(log: Log) -> float:
    """Return the days for which a price is expected to stay in force, from how often the host decides."""
    gaps = np.diff(np.unique([*log.listed_rates.decision_days[-6:], log.span.today]))
    return float(np.clip(np.median(gaps), SHORTEST_STAND, LONGEST_STAND)) if len(gaps) else SHORTEST_STAND
