"""The holidays and returning events on which a market's rates stand out, and may therefore have a large effect."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from nightrate.models.calibration.basis import holidays_by_name, returning_events
from nightrate.models.core.days import YEAR
from nightrate.models.history.portfolio import Span

LEAST_PREMIUM, LEAST_SHARE = 0.08, 0.25  # in log price, and of a stay's nights
SIGNIFICANCE = 3.0  # standard errors
LONE_STAY_REACH = np.log(2.6)  # beyond it, a holiday's only stay may as well be a slip
WIDEST_SD = 0.8
RETURNING_EVENT = "Dearer in past years too"


class Events(NamedTuple):
    basis: sparse.csr_array  # nights × effects
    sd: np.ndarray  # of each effect's prior
    names: np.ndarray

    def by_night(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log premium, and the name of its largest part. A holiday's name comes before an unnamed event's."""
        parts = self.basis.toarray() * effects
        rank = np.abs(parts) + (self.names != RETURNING_EVENT) * (np.abs(parts) > LEAST_PREMIUM / 2)
        return parts.sum(axis=1), self.names[rank.argmax(axis=1)]


def find_events(
    country: str, span: Span, stays: sparse.csr_array, check_in: np.ndarray, premium: np.ndarray, noise: float
) -> Events:
    """`stays` is stays × nights, with each night's share. `premium` is each stay's log rate over the usual season.

    A holiday needs one year's evidence, and an unnamed event that of two years. Medians keep a slip from being either.
    """
    holidays, bumps = holidays_by_name(country, span.first, span.end), returning_events(span.nights)
    basis = sparse.hstack([holidays.basis, bumps], format="csr")
    names = np.array([*holidays.names, *[RETURNING_EVENT] * bumps.shape[1]], dtype=object)
    shares = (stays @ basis).tocoo()
    seen = pd.DataFrame({"effect": shares.col, "share": shares.data, "premium": premium[shares.row]})
    named = seen["effect"] < len(holidays.names)
    seen["year"] = np.where(
        named, 0, (check_in[shares.row] - _day_of_year(seen["effect"] - len(holidays.names), bumps)) // YEAR
    )
    grouped = seen[seen["share"] >= LEAST_SHARE].groupby(["effect", "year"])
    years = grouped.median().assign(stays=grouped.size()).reset_index()
    size, is_named = years["premium"].abs(), years["effect"] < len(holidays.names)
    shown = (size > LEAST_PREMIUM) & (size * np.sqrt(years["stays"]) > SIGNIFICANCE * noise)
    shown &= np.where(is_named, (years["stays"] > 2) | (size < LONE_STAY_REACH), years["premium"] > 0)
    effects = (size / years["share"])[shown].groupby(years["effect"][shown]).agg(["min", "size"])
    effects = effects[(effects.index < len(holidays.names)) | (effects["size"] > 1)]
    chosen = effects.index.to_numpy(dtype=int)
    return Events(basis[:, chosen], np.minimum(effects["min"].to_numpy(dtype=float), WIDEST_SD), names[chosen])


def _day_of_year(bump: pd.Series, bumps: sparse.csr_array) -> np.ndarray:
    """Half a year from each bump, so that no year's edge cuts through it."""
    return bump.to_numpy() * YEAR // bumps.shape[1] + YEAR // 2
