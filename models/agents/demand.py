"""The agent that prices from a model of demand, the time left and the units left."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nightrate.models.agents import demand_format_1
from nightrate.models.agents.interface import Choice, SaleCurve, sticky_uniform
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.demand import terms
from nightrate.models.demand.exposures import EDGES
from nightrate.models.demand.induction import Future, best_prices
from nightrate.models.demand.outlook import Outlook
from nightrate.models.demand.posterior import ChunkFit, fit_chunk, pooled_posterior

EXPLORATION = np.array([-0.05, -0.025, 0, 0.025, 0.05])  # in log price, equally likely
DISPLACEMENT = 0.35  # a night sold also turns away longer stays over it, which adds this share to its cost
PRICE_PER_SALES = 0.3  # about what the model gives, in logs, for a market whose own sales have taught it nothing yet
# Until the response to price has been seen, the price goes only this share of the way to the model's best. The forecast
# counts only this share of its effect, since the prices may not be used, and guests may not answer as the priors say.
UNTRIED_TRUST, UNTRIED_EFFECT = 0.8, 0.4
# That every night could be dearer rests on the priors alone, while a busy night's premium was seen in the log. So an
# ordinary night's log price rises by at most this much, divided by the share of the doubt about price that is left.
UNTRIED_RISE = 0.22
TRAFFIC_DOUBT = 0.25  # the variance of the true traffic over the forecast one
GRID = np.geomspace(0.45, 3.2, 29)  # times the price that half of the night's guests would pay
DRAWN_BY = "cluster_id"  # guests move between sister flats, which would pass for a strong response to price
NIGHTS_AT_ONCE = 50_000


class DemandAgent:
    def evidence(self, calibration: Calibration, config: PricingConfig) -> ChunkFit:
        return fit_chunk(calibration)

    def pool(self, evidence: Sequence[ChunkFit], config: PricingConfig) -> pd.DataFrame:
        return pooled_posterior(evidence)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, config: PricingConfig) -> Choice:
        older = "learned" not in posterior
        price, steps = (demand_format_1.price, demand_format_1.EXPLORATION) if older else (_price, EXPLORATION)
        noise = steps[
            (
                sticky_uniform(nights, config.seed, "demand", by="property_id" if older else DRAWN_BY) * len(steps)
            ).astype(int)
        ]
        row = pd.Index(posterior["property_id"]).get_indexer(nights["property_id"])
        fitted = posterior.drop(columns="property_id")
        if not older:
            nights = nights.assign(ordinary_rise=_ordinary_rise(fitted, nights, row))
        results = np.empty((5, len(nights)))
        for start in range(0, len(nights), NIGHTS_AT_ONCE):
            part = slice(start, start + NIGHTS_AT_ONCE)
            results[:, part] = price(fitted.take(row[part]), nights.iloc[part], noise[part])
        arm, occupancy, guests, halfway_price, scale = results
        trust = fitted["trust"] if older else fitted["trust"] * (1 + fitted["learned"]) / 2
        curve = SaleCurve(guests, halfway_price, scale, trust.to_numpy()[row])
        reason = None if older else _reasons(nights, np.log(arm) - noise, noise)
        return Choice(arm, np.full(len(nights), 1 / len(steps)), occupancy, curve, reason)


def _price(fitted: pd.DataFrame, nights: pd.DataFrame, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """The arm, the expected occupancy and the sale curve. `fitted` has the posterior's row for each night."""
    outlook, future, move = _best_move(fitted, nights)
    learned = fitted["learned"].to_numpy()[:, None]
    rise = nights["ordinary_rise"].to_numpy()[:, None]
    unproven = np.maximum(1 - UNTRIED_RISE / np.maximum((1 - learned) * rise, 1e-9), 0)
    untaught = _untaught(outlook, nights)
    path = untaught + move - unproven * np.clip(move, 0, rise) + noise[:, None]
    hosts = outlook.baseline + nights["host_view"].to_numpy()[:, None]
    return outlook.result(
        future,
        path,
        expected=hosts + (UNTRIED_EFFECT + (1 - UNTRIED_EFFECT) * learned) * (path - hosts),
        doubt=TRAFFIC_DOUBT,
    )


