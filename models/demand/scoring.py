"""Fisher scoring for the demand model, with a Laplace posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu
from scipy.special import expit

from nightrate.models.demand.terms import LOG_SCALE, MIDPOINT, PREMIUM, TRAFFIC, UNDERPRICING_PACE

MAX_ROUNDS = 12
TOLERANCE = 0.02
LARGEST_STEP = 1.0  # in prior standard deviations


class Level(NamedTuple):
    """One effect per group, such as each property's traffic, with a normal prior around zero."""

    group: np.ndarray
    size: int
    sd: float
    on_midpoint: bool = False


@dataclass(frozen=True)
class Observations:
    sales: np.ndarray
    days: np.ndarray
    offset: np.ndarray  # of log traffic
    price: np.ndarray
    habit: np.ndarray
    traffic: np.ndarray  # rows × TRAFFIC
    midpoint: np.ndarray  # rows × MIDPOINT
    levels: dict[str, Level]  # finest first: eliminated in that order, the blocks do not fill in


class Fit(NamedTuple):
    shared: np.ndarray  # TRAFFIC, MIDPOINT, then the log scale
    covariance: np.ndarray  # of those
    effects: dict[str, np.ndarray]


def shared_prior() -> tuple[np.ndarray, np.ndarray]:
    mean, sd = np.array([*TRAFFIC.values(), *MIDPOINT.values(), LOG_SCALE]).T
    return mean, sd


def fit_demand(seen: Observations) -> Fit:
    """The mode of Σ sales log λ − Σ days λ under the priors: the likelihood of a Poisson process of rate λ."""
    levels = list(seen.levels.values())
    starts = np.cumsum([0, *(level.size for level in levels)])
    columns = np.column_stack([start + level.group for start, level in zip(starts, levels, strict=False)])
    on_midpoint = np.array([level.on_midpoint for level in levels])
    effect_sd = np.concatenate([np.full(level.size, level.sd) for level in levels])
    mean, sd = shared_prior()
    shared, effects = mean.copy(), np.zeros(starts[-1])
    for _ in range(MAX_ROUNDS):
        own = effects[columns]
        log_rate, pull, stretch = _response(seen, shared, own @ ~on_midpoint, own @ on_midpoint)
        expected = seen.days * np.exp(log_rate)
        dense = np.column_stack([seen.traffic, seen.midpoint * pull[:, None], stretch])
        dense[:, len(TRAFFIC) + PREMIUM] += UNDERPRICING_PACE * seen.midpoint[:, PREMIUM]
        slopes = np.where(on_midpoint, (pull + UNDERPRICING_PACE)[:, None], 1.0)
        row_starts = np.arange(len(columns) + 1) * len(levels)
        blocks, weighted = (
            sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(columns), len(effects)))
            for values in (slopes, slopes * expected[:, None])
        )
        # The many effects form sparse blocks, which are eliminated to leave a small dense system.
        inner = splu(
            sparse.csc_array(blocks.T @ weighted + sparse.diags_array(effect_sd**-2.0)),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
        )
        cross = weighted.T @ dense
        through = inner.solve(cross)
        covariance = np.linalg.inv((dense.T * expected) @ dense + np.diag(sd**-2.0) - cross.T @ through)
        surprise = seen.sales - expected
        effects_score = blocks.T @ surprise - effects / effect_sd**2
        step = covariance @ (dense.T @ surprise - (shared - mean) / sd**2 - through.T @ effects_score)
        effects_step = inner.solve(effects_score) - through @ step
        size = max(np.abs(step / sd).max(), np.abs(effects_step / effect_sd).max() / 3)
        damping = LARGEST_STEP / max(size, LARGEST_STEP)
        shared, effects = shared + damping * step, effects + damping * effects_step
        if size < TOLERANCE:
            break
    return Fit(shared, covariance, dict(zip(seen.levels, np.split(effects, starts[1:-1]), strict=True)))


def _response(
    seen: Observations, shared: np.ndarray, own_traffic: np.ndarray, own_midpoint: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log λ, and its slopes in the share's midpoint and log scale."""
    underpricing = own_midpoint + seen.midpoint[:, PREMIUM] * shared[len(TRAFFIC) + PREMIUM]
    traffic = seen.offset + own_traffic + seen.traffic @ shared[: len(TRAFFIC)] + UNDERPRICING_PACE * underpricing
    midpoint = own_midpoint + seen.midpoint @ shared[len(TRAFFIC) : -1]
    scale = np.exp(shared[-1])
    asked, usual = (seen.price - midpoint) / scale, (seen.habit - midpoint) / scale
    paying, usually_paying = expit(-asked), expit(-usual)
    stretch = (1 - paying) * asked - (1 - usually_paying) * usual
    return traffic + np.log(paying / usually_paying), (usually_paying - paying) / scale, stretch
