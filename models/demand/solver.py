"""Fisher scoring for the demand model, with a Laplace posterior."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from nightrate.models.demand.terms import LOG_SCALE, MIDPOINT, PREMIUM, TRAFFIC, UNDERPRICING_PACE

MAX_ROUNDS = 12
TOLERANCE = 0.02
LARGEST_STEP = 1.0  # in prior standard deviations
ROWS_AT_ONCE = 8192

logger = logging.getLogger(__name__)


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
    baseline: np.ndarray
    traffic: np.ndarray  # rows × TRAFFIC
    midpoint: np.ndarray  # rows × MIDPOINT
    levels: dict[str, Level]  # finest first: eliminated in that order, the blocks do not fill in


class Fit(NamedTuple):
    shared: np.ndarray  # TRAFFIC, MIDPOINT, then the log scale
    covariance: np.ndarray  # of those
    effects: dict[str, np.ndarray]
    follow: dict[str, np.ndarray]  # effects × shared: how each effect's mode moves with the shared terms


def shared_prior() -> tuple[np.ndarray, np.ndarray]:
    mean, sd = np.array([*TRAFFIC.values(), *MIDPOINT.values(), LOG_SCALE]).T
    return mean, sd


def fit_demand(seen: Observations) -> Fit:
    """The mode of Σ sales log λ − Σ days λ under normal priors: a Poisson process whose rate λ is in `terms`.

    Each round is a damped step of Fisher scoring (McCullagh and Nelder, "Generalized Linear Models", 1989). With
    the information split into A (effects × effects, sparse), B (effects × shared) and C (shared × shared), the
    shared terms' covariance is (C − Bᵀ A⁻¹ B)⁻¹. It logs a warning if the steps have not died down.
    """
    levels = list(seen.levels.values())
    starts = np.cumsum([0, *(level.size for level in levels)])
    effect_sd = np.concatenate([np.full(level.size, level.sd) for level in levels])
    # Rows that share all their effects form a cell, and the effects only ever see sums over cells.
    cell = np.zeros(len(seen.sales), dtype=np.int64)
    for level in levels:
        cell = pd.factorize(cell * level.size + level.group)[0]
    on_traffic, on_midpoint = (_effects_of_cells(cell, levels, starts, side) for side in (False, True))
    pieces = _pieces(seen, cell)

    mean, sd = shared_prior()
    shared, effects = mean.copy(), np.zeros(starts[-1])
    for _ in range(MAX_ROUNDS):
        sums = _sums(pieces, shared, on_traffic @ effects, on_midpoint @ effects)
        both = on_traffic.T @ sparse.diags_array(sums.on_midpoint[:, -2]) @ on_midpoint
        alone = (
            side.T @ sparse.diags_array(weight) @ side
            for side, weight in ((on_traffic, sums.on_traffic[:, -2]), (on_midpoint, sums.midpoint_squared))
        )
        # The many effects form sparse blocks, which are eliminated to leave a small dense system.
        inner = splu(
            sparse.csc_array(sum(alone) + both + both.T + sparse.diags_array(effect_sd**-2.0)),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
        )
        by_effect = on_traffic.T @ sums.on_traffic + on_midpoint.T @ sums.on_midpoint
        cross, effects_score = by_effect[:, :-2], by_effect[:, -1] - effects / effect_sd**2
        through = inner.solve(cross)
        covariance = np.linalg.inv(sums.information + np.diag(sd**-2.0) - cross.T @ through)
        step = covariance @ (sums.score - (shared - mean) / sd**2 - through.T @ effects_score)
        effects_step = inner.solve(effects_score) - through @ step
        size = max(np.abs(step / sd).max(), np.abs(effects_step / effect_sd).max() / 3)
        damping = LARGEST_STEP / max(size, LARGEST_STEP)
        shared, effects = shared + damping * step, effects + damping * effects_step
        if size < TOLERANCE:
            break
    else:
        logger.warning("The demand model had not converged after %d rounds. Its last estimate is used.", MAX_ROUNDS)

    def by_level(rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(seen.levels, np.split(rows, starts[1:-1]), strict=True))

    return Fit(shared, covariance, by_level(effects), by_level(-through))


def pooled(fits: Sequence[Fit]) -> list[Fit]:
    """Fits of separate logs, as if the shared terms had been fitted to them all.

    Their normal posteriors are multiplied, with the prior counted once. Each one's effects then follow the shift.
    """
    if len(fits) == 1:
        return list(fits)
    mean, sd = shared_prior()
    precisions = [np.linalg.inv(fit.covariance) for fit in fits]
    covariance = np.linalg.inv(sum(precisions) - (len(fits) - 1) * np.diag(sd**-2.0))
    shared = mean + covariance @ sum(own @ (fit.shared - mean) for own, fit in zip(precisions, fits, strict=True))
    return [
        fit._replace(
            shared=shared,
            covariance=covariance,
            effects={name: own + fit.follow[name] @ (shared - fit.shared) for name, own in fit.effects.items()},
        )
        for fit in fits
    ]


def _effects_of_cells(cell: np.ndarray, levels: list[Level], starts: np.ndarray, on_midpoint: bool) -> sparse.csr_array:
    """Cells × effects: 1 where the effect is part of the cell's traffic, or of its midpoint."""
    row_of = np.empty(cell.max(initial=-1) + 1, dtype=np.int64)
    row_of[cell] = np.arange(len(cell))
    columns = np.column_stack([start + level.group[row_of] for start, level in zip(starts, levels, strict=False)])
    columns = columns[:, [level.on_midpoint == on_midpoint for level in levels]]
    row_starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), row_starts), (len(columns), starts[-1]))