def _ordinary_rise(fitted: pd.DataFrame, nights: pd.DataFrame, row: np.ndarray) -> np.ndarray:
    """By night, how far the model would lift its property's ordinary night: far off, unsold and of usual demand."""
    _, first, own = np.unique(row, return_index=True, return_inverse=True)
    ordinary = nights.iloc[first].assign(
        **dict.fromkeys(["demand", "peak", "lead_tilt", "host_shape", "host_view", "market_pace"], 0.0),
        **dict.fromkeys(["day_signal", "room_to_stay", "occupancy"], 1.0),
        lead=EDGES[-1] - 1,
        units_held=0,
        units_sold=0,
        units_left=nights["rooms"].iloc[first],
    )
    return np.maximum(_best_move(fitted.iloc[row[first]], ordinary)[2][own, -1], 0)


def _untaught(outlook: Outlook, nights: pd.DataFrame) -> np.ndarray:
    return outlook.baseline + PRICE_PER_SALES * nights["market_pace"].to_numpy()[:, None]


def _best_move(fitted: pd.DataFrame, nights: pd.DataFrame) -> tuple[Outlook, Future, np.ndarray]:
    """Last, by night and stretch, the trusted share of the way from the untaught price to the model's best."""
    outlook, demand, view = Outlook(fitted, nights), nights["demand"].to_numpy(), nights["host_view"].to_numpy()
    narrowing = np.maximum(outlook.narrowing() * np.exp(terms.BUSY_NARROWING * demand)[:, None], outlook.to_orphan)
    room = fitted["traffic_room_to_stay"].to_numpy()[:, None] * (outlook.room + narrowing)
    earliness = terms.earliness(outlook.leads) - fitted["usual_earliness"].to_numpy()[:, None]
    rate = np.exp(
        outlook.by_stretch("traffic") + demand[:, None] + room + nights["lead_tilt"].to_numpy()[:, None] * earliness
    )

    given = (
        np.full(len(nights), terms.LATE_DAYS),
        demand,
        nights["peak"],
        nights["host_shape"],
        fitted["market_fill"],
        fitted["premium"],
    )
    features = terms.midpoint_terms(*map(np.asarray, given))
    midpoint = (features.T * fitted[[f"midpoint_{name}" for name in terms.MIDPOINT]].to_numpy()).sum(axis=1)
    midpoint += view + fitted["own_midpoint"].to_numpy()
    future = outlook.future(outlook.with_todays_rate(rate), midpoint, view)

    centred = future._replace(
        charge=1 + DISPLACEMENT * outlook.longer_stays(), midpoint=future.midpoint - midpoint[:, None]
    )
    best = best_prices(centred, np.maximum(outlook.units, 1), GRID) + midpoint[:, None]
    trust = (fitted["trust"] * (UNTRIED_TRUST + (1 - UNTRIED_TRUST) * fitted["learned"])).to_numpy()[:, None]
    return outlook, future, trust * (best - _untaught(outlook, nights))


def _reasons(nights: pd.DataFrame, intended: np.ndarray, noise: np.ndarray) -> pd.Series:
    """Why the arm is not 1: the night's demand where it points the same way, or else the time and room left."""
    up, late = intended > 0, nights["lead"].to_numpy() < terms.LATE_DAYS
    cases = {
        "Trying a nearby price": np.abs(intended) <= np.abs(noise),
        "Time to wait for a better price": up & ~late,
        "Higher price earns more": up,
        "Hard to fill between stays": nights["room_to_stay"].to_numpy() < 0.3,
        "Few days left to sell": late,
        "Lower price earns more": ~up,
    }
    case = np.select(list(cases.values()), range(len(cases)))
    plain = pd.Series(list(cases), dtype="str").take(case).set_axis(nights.index)
    return nights["demand_reason"].where((nights["demand_is_up"] == up) & (case > 0)).fillna(plain)
