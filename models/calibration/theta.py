"""Fits θ with the α-blended ridge regression, which recovers how the host has been pricing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.bandit.warm_up import blend_weight
from nightrate.models.calibration.day_signal import SIGNAL_CEILING, SIGNAL_FLOOR, THETA, size_weight, urgency
from nightrate.models.calibration.evidence import first_nights, per_stay
from nightrate.models.calibration.market_rate import MarketRates
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.grouped import group_median, group_sum
from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.history.log import Log

UNCERTAIN_WEIGHT = 0.5  # for an unsold or overridden night
OUTLIER_FACTOR = 2.5  # a price this far from the property's usual is a deal or a festival, not the baseline
DEFAULT_SLOPES = np.array(
    [
        THETA["theta_occ"].default,
        -THETA["theta_urgency"].default,
        np.log(THETA["theta_gap"].default),
        THETA["theta_inv"].default,
    ]
)
# The log does not say which occupancy the host looked at: a forecast, the books, or their own good guess of the end.
OCCUPANCY_MEASURES = (
    ("occupancy", "fill"),
    ("occupancy_on_books", "fill_on_books"),
    ("occupancy_in_the_end", "fill"),
)
# Nor does it say whether the host's rule stops somewhere: not at all, at the paper's clamp, or a little sooner.
HOST_LIMITS = (None, (SIGNAL_FLOOR, SIGNAL_CEILING), (0.86, 1.16))
LIMIT_ROUNDS = 4


class Sample(NamedTuple):
    """The ridge's rows: one per stay, and one per unsold night whose price is known."""

    prop: np.ndarray
    features: np.ndarray  # occupancy, urgency, gap and fill, each zero where its signal is neutral
    premium: np.ndarray  # ρ, over the property's median
    weight: np.ndarray


def ridge_sample(
    log: Log, rates: MarketRates, evidence: list[pd.DataFrame], neutral: pd.DataFrame, config: PricingConfig
) -> Sample:
    """Build the data for regressing each stay's price over the market rate on occupancy, urgency, gap and fill.

    `evidence` is the sold nights, then the unsold. Fill is the property's own expected occupancy.

    Each market uses whichever of `OCCUPANCY_MEASURES` fits its prices best.
    """
    size, market_of = len(log.portfolio), log.portfolio.market_of
    parts = [_rows(log, rates, rows, neutral, config, sold) for rows, sold in zip(evidence, (True, False), strict=True)]
    prop, premium, weight, *candidates = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    premium = premium / group_median(prop, premium, size)[prop]
    weight = weight * (np.abs(np.log(premium)) < np.log(OUTLIER_FACTOR))
    residuals = [_log_ridge(Sample(prop, features, premium, weight), size, config)[1] for features in candidates]
    best = _least([group_sum(market_of, residual, len(log.portfolio.markets)) for residual in residuals])[
        market_of[prop]
    ]
    return Sample(prop, np.choose(best[:, None], candidates), premium, weight)


def _rows(
    log: Log, rates: MarketRates, rows: pd.DataFrame, neutral: pd.DataFrame, config: PricingConfig, sold: bool
) -> list[np.ndarray]:
    """Return regression data per stay: property, price over market rate, weight, and features by occupancy measure."""
    printed = config.ridge_form == "printed"
    prop, rate = rows["property"].to_numpy(), rates.when_priced(rows)
    # An approved price holds our own arm and rules, which are no part of the baseline.
    price = rows["price"].mask(rows["approved"], rows["stored_base"] * rows["stored_signal"]).to_numpy()
    weight = (
        np.where(sold & ~rows["overridden"], 1.0, -UNCERTAIN_WEIGHT if printed else UNCERTAIN_WEIGHT) * rows["dated"]
    )
    if sold and not printed:
        weight /= rows["design_effect"]
    # The paper takes a gap as it stands today, whatever it was when the night was priced.
    gap = log.books.orphan_gaps(prop, rows["night"].to_numpy(), log.span.today) if printed else rows["gap"].to_numpy()
    stays = first_nights(rows)
    columns = [
        stays["property"].to_numpy(),
        per_stay(rows, price / rate, rate),
        per_stay(rows, weight.to_numpy()) * stays["nights"].to_numpy(),
    ]
    for occupancy, fill in OCCUPANCY_MEASURES:
        features = (
            rows[occupancy].to_numpy() - neutral["theta_target"].to_numpy()[prop],
            urgency(rows["lead"].to_numpy(), rows[occupancy].to_numpy()),
            gap,
            size_weight(rows["rooms"].to_numpy()) * (rows[fill].to_numpy() - neutral["theta_fill"].to_numpy()[prop]),
        )
        columns.append(np.column_stack([per_stay(rows, feature, rate) for feature in features]))
    return columns


