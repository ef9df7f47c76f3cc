"""Calibrates a portfolio chunk by chunk, and joins each chunk's θ, curves, nights and summary of evidence."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.agents.demand import summarised
from nightrate.models.calibration.day_signal import THETA
from nightrate.models.calibration.events import Event
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curves
from nightrate.models.core.findings import Finding
from nightrate.models.core.tables import Tables
from nightrate.models.demand.fit import fit_chunk
from nightrate.models.history.log import Log
from nightrate.models.pricing.chunks import Chunk, DecisionsOf, Executor, chunks, in_turn
from nightrate.models.pricing.findings import pause_findings
from nightrate.models.pricing.level import with_levels
from nightrate.models.pricing.nights import nights_to_price
from nightrate.models.pricing.packed_nights import PackedNights

LARGEST_ZONE_LAG = 2  # days by which a property's own date can trail the run's


class _ChunkResult(NamedTuple):
    theta: pd.DataFrame
    curves: Curves
    evidence: Any
    nights: PackedNights
    residuals: np.ndarray
    unsold_nights: int
    events: pd.DataFrame
    findings: list[Finding]
    calibration: Calibration | None


@dataclass(frozen=True)
class Learned:
    """The joined results of all chunks. Frames and curves are in the order of the properties' ids."""

    theta: pd.DataFrame
    curves: Curves
    evidence: list[Any]  # the agent's, from each chunk
    nights: PackedNights
    events: pd.DataFrame  # as `found_events` gives them
    findings: list[Finding]
    metrics: dict[str, float]
    calibration: Calibration | None  # only for a portfolio of one chunk: it takes about 0.5 MB a property


def learn(
    tables: Tables,
    as_of: pd.Timestamp,
    config: PricingConfig,
    executor: Executor = in_turn,
    *,
    zone_lag: pd.Series | None = None,
    decisions_of: DecisionsOf | None = None,
) -> Learned:
    """Fit the baseline price and gather the agent's evidence for each chunk of properties, and join the results.

    `zone_lag` is as in `nights_to_price`.
    """
    results = executor(
        partial(_learn_chunk, config=config, zone_lag=zone_lag), chunks(tables, as_of, config, decisions_of)
    )
    theta, curves, evidence, nights, residuals, unsold, events, findings, calibrations = zip(*results, strict=True)
    every_theta = pd.concat(theta).sort_values("property_id", ignore_index=True)
    return Learned(
        theta=every_theta,
        curves=Curves.joined(curves).of(every_theta["property_id"]),
        evidence=list(evidence),
        nights=PackedNights.joined(nights),
        events=pd.concat(events, ignore_index=True),
        findings=list(chain(*findings)),
        metrics=_metrics(every_theta, np.concatenate(residuals), sum(unsold)),
        calibration=calibrations[0],
    )


def fit_agent(calibration: Calibration, config: PricingConfig) -> tuple[Curves, Any]:
    """Fit the pricing algorithm to a chunk of properties. Return its nightly curves and its statistics to pool.

    The curves are all those that pricing reads, from yesterday's night on.
    """
    curves, agent = calibration.curves, AGENTS[config.agent]
    if config.agent == "demand" or config.suggest_min_stay:
        demand = fit_chunk(calibration, config.priors.demand)
        curves = demand.curves
    is_demand = config.agent == "demand"
    evidence = summarised(calibration, demand, config.priors) if is_demand else agent.evidence(calibration, config)
    curves = curves.since(calibration.log.span.today - LARGEST_ZONE_LAG) | Curves(curves.ids, _basis(calibration.log))
    return with_levels(calibration, curves, evidence, config), evidence


def _basis(log: Log) -> dict[str, np.ndarray]:
    """Return each property's set-up, such as cluster, currency and rooms. A model holds only while it is the same."""
    portfolio = log.portfolio
    return {
        **{name: portfolio.properties[name].to_numpy(dtype=object) for name in ("cluster_id", "currency")},
        **{name: np.nan_to_num(portfolio.column(name)) for name in ("rooms", "base_price", "pin_base_price")},
        "own_anchor": np.nan_to_num(portfolio.column("anchor")),
        "has_feed": np.isfinite(log.feed.latest_rate).any(axis=1)[portfolio.market_of],
        "has_snapshots": np.isin(portfolio.market_of, log.feed.snapshots["market"].unique()),  # fed or scraped
    }


def found_events(calibration: Calibration) -> pd.DataFrame:
    """Return a row for each peak in the rates paid, with its `next_night` if it is expected to return."""
    today, clusters = calibration.log.span.today, calibration.log.portfolio.markets["cluster_id"]
    rows = [
        (cluster, *event, min((start for start in event.starts if start + event.nights > today), default=None))
        for cluster, events in zip(clusters, calibration.events, strict=True)
        for event in events
    ]
    table = pd.DataFrame(rows, columns=["cluster_id", *Event._fields, "next_night"])
    table = table.drop(columns=["starts", "shares"]).rename(columns={"first": "first_night"})
    table = table.drop_duplicates(["cluster_id", "first_night"]).astype(
        {"cluster_id": "str", "name": "str", "nights": int, "premium": float, "returns": bool}
    )
    return table.assign(
        name=table["name"].where(table["returns"], "One-off"),
        **{name: pd.to_datetime(table[name].astype(float), unit="D") for name in ("first_night", "next_night")},
    )


def theta_of(tables: Tables, as_of: pd.Timestamp, config: PricingConfig, executor: Executor = in_turn) -> pd.DataFrame:
    """Fit how the host usually prices, and return a row per property with its coefficients θ and price level.

    The price level is `anchor`. `alpha` is the weight of the property's `booked_nights` against the default θ.
    """
    parts = executor(partial(_theta, config=config), chunks(tables, as_of, config))
    return pd.concat(parts).sort_values("property_id", ignore_index=True)


def _calibrate_chunk(chunk: Chunk, config: PricingConfig) -> Calibration:
    """Fit the baseline price, which follows the host's usual pricing, to one chunk of properties."""
    return calibrate(Log.from_tables(chunk.tables, chunk.as_of, config.horizon, config, chunk.whole), config)


def _theta(chunk: Chunk, config: PricingConfig) -> pd.DataFrame:
    """Calibrate a chunk of properties, and return only each one's day-signal weights θ and anchor."""
    return _calibrate_chunk(chunk, config).theta


def _learn_chunk(chunk: Chunk, config: PricingConfig, zone_lag: pd.Series | None) -> _ChunkResult:
    """Fit the baseline price and the agent to a chunk of properties, and pack its nights to price."""
    calibration = _calibrate_chunk(chunk, config)
    curves, evidence = fit_agent(calibration, config)
    nights = nights_to_price(calibration, config.horizon, zone_lag, rules=config.rules)
    return _ChunkResult(
        theta=calibration.theta,
        curves=curves,
        evidence=evidence,
        nights=PackedNights.of(nights.drop(columns="property")),
        residuals=calibration.residuals(),
        unsold_nights=len(calibration.unsold),
        events=found_events(calibration),
        findings=pause_findings(calibration.log),
        calibration=None if chunk.whole else calibration,
    )


def _metrics(theta: pd.DataFrame, residuals: np.ndarray, unsold_nights: int) -> dict[str, float]:
    """Return a fit's metrics by name: mean pricing coefficients, counts of data, and median log error and bias."""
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
