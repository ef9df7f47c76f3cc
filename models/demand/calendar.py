"""The demand calendar's parts, and how large each is likely to be, in log sales."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import block_diag

from nightrate.models.calibration import basis
from nightrate.models.calibration.basis import DAYS_A_YEAR, Part
from nightrate.models.core.days import WEEK, weekday
from nightrate.models.history.public_holidays import weekend_nights

WEEKDAY_SD, WEEKEND_SD = 0.2, 0.4
WEEKEND_MEAN = 0.3  # most short lets serve leisure
HARMONIC_SD = np.array([0.5, 0.2, 0.1])
FORTNIGHTS, FORTNIGHT_SD = 26, 0.27
HOLIDAYS_SD = 0.2  # what all holidays share
DRIFT_STEP = 14
DRIFTS = ((0.12, 40), (0.1, 300))  # standard deviation, and the days over which it fades
# Most weeks have no event and a few have a large one, so these have Student's t as their prior.
EVENT_SCALE, HOLIDAY_SCALE, FREEDOM = 0.2, 0.18, 2


class Calendar(NamedTuple):
    basis: sparse.csr_array  # nights × effects
    transposed: sparse.csr_array
    mean: np.ndarray  # of the prior
    precision: np.ndarray  # of the effects with a normal prior, and zero for the others
    heavy_scale: np.ndarray  # of the effects with heavy tails, and zero for the others
    parts: dict[str, slice]
    holiday_names: np.ndarray  # of each effect in parts["holiday"]
    lead_tilts: np.ndarray  # nights × the shapes along which guests may book earlier or later

    def prior(self, squares: np.ndarray) -> np.ndarray:
        """The precision that stands in for the t priors, given each effect's expected square (Tipping, 2001)."""
        heavy = (FREEDOM + 1) / (FREEDOM * self.heavy_scale**2 + squares + (self.heavy_scale == 0))
        return self.precision + np.diag(np.where(self.heavy_scale > 0, heavy, 0))

    def curves(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Each part's curve by night."""
        return {name: self.basis[:, part] @ effects[part] for name, part in self.parts.items()}


@lru_cache(maxsize=16)
def calendar_of(country: str, first: int, end: int) -> Calendar:
    nights = np.arange(first, end)
    weekend = np.isin(np.arange(WEEK), weekend_nights(country)) - 2 / WEEK
    angle = 2 * np.pi * nights[:, None] / DAYS_A_YEAR * np.arange(1, len(HARMONIC_SD) + 1)
    waves = np.hstack([np.cos(angle), np.sin(angle)])
    fortnights = basis.between_knots(nights / DAYS_A_YEAR * FORTNIGHTS, FORTNIGHTS)
    drift, apart = basis.every(DRIFT_STEP, nights)
    holidays = basis.holidays_by_name(country, first, end)
    any_holiday = np.minimum(holidays.basis[:, 1 :: len(basis.AROUND_A_HOLIDAY)].sum(axis=1), 1)
    normal: dict[str, Part] = {
        "weekday": (
            basis.indicator(weekday(nights), WEEK),
            WEEKDAY_SD**2 * np.eye(WEEK) + WEEKEND_SD**2 * np.outer(weekend, weekend),
        ),
        "season": (
            sparse.hstack([sparse.csr_array(waves), fortnights]),
            np.diag(np.r_[HARMONIC_SD, HARMONIC_SD, np.full(FORTNIGHTS, FORTNIGHT_SD)] ** 2),
        ),
        "pace": (drift, np.sum([sd**2 * np.exp(-apart / days) for sd, days in DRIFTS], axis=0)),
        "any_holiday": (sparse.csr_array(any_holiday[:, None]), np.array([[HOLIDAYS_SD**2]])),
    }
    heavy = {"event": (basis.returning_events(nights), EVENT_SCALE), "holiday": (holidays.basis, HOLIDAY_SCALE)}
    columns = {name: part[0] for name, part in (normal | heavy).items()}
    ends = np.cumsum([part.shape[1] for part in columns.values()])
    scales = np.concatenate([np.full(part.shape[1], scale) for part, scale in heavy.values()])
    whole = sparse.hstack(list(columns.values()), format="csr")
    return Calendar(
        basis=whole,
        transposed=sparse.csr_array(whole.T),
        mean=np.r_[WEEKEND_MEAN * weekend, np.zeros(ends[-1] - WEEK)],
        precision=block_diag(*(np.linalg.inv(prior) for _, prior in normal.values()), np.diag(0 * scales)),
        heavy_scale=np.r_[np.zeros(ends[-1] - len(scales)), scales],
        parts={
            name: slice(last - part.shape[1], last) for (name, part), last in zip(columns.items(), ends, strict=True)
        },
        holiday_names=holidays.names,
        lead_tilts=np.column_stack([waves[:, [0, 3, 1, 4]], weekend[weekday(nights)]]),
    )
