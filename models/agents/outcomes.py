"""Finished nights as successes and failures of the arm that was executed."""

import numpy as np
import pandas as pd

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.calibration.fit import Calibration
from nightrate.models.grouped import first_known, group_sum

# The fine steps fill the gaps between the coarse ones, so each executed price belongs to one pair of levels.
ARMS = ArmGrid(coarse=(0.88, 0.94, 1.0, 1.06, 1.12), fine=(0.976, 0.988, 1.0, 1.012, 1.024))


def arm_counts(calibration: Calibration) -> np.ndarray:
    """Properties × coarse × fine × (units sold, units unsold), for the nights whose asking price is known.

    A paid amount alone does not count. Only sold nights have one, so every arm would seem to sell always.
    """
    size, sold = len(calibration.theta), calibration.sold
    sold = sold[(sold["night"] < calibration.log.span.today) & sold["asked"].notna()]
    counts = [
        group_sum(
            rows["property"].to_numpy() * ARMS.values.size + ARMS.nearest(executed_arm(calibration, rows)),
            rows["units"].to_numpy(),
            size * ARMS.values.size,
        )
        for rows in (sold, calibration.unsold)
    ]
    return np.stack(counts, axis=-1).reshape(size, *ARMS.values.shape, 2)


def executed_arm(calibration: Calibration, rows: pd.DataFrame) -> np.ndarray:
    """The asking price over the baseline: the one stored with the decision, or else today's estimate of it."""
    stored = (rows["stored_base"] * rows["stored_signal"]).to_numpy()
    return rows["asked"].to_numpy() / first_known(np.where(stored > 0, stored, np.nan), calibration.baseline(rows))


def unpriced_counts(calibration: Calibration, counts: np.ndarray) -> np.ndarray:
    """Properties × (units sold, units unsold), for the finished nights that `counts` leaves out."""
    books, finished = calibration.log.books, slice(calibration.log.span.finished)
    on_sale = books.on_sale[:, finished]
    sold = np.minimum(books.sold[:, finished], on_sale).sum(axis=1)
    return np.maximum(np.column_stack([sold, on_sale.sum(axis=1) - sold]) - counts.sum(axis=(1, 2)), 0)
