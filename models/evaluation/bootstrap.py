"""Computes bootstrap intervals for the ridge's coefficients."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.calibration.theta import Sample, fitted_slopes
from nightrate.models.core.config import PricingConfig

RESAMPLES = 100
MOST_ROWS = 300  # per property and resample


def coefficient_intervals(calibration: Calibration, config: PricingConfig, most_properties: int) -> pd.DataFrame:
    """Bootstrap 95% intervals for the raw coefficients by which prices follow occupancy, urgency, gaps and fill.

    The columns are `property_id`, `coefficient`, `estimate`, `low` and `high`, before the clamp and the blend.

    It covers the properties with the most booked nights. Of a longer log, m of the n stays are drawn, and the
    spread is scaled by √(m/n) (Bickel, Götze and van Zwet, 1997), so that the work does not grow with the log.
    """
    sample, theta = calibration.sample, calibration.theta
    sizes = np.bincount(sample.prop, minlength=len(theta))
    busiest = np.argsort(-theta["booked_nights"].to_numpy(), kind="stable")
    generator, tables = np.random.default_rng(0), []
    for prop in np.sort(busiest[sizes[busiest] > 1][:most_properties]):
        own, size = Sample(*(column[sample.prop == prop] for column in sample)), int(sizes[prop])
        drawn = min(size, MOST_ROWS)
        estimate = fitted_slopes(own._replace(prop=np.zeros(size, dtype=int)), 1, config).iloc[0]
        rows, resample = generator.integers(size, size=RESAMPLES * drawn), np.repeat(np.arange(RESAMPLES), drawn)
        resampled = Sample(resample, own.features[rows], own.premium[rows], own.weight[rows] * size / drawn)
        ends = fitted_slopes(resampled, RESAMPLES, config).quantile([0.025, 0.975])
        low, high = (estimate + (end - estimate) * np.sqrt(drawn / size) for _, end in ends.iterrows())
        table = pd.DataFrame({"estimate": estimate, "low": low, "high": high}).reset_index(names="coefficient")
        tables.append(table.assign(property_id=theta["property_id"].iloc[prop]))
    columns = ["property_id", "coefficient", "estimate", "low", "high"]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
