"""Whether tonight's calibration is clearly worse than the champion, and how the champion prices tonight."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.calibration.anchor_basis import carried_theta
from nightrate.models.evaluation.bias import LARGEST_MISS
from nightrate.models.evaluation.holdout import FEWEST_STAYS, Holdout
from nightrate.models.evaluation.uncertainty import clustered_mean
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import Learned
from nightrate.models.pricing.pipeline import Model

MARGIN = 0.02  # in mean absolute log error: about 2% of the price
CONFIDENCE = 0.99
LONGEST_REIGN_DAYS = 28  # an older champion gives way without a comparison

_CALIBRATION_SETTINGS = {"ridge_form", "ridge_lambda", "full_trust_nights", "min_booked_nights"}
_AGENT_SETTINGS = {"agent", "warm_up", "online_clusters"}


class HoldoutComparison(NamedTuple):
    """Mean absolute log errors on the same stays, and the interval of the challenger's less the champion's."""

    stays: int
    challenger_error: float
    champion_error: float
    excess_low: float
    excess_high: float

    @property
    def clearly_worse(self) -> bool:
        return self.excess_low > MARGIN


def judge(held_out: Holdout, champions_fit: pd.DataFrame) -> HoldoutComparison | None:
    """Both are holdout fits. The champion itself has seen most of these stays, and would win by memory."""
    theta, kept = carried_theta(champions_fit, held_out.holdout_fit)
    stays = held_out.stays
    shared = kept[stays["property"].to_numpy()]
    day = pd.factorize(stays["booked"][shared])[0]
    if len(day) < FEWEST_STAYS or day.max() == 0:
        return None
    new, old = (
        np.minimum(np.abs(held_out.residuals(t)), LARGEST_MISS)[shared] for t in (held_out.holdout_fit.theta, theta)
    )
    # A group's rooms are booked together and at one rate, so a day of bookings is one observation.
    _, low, high = clustered_mean(new - old, day, CONFIDENCE)
    return HoldoutComparison(len(day), float(new.mean()), float(old.mean()), low, high)


def carry_over(champion: Model, tonight: Model, carried: Learned) -> Model:
    """What the champion learned, for tonight's properties and under tonight's other settings.

    `carried` is tonight's log, learned with the champion's θ.
    """
    theta = carried.theta
    config = tonight.config.model_copy(update=champion.config.model_dump(include=_CALIBRATION_SETTINGS))
    same_agent = champion.config.model_dump(include=_AGENT_SETTINGS) == config.model_dump(include=_AGENT_SETTINGS)
    if not same_agent or list(champion.posterior) != list(tonight.posterior):
        return pipeline.warm_up(carried, config)
    old, new = champion.posterior, tonight.posterior
    posterior = pd.concat([old[old["property_id"].isin(carried.kept)], new[~new["property_id"].isin(carried.kept)]])
    posterior = posterior.sort_values("property_id", kind="stable", ignore_index=True)
    return replace(tonight, config=config, theta=theta, posterior=posterior)