class _Piece(NamedTuple):
    """Few enough rows to stay in the processor's cache, in the order of their cells."""

    cell: np.ndarray
    cell_starts: np.ndarray
    sales: np.ndarray
    days: np.ndarray
    offset: np.ndarray
    price: np.ndarray
    baseline: np.ndarray
    traffic: np.ndarray  # TRAFFIC × rows
    midpoint: np.ndarray  # MIDPOINT × rows


class _Sums(NamedTuple):
    """Of the slopes of log λ. Per cell, the columns are the shared terms, then the traffic, then the score."""

    information: np.ndarray
    score: np.ndarray
    on_traffic: np.ndarray
    on_midpoint: np.ndarray
    midpoint_squared: np.ndarray


def _pieces(seen: Observations, cell: np.ndarray) -> list[_Piece]:
    """Rows without days on sale are kept apart, since they add to the score alone."""
    columns = (seen.sales, seen.days, seen.offset, seen.price, seen.baseline, seen.traffic.T, seen.midpoint.T)
    order, pieces = np.argsort(cell, kind="stable"), []
    for kind in (order[seen.days[order] > 0], order[seen.days[order] == 0]):
        for start in range(0, len(kind), ROWS_AT_ONCE):
            rows = kind[start : start + ROWS_AT_ONCE]
            cell_starts = np.flatnonzero(np.diff(cell[rows], prepend=-1))
            pieces.append(_Piece(cell[rows], cell_starts, *(column.take(rows, axis=-1) for column in columns)))
    return pieces


def _sums(pieces: list[_Piece], shared: np.ndarray, own_traffic: np.ndarray, own_midpoint: np.ndarray) -> _Sums:
    size, cells = len(shared), len(own_traffic)
    information, score, midpoint_squared = np.zeros((size, size)), np.zeros(size), np.zeros(cells)
    on_traffic, on_midpoint = np.zeros((2, cells, size + 2))
    for piece in pieces:
        log_rate, midpoint_slope, stretch = _response(piece, shared, own_traffic[piece.cell], own_midpoint[piece.cell])
        slopes = np.vstack([piece.traffic, piece.midpoint * midpoint_slope, stretch])
        slopes[len(TRAFFIC) + PREMIUM] += UNDERPRICING_PACE * piece.midpoint[PREMIUM]
        effect_slope, cells_here = midpoint_slope + UNDERPRICING_PACE, piece.cell[piece.cell_starts]
        residual = piece.sales
        if piece.days[0] > 0:
            expected = piece.days * np.exp(log_rate)
            residual, weighted = residual - expected, np.vstack([slopes * expected, expected])
            information += weighted[:-1] @ slopes.T
            on_traffic[cells_here, :-1] += np.add.reduceat(weighted, piece.cell_starts, axis=1).T
            on_midpoint[cells_here, :-1] += np.add.reduceat(weighted * effect_slope, piece.cell_starts, axis=1).T
            midpoint_squared[cells_here] += np.add.reduceat(expected * effect_slope**2, piece.cell_starts)
        score += slopes @ residual
        on_traffic[cells_here, -1] += np.add.reduceat(residual, piece.cell_starts)
        on_midpoint[cells_here, -1] += np.add.reduceat(residual * effect_slope, piece.cell_starts)
    return _Sums(information, score, on_traffic, on_midpoint, midpoint_squared)


def _response(
    rows: _Piece, shared: np.ndarray, own_traffic: np.ndarray, own_midpoint: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log λ, and its slopes in the share's midpoint and log scale."""
    underpricing = own_midpoint + rows.midpoint[PREMIUM] * shared[len(TRAFFIC) + PREMIUM]
    traffic = rows.offset + own_traffic + shared[: len(TRAFFIC)] @ rows.traffic + UNDERPRICING_PACE * underpricing
    midpoint = own_midpoint + shared[len(TRAFFIC) : -1] @ rows.midpoint
    scale = np.exp(shared[-1])
    asked, usual = (rows.price - midpoint) / scale, (rows.baseline - midpoint) / scale
    paying, usually_paying = 1 / (1 + np.exp(asked)), 1 / (1 + np.exp(usual))
    stretch = (1 - paying) * asked - (1 - usually_paying) * usual
    return traffic + np.log(paying / usually_paying), (usually_paying - paying) / scale, stretch
