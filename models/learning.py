"""Calibrating chunk by chunk. Each sends back its θ, its nights and a small summary of its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.calibration.footing import carried_theta, footed_theta
from nightrate.models.chunks import Chunk, Spread, chunks, in_turn
from nightrate.models.day_signal import THETA
from nightrate.models.history.log import Log
from nightrate.models.method import Method
from nightrate.models.nights import nights_to_price
from nightrate.models.tables import Tables


class _Lesson(NamedTuple):
    theta: pd.DataFrame
    footed: pd.DataFrame
    kept: pd.Series
    evidence: Any
    nights: pd.DataFrame
    misses: np.ndarray
    unsold_nights: int
    calibration: Calibration | None


@dataclass(frozen=True)
class Learned:
    """Frames are in the order of the properties' ids."""

    theta: pd.DataFrame
    footed: pd.DataFrame
    kept: pd.Series  # the properties that took an older calibration's θ
    evidence: list[Any]  # the agent's, from each chunk
    nights: pd.DataFrame
    metrics: dict[str, float]
    calibration: Calibration | None  # only for a portfolio of one chunk: it takes about 0.5 MB a property


def learn(
    tables: Tables,
    as_of: pd.Timestamp,
    method: Method,
    spread: Spread = in_turn,
    *,
    behind: pd.Series | None = None,
    older: pd.DataFrame | None = None,
) -> Learned:
    """`behind` is as in `nights_to_price`. `older` is a footed θ to use wherever it still holds."""
    lessons = list(spread(partial(_lesson, method=method, behind=behind, older=older), chunks(tables, as_of, method)))
    theta, footed, kept, evidence, nights, misses, unsold, calibrations = zip(*lessons, strict=True)
    order = pd.concat(theta, ignore_index=True).sort_values("property_id").index.to_numpy()
    every_theta = stacked(theta, order)
    return Learned(
        theta=every_theta,
        footed=stacked(footed, order),
        kept=pd.concat(kept, ignore_index=True),
        evidence=list(evidence),
        nights=stacked(nights, (order[:, None] * method.horizon + np.arange(method.horizon)).ravel()),
        metrics=_metrics(every_theta, np.concatenate(misses), sum(unsold)),
        calibration=calibrations[0],
    )


def theta_of(tables: Tables, as_of: pd.Timestamp, method: Method, spread: Spread = in_turn) -> pd.DataFrame:
    parts = spread(partial(_theta, method=method), chunks(tables, as_of, method))
    return pd.concat(parts).sort_values("property_id", ignore_index=True)


def stacked(parts: Sequence[pd.DataFrame], order: np.ndarray | None = None) -> pd.DataFrame:
    """One frame, with its rows in that order. The parts are emptied as it grows, so that memory does not double."""
    if len(parts) == 1:
        return parts[0]
    columns = {}
    for name in list(parts[0]):
        column = pd.concat([part.pop(name) for part in parts], ignore_index=True)
        columns[name] = column if order is None else column.take(order).reset_index(drop=True)
    return pd.DataFrame(columns, copy=False)


def _calibrated(chunk: Chunk, method: Method) -> Calibration:
    return calibrate(Log.from_tables(chunk.tables, chunk.as_of, method.horizon, method, chunk.whole), method)


def _theta(chunk: Chunk, method: Method) -> pd.DataFrame:
    return _calibrated(chunk, method).theta


def _lesson(chunk: Chunk, method: Method, behind: pd.Series | None, older: pd.DataFrame | None) -> _Lesson:
    calibration = _calibrated(chunk, method)
    kept = np.zeros(len(calibration.theta), dtype=bool)
    if older is not None:
        theta, kept = carried_theta(older, calibration)
        calibration = replace(calibration, theta=theta)
    return _Lesson(
        theta=calibration.theta.copy(),
        footed=footed_theta(calibration),
        kept=calibration.theta["property_id"][kept],
        evidence=AGENTS[method.agent].evidence(calibration, method),
        nights=nights_to_price(calibration, method.horizon, behind),
        misses=calibration.misses(),
        unsold_nights=len(calibration.unsold),
        calibration=None if chunk.whole else calibration,
    )


def _metrics(theta: pd.DataFrame, misses: np.ndarray, unsold_nights: int) -> dict[str, float]:
    """How well the baseline explains the stays that it was fitted on."""
    metrics = {f"mean_{name}": float(theta[name].mean()) for name in (*THETA, "alpha", "anchor")}
    metrics |= {
        "properties": len(theta),
        "booked_nights": int(theta["booked_nights"].sum()),
        "priced_unsold_nights": unsold_nights,
    }
    if len(misses):
        metrics |= {"fit_median_log_error": float(np.median(np.abs(misses))), "fit_bias": float(np.median(misses))}
    return metrics