def fitted_slopes(sample: Sample, size: int, config: PricingConfig) -> pd.DataFrame:
    """Fit by ridge regression how each property's prices follow occupancy, urgency, gaps and inventory.

    It returns `size` rows of four coefficients θ, not yet clamped or blended with the defaults.
    """
    if config.ridge_form == "printed":
        fit = ridge_by_group(*sample, size, penalty=config.ridge_lambda, penalise_intercept=True)
        occ, urgent, gap, inv = fit.slopes.T
        return pd.DataFrame({"theta_occ": occ, "theta_urgency": urgent, "theta_gap": 1 + gap, "theta_inv": inv})
    slopes, residuals = zip(*(_log_ridge(sample, size, config, limits) for limits in HOST_LIMITS), strict=True)
    occ, discount, gap, inv = np.choose(_least(residuals)[:, None], slopes).T
    return pd.DataFrame({"theta_occ": occ, "theta_urgency": -discount, "theta_gap": np.exp(gap), "theta_inv": inv})


def _log_ridge(
    sample: Sample, size: int, config: PricingConfig, limits: tuple[float, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise Σ w (log ρ − b − β·x)² + λ |β − default|² for each property. The signals multiply, hence the log.

    Returns β (properties × 4) and the squared error (properties).
    A price held at a limit does not show how far the host would have gone, so it is left out of the next round.
    """
    prop, features, weight, target = sample.prop, sample.features, np.abs(sample.weight), np.log(sample.premium)
    free = np.ones(len(prop), dtype=bool)
    for _ in range(LIMIT_ROUNDS if limits else 1):
        fit = ridge_by_group(
            prop, features, target, weight * free, size, penalty=config.ridge_lambda, centre=DEFAULT_SLOPES
        )
        wanted = fit.predict(prop, features) - fit.intercept[prop]
        signal = np.clip(wanted, *np.log(limits)) if limits else wanted
        free = signal == wanted
    return fit.slopes, group_sum(prop, weight * (target - fit.intercept[prop] - signal) ** 2, size)


def _least(residuals: Sequence[np.ndarray]) -> np.ndarray:
    """Return, for each column, the index of the candidate with the smallest residual."""
    # Rounded, so that a tie goes to the first whatever the floating-point noise.
    return np.argmin(np.round(residuals, 9), axis=0)


def blend_alpha(booked_nights: np.ndarray, config: PricingConfig) -> np.ndarray:
    """Return each property's weight α, from 0 to 1, on its fitted pricing coefficients against the defaults."""
    return blend_weight(booked_nights, config.full_trust_nights, config.min_booked_nights)


def blend(fitted: pd.DataFrame, alpha: np.ndarray) -> pd.DataFrame:
    """Clamp each property's fitted pricing coefficients θ, and shrink them towards the defaults.

    θ = α · clamp(fitted) + (1 − α) · default (Miroshnichenko, 2026).
    """
    return pd.DataFrame(
        {
            name: default + alpha * (np.clip(fitted[name].to_numpy(), low, high) - default)
            for name, (default, low, high) in THETA.items()
        }
    )
