from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import expit

from nightrate.models.calibration.basis import indicator
from nightrate.models.core.priors import DemandPriors
from nightrate.models.demand import solver, terms
from nightrate.models.demand.calendar import Calendar
from nightrate.models.demand.solver import Observations, fit_demand, market_prior, pooled
from tests.logs import priced, tried_prices

NIGHTS, SIZES = 14, (2, 2, 3)
WEEK = indicator(np.arange(NIGHTS) % 7, 7)
TILT = np.linspace(-1, 1, NIGHTS)[:, None]
CALENDAR = Calendar(WEEK, WEEK.T.tocsr(), np.zeros(7), np.eye(7) / 0.3**2, np.zeros(7), 2, {}, TILT)
PRIORS = DemandPriors()
PRIOR_MEAN, PRIOR_SD = terms.shared_prior(PRIORS)
TRAFFIC = len(terms.TRAFFIC)


def market(seed, rows=500):
    rng = np.random.default_rng(seed)
    night, period, month, prop = (rng.integers(size, size=rows) for size in (NIGHTS, *SIZES))
    departure, midpoint = rng.normal(0, 0.15, rows), rng.normal(0, 0.1, (len(terms.MIDPOINT), rows))
    midpoint[0] = 1
    return Observations(
        CALENDAR,
        SIZES,
        market_load=np.zeros(NIGHTS),
        night=night,
        period=period,
        month=month,
        prop=prop,
        sales=rng.poisson(2 * np.exp(0.1 * (night % 7) - 0.2 * prop) * expit(-departure / 0.22)).astype(float),
        days=np.ones(rows),
        offset=np.zeros(rows),
        earliness=rng.normal(0, 0.3, rows),
        baseline=rng.normal(0, 0.05, rows),
        departure=departure,
        traffic=rng.normal(0, 0.2, (TRAFFIC, rows)),
        midpoint=midpoint,
    )


def test_fisher_scoring_finds_the_mode_that_a_general_optimiser_finds(monkeypatch):
    monkeypatch.setattr(solver, "TOLERANCE", 1e-4)
    seen = market(0)
    fit, (effects,) = fit_demand([seen], PRIORS)

    # The midpoint follows the fitted demand, which is given to the optimiser as data.
    demand = effects.calendar[seen.night % 7] + effects.prop[seen.prop] + effects.month[seen.month]
    demand += fit.shared[len(terms.ROOM) : TRAFFIC] @ seen.traffic[len(terms.ROOM) :]
    features = dict(zip(terms.MIDPOINT, seen.midpoint, strict=True))
    features["demand"] = demand - np.average(demand, weights=seen.sales)
    features["peak"] = terms.peak(np.tile(effects.calendar, 2))[seen.night]
    prior = block_diag(
        np.diag(PRIOR_SD**-2), CALENDAR.precision, market_prior(2, 2, 1, PRIORS), np.eye(3) / PRIORS.property**2
    )
    centre = np.r_[PRIOR_MEAN, np.zeros(16)]

    def loss(unknowns):
        ends = np.cumsum([TRAFFIC, len(features), 1, 7, 2, 2, 1, 1])
        traffic, slopes, log_scale, weekday, period, month, tilt, own, prop = np.split(unknowns, ends)
        rate = traffic @ seen.traffic + weekday[seen.night % 7] + period[seen.period] + month[seen.month]
        rate = np.exp(rate + prop[seen.prop] + tilt * TILT[seen.night, 0] * seen.earliness)
        room = slopes @ np.array(list(features.values())) + own - seen.baseline
        rate *= expit((room - seen.departure) / np.exp(log_scale)) / expit(room / np.exp(log_scale))
        return (rate - seen.sales * np.log(rate)).sum() + (unknowns - centre) @ prior @ (unknowns - centre) / 2

    np.testing.assert_allclose(np.concatenate([fit.shared, *effects]), minimize(loss, centre).x, atol=0.005)


def test_pooling_separate_fits_comes_near_to_one_fit_of_all_markets():
    markets = [market(seed) for seed in range(3)]
    whole, together = (
        fit_demand(markets, PRIORS)[0],
        pooled([fit_demand([seen], PRIORS)[0] for seen in markets], PRIORS),
    )

    sd = np.sqrt(np.diag(whole.covariance))
    np.testing.assert_allclose(together.shared / sd, whole.shared / sd, atol=0.3)
    np.testing.assert_allclose(np.sqrt(np.diag(together.covariance)), sd, rtol=0.15)


def test_without_a_departure_the_response_to_price_stays_at_its_prior():
    fit, _ = fit_demand([replace(market(0), departure=np.zeros(500))], PRIORS)
    assert fit.shared[TRAFFIC:] == pytest.approx(PRIOR_MEAN[TRAFFIC:])


def test_the_solver_says_so_when_it_has_not_converged(monkeypatch):
    said = []
    monkeypatch.setattr(solver.logger, "warning", lambda message, *values: said.append(message))
    fit_demand([market(0)], PRIORS)
    assert not said
    monkeypatch.setattr(solver, "MAX_ROUNDS", 1)
    fit_demand([market(0)], PRIORS)
    assert "had not converged" in said[0]


def test_a_fit_that_would_swing_to_and_fro_settles(monkeypatch):
    said = []
    monkeypatch.setattr(solver.logger, "warning", lambda message, *values: said.append(message))
    priced(tried_prices(lambda arm: 2 * arm - 1.5), agent="demand", horizon=7)
    assert not said
