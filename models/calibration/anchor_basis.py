"""What each anchor was measured against, so that an older calibration's θ can be used tonight."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.days import YEAR

LEVEL_TOLERANCE = 0.02  # a past market level that moved by less is the same level, refitted

_BASIS = ["cluster_id", "currency", "has_feed", "own_anchor"]


def with_anchor_basis(calibration: Calibration) -> pd.DataFrame:
    """θ, with what each anchor was measured against: an anchor means nothing without its market rate."""
    log = calibration.log
    portfolio, first = log.portfolio, max(log.span.first, log.span.today - YEAR)
    return calibration.theta.assign(
        cluster_id=portfolio.properties["cluster_id"],
        currency=portfolio.properties["currency"],
        has_feed=np.isfinite(log.feed.latest_rate).any(axis=1)[portfolio.market_of],
        own_anchor=np.nan_to_num(portfolio.column("anchor")),
        level_from=first,
        level_to=log.span.today,
        level=_market_level(calibration, first, log.span.today),
    )


def carried_theta(theta_with_basis: pd.DataFrame, calibration: Calibration) -> tuple[pd.DataFrame, np.ndarray]:
    """The calibration's θ with the old row of each property that stands on the same basis, and which those are."""
    now, span = with_anchor_basis(calibration), calibration.log.span
    first, end = int(theta_with_basis["level_from"].iloc[0]), int(theta_with_basis["level_to"].iloc[0])
    old = now[["property_id", *_BASIS]].merge(theta_with_basis, how="left")
    kept = old["anchor"].notna().to_numpy()
    # Without a feed, the market rate is the cluster's own average, which a new neighbour shifts even for the past.
    # The anchor makes up for such a shift. A market that has risen since is no shift, and reaches the price.
    if span.first <= first and end <= span.end:
        shift = _market_level(calibration, first, end) - old["level"]
        old["anchor"] /= np.exp(shift.where((shift.abs() > LEVEL_TOLERANCE) & (old["own_anchor"] == 0), 0))
    else:
        old["anchor"] = old["anchor"].where(now["has_feed"], now["anchor"])
    theta = calibration.theta
    learned = theta.columns.intersection(old.columns).drop("property_id")
    return theta.assign(**{n: old[n].where(kept, theta[n]).astype(theta[n].dtype) for n in learned}), kept


def _market_level(calibration: Calibration, first: int, end: int) -> np.ndarray:
    """Per property, the mean log market rate of these nights."""
    rates = calibration.rates
    return np.log(rates.curves[:, first - rates.span.first : end - rates.span.first]).mean(axis=1)[rates.curve_of]
