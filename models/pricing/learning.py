"""Calibrating chunk by chunk. Each sends back its θ, its nights and a small summary of its evidence."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.calibration.anchor_basis import carried_theta, with_anchor_basis
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.stacking import stacked
from nightrate.models.core.tables import Tables
from nightrate.models.history.log import Log
from nightrate.models.pricing.chunks import Chunk, DecisionsOf, Executor, chunks, in_turn
from nightrate.models.pricing.day_signal import THETA
from nightrate.models.pricing.level import level_factors
from nightrate.models.pricing.min_stay import suggested_min_stays
from nightrate.models.pricing.nights import nights_to_price
from nightrate.models.pricing.packed_nights import PackedNights
from nightrate.models.pricing.rules.occupancy import sold_shares


class _Lesson(NamedTuple):
    theta: pd.DataFrame
    theta_with_basis: pd.DataFrame
    kept: pd.Series
    evidence: Any
    nights: PackedNights
    residuals: np.ndarray
    unsold_nights: int
    calibration: Calibration | None


@dataclass(frozen=True)
class Learned:
    """Frames are in the order of the properties' ids."""

    theta: pd.DataFrame
    theta_with_basis: pd.DataFrame
    kept: pd.Series  # the properties that took an older calibration's θ
    evidence: list[Any]  # the agent's, from each chunk
    nights: PackedNights
    metrics: dict[str, float]
    calibration: Calibration | None  # only for a portfolio of one chunk: it takes about 0.5 MB a property


def learn(
    tables: Tables,
    as_of: pd.Timestamp,
    config: PricingConfig,
    executor: Executor = in_turn,
    *,
    zone_lag: pd.Series | None = None,
    older: pd.DataFrame | None = None,
    decisions_of: DecisionsOf | None = None,
) -> Learned:
    """`zone_lag` is as in `nights_to_price`. `older` is a θ with its anchor basis, to use wherever it still holds."""
    work = partial(_lesson, config=config, zone_lag=zone_lag, older=older)
    lessons = list(executor(work, chunks(tables, as_of, config, decisions_of)))
    theta, theta_with_basis, kept, evidence, nights, residuals, unsold, calibrations = zip(*lessons, strict=True)
    order = pd.concat(theta, ignore_index=True).sort_values("property_id").index.to_numpy()
    every_theta = stacked(theta, order)
    return Learned(
        theta=every_theta,
        theta_with_basis=stacked(theta_with_basis, order),
        kept=pd.concat(kept, ignore_index=True),
        evidence=list(evidence),
        nights=PackedNights.joined(nights),
        metrics=_metrics(every_theta, np.concatenate(residuals), sum(unsold)),
        calibration=calibrations[0],
    )


def theta_of(tables: Tables, as_of: pd.Timestamp, config: PricingConfig, executor: Executor = in_turn) -> pd.DataFrame:
    parts = executor(partial(_theta, config=config), chunks(tables, as_of, config))
    return pd.concat(parts).sort_values("property_id", ignore_index=True)


def _calibrated(chunk: Chunk, config: PricingConfig) -> Calibration:
    return calibrate(Log.from_tables(chunk.tables, chunk.as_of, config.horizon, config, chunk.whole), config)


def _theta(chunk: Chunk, config: PricingConfig) -> pd.DataFrame:
    return _calibrated(chunk, config).theta


def _lesson(chunk: Chunk, config: PricingConfig, zone_lag: pd.Series | None, older: pd.DataFrame | None) -> _Lesson:
    calibration = _calibrated(chunk, config)
    kept = np.zeros(len(calibration.theta), dtype=bool)
    if older is not None:
        theta, kept = carried_theta(older, calibration)
        calibration = replace(calibration, theta=theta)
    nights = nights_to_price(
        calibration, config.horizon, zone_lag, with_demand=config.agent == "demand" or config.suggest_min_stay
    )
    nights = nights.assign(**sold_shares(calibration.log, nights, config.rules))
    if config.suggest_min_stay:
        nights["suggested_min_stay"] = suggested_min_stays(calibration, nights)
    evidence = AGENTS[config.agent].evidence(calibration, config)
    nights["level_factor"] = level_factors(calibration, evidence, config)[nights.pop("property")]
    return _Lesson(
        theta=calibration.theta.copy(),
        theta_with_basis=with_anchor_basis(calibration),
        kept=calibration.theta["property_id"][kept],
        evidence=evidence,
        nights=PackedNights.of(nights),
        residuals=calibration.residuals(),
        unsold_nights=len(calibration.unsold),
        calibration=None if chunk.whole else calibration,
    )


def _metrics(theta: pd.DataFrame, residuals: np.ndarray, unsold_nights: int) -> dict[str, float]:
    """How well the baseline explains the stays that it was fitted on."""
    metrics = {f"mean_{name}": float(theta[name].mean()) for name in (*THETA, "alpha", "anchor")}
    metrics |= {
        "properties": len(theta),
        "booked_nights": int(theta["booked_nights"].sum()),
        "priced_unsold_nights": unsold_nights,
    }
    if len(residuals):
        metrics |= {
            "fit_median_log_error": float(np.median(np.abs(residuals))),
            "fit_bias": float(np.median(residuals)),
        }
    return metrics
