"""Counts finished nights as successes and failures of the arm that was executed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.bandit.contextual import Cases, context_features, contextual_counts
from nightrate.models.bandit.warm_up import LoggedTrials, history_weights
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.days import weekday
from nightrate.models.core.grouped import first_known

# The fine steps fill the gaps between the coarse ones, so each executed price belongs to one pair of levels.
ARMS = ArmGrid(coarse=(0.88, 0.94, 1.0, 1.06, 1.12), fine=(0.976, 0.988, 1.0, 1.012, 1.024))
OCCUPANCY_BANDS = (0.4, 0.7)  # the contexts within which the host's earlier choice of arm is estimated


class Outcomes(NamedTuple):
    counts: np.ndarray  # properties × coarse × fine × (units sold, units unsold), where the asking price is known
    unpriced: np.ndarray  # properties × (units sold, units unsold), for the other finished nights
    effective_history: np.ndarray  # per property, the units of priced history that `counts` holds


def outcomes(calibration: Calibration, condition: str) -> Outcomes:
    """Count each property's sold and unsold past nights by price multiplier, and those with no known price.

    `condition` names how nights at the host's earlier prices are weighted, such as "cold" for not at all. Nights at an
    approved or overridden price count in full.
    """
    rows, alpha = priced_nights(calibration), calibration.theta["alpha"].to_numpy(dtype=float)
    prop, arm, sold, units, earlier = (
        rows[name].to_numpy() for name in ("property", "arm", "sold", "units", "earlier")
    )
    history = _history(rows[earlier], condition, alpha)
    priced = ARMS.count(prop, arm, sold, units, len(alpha)).sum(axis=(1, 2))
    # A night without a price has no arm, and so no importance weight.
    unpriced_weight = {"cold": 0.0, "blended": alpha[:, None]}.get(condition, 1.0)
    return Outcomes(
        counts=history + ARMS.count(prop, arm, sold, units * ~earlier, len(alpha)),
        unpriced=np.maximum(_finished_units(calibration) - priced, 0) * unpriced_weight,
        effective_history=history.sum(axis=(1, 2, 3)),
    )


def _history(rows: pd.DataFrame, condition: str, alpha: np.ndarray) -> np.ndarray:
    """Count nights at the host's earlier prices by price multiplier, weighted by the scheme `condition`.

    Shape: properties × coarse multipliers × fine multipliers × (sold, unsold).
    """
    prop, arm, sold, units = (rows[name].to_numpy() for name in ("property", "arm", "sold", "units"))
    if condition == "contextual":
        # Not the lead time: an unsold night's last price was set late because it had not sold.
        context = rows[["occupancy"]].assign(weekday=pd.Categorical(weekday(rows["night"].to_numpy())))
        return contextual_counts(ARMS, Cases(prop, arm, sold, units, context_features(context)), len(alpha))
    logged = LoggedTrials(prop, arm, units, np.digitize(rows["occupancy"], OCCUPANCY_BANDS))
    return ARMS.count(prop, arm, sold, units * history_weights(condition, logged, alpha), len(alpha))


def executed_arm(calibration: Calibration, rows: pd.DataFrame) -> np.ndarray:
    """Return each night's asking price divided by its baseline price: the stored one, or else today's estimate."""
    stored = (rows["stored_base"] * rows["stored_signal"]).to_numpy()
    return rows["asked"].to_numpy() / first_known(np.where(stored > 0, stored, np.nan), calibration.baseline(rows))


def priced_nights(calibration: Calibration) -> pd.DataFrame:
    """Return the past nights with a known asking price, whether each `sold`, and its multiplier's index `arm`.

    A paid amount is not enough. Only sold nights have one, so every arm would seem to sell always.
    """
    sold = calibration.sold
    sold = sold[(sold["night"] < calibration.log.span.today) & sold["asked"].notna()]
    parts = [
        rows[["property", "night", "occupancy", "units"]].assign(
            arm=ARMS.nearest(executed_arm(calibration, rows)),
            sold=was_sold,
            earlier=rows["stored_base"].isna() & ~rows["overridden"],
        )
        for rows, was_sold in ((sold, True), (calibration.unsold, False))
    ]
    return pd.concat(parts, ignore_index=True)


def _finished_units(calibration: Calibration) -> np.ndarray:
    """Return properties × (units sold, units unsold) over the finished nights."""
    books, finished = calibration.log.books, slice(calibration.log.span.finished)
    on_sale = books.on_sale[:, finished]
    sold = np.minimum(books.sold[:, finished], on_sale).sum(axis=1)
    return np.column_stack([sold, on_sale.sum(axis=1) - sold])
