"""Whether tonight's calibration is clearly worse than the champion, and how the champion prices tonight."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nightrate.models import pricing
from nightrate.models.calibration.fit import Calibration
from nightrate.models.days import YEAR
from nightrate.models.evaluation.held_out import FEWEST_STAYS, HeldOut
from nightrate.models.pricing import Model

MARGIN = 0.02  # in mean absolute log error: about 2% of the price
CONFIDENCE = 0.99
LARGEST_MISS = 0.7  # a stay at half or double the baseline is a deal, and must not decide alone
LONGEST_REIGN_DAYS = 28  # an older champion gives way without a contest
LEVEL_TOLERANCE = 0.02  # a past market level that moved by less is the same level, refitted

_FOOTING = ["cluster_id", "currency", "has_feed", "own_anchor"]
_CALIBRATION_SETTINGS = {"ridge_form", "ridge_lambda", "full_trust_nights", "min_booked_nights"}
_AGENT_SETTINGS = {"agent", "warm_up", "online_clusters"}


class Verdict(NamedTuple):
    """Mean absolute log errors on the same stays, and the interval of the challenger's less the champion's."""

    stays: int
    challenger_error: float
    champion_error: float
    excess_low: float
    excess_high: float

    @property
    def clearly_worse(self) -> bool:
        return self.excess_low > MARGIN


def footed_theta(calibration: Calibration) -> pd.DataFrame:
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


def judge(held_out: HeldOut, champions_twin: pd.DataFrame) -> Verdict | None:
    """Twin against twin. The champion itself has seen most of these stays, and would win by memory."""
    theta, kept = _carried_theta(champions_twin, held_out.twin)
    stays = held_out.stays
    shared = kept[stays["property"].to_numpy()]
    day = pd.factorize(stays["booked"][shared])[0]
    if len(day) < FEWEST_STAYS or day.max() == 0:
        return None
    new, old = (np.minimum(np.abs(held_out.misses(t)), LARGEST_MISS)[shared] for t in (held_out.twin.theta, theta))
    # A group's rooms are booked together and at one rate, so a day of bookings is one observation.
    excess, days = float((new - old).mean()), day.max() + 1
    spread = np.sqrt((np.bincount(day, new - old - excess) ** 2).sum() * days / (days - 1)) / len(day)
    reach = float(stdtrit(days - 1, (1 + CONFIDENCE) / 2) * spread)
    return Verdict(len(day), float(new.mean()), float(old.mean()), excess - reach, excess + reach)


def carry_over(champion: Model, footed: pd.DataFrame, tonight: Model, calibration: Calibration) -> Model:
    """What the champion learned, for tonight's properties and under tonight's other settings."""
    theta, kept = _carried_theta(footed, calibration)
    method = tonight.method.model_copy(update=champion.method.model_dump(include=_CALIBRATION_SETTINGS))
    same_agent = champion.method.model_dump(include=_AGENT_SETTINGS) == method.model_dump(include=_AGENT_SETTINGS)
    if not same_agent or list(champion.posterior) != list(tonight.posterior):
        return pricing.warm_up(replace(calibration, theta=theta), method)
    known, old, new = theta["property_id"][kept], champion.posterior, tonight.posterior
    posterior = pd.concat([old[old["property_id"].isin(known)], new[~new["property_id"].isin(known)]])
    posterior = posterior.sort_values("property_id", kind="stable", ignore_index=True)
    return replace(tonight, method=method, theta=theta, posterior=posterior)


def _carried_theta(footed: pd.DataFrame, calibration: Calibration) -> tuple[pd.DataFrame, np.ndarray]:
    """The calibration's θ with the old row of each property that stands on the same footing, and which those are."""
    now, span = footed_theta(calibration), calibration.log.span
    first, end = int(footed["level_from"].iloc[0]), int(footed["level_to"].iloc[0])
    old = now[["property_id", *_FOOTING]].merge(footed, how="left")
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
