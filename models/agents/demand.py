"""The agent that prices from a model of demand, the time left and the units left."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.agents.interface import Choice, SaleCurve, sticky_uniform
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.demand import terms
from nightrate.models.demand.exposures import EDGES, PERIODS, period_of
from nightrate.models.demand.induction import HIGHEST, LOWEST, Future, best_prices, expected_sales
from nightrate.models.demand.posterior import ChunkFit, fit_chunk, pooled_posterior
from nightrate.models.pricing.day_signal import MIN_ROOMS_FOR_INVENTORY, SIGNAL_FLOOR, urgency

EXPLORATION = np.array([-0.04, -0.02, 0, 0.02, 0.04])  # in log price, equally likely: a standard deviation of 2.8%
STANDS_FOR_DAYS = 4  # how long a price is expected to stay in force
DISPLACEMENT = 0.25  # a night sold also turns away longer stays over it, as if traffic were this much higher
NIGHTS_AT_ONCE = 20_000


class DemandAgent:
    def evidence(self, calibration: Calibration, config: PricingConfig) -> ChunkFit:
        return fit_chunk(calibration)

    def pool(self, evidence: Sequence[ChunkFit], config: PricingConfig) -> pd.DataFrame:
        return pooled_posterior(evidence)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, config: PricingConfig) -> Choice:
        noise = EXPLORATION[(sticky_uniform(nights, config.seed, "demand") * len(EXPLORATION)).astype(int)]
        row = pd.Index(posterior["property_id"]).get_indexer(nights["property_id"])
        fitted = posterior.drop(columns="property_id")
        results = np.empty((5, len(nights)))
        for start in range(0, len(nights), NIGHTS_AT_ONCE):
            part = slice(start, start + NIGHTS_AT_ONCE)
            results[:, part] = _price(fitted.take(row[part]), nights.iloc[part], noise[part])
        arm, occupancy, guests, halfway_price, scale = results
        curve = SaleCurve(guests, halfway_price, scale, fitted["trust"].to_numpy()[row])
        return Choice(arm, np.full(len(nights), 1 / len(EXPLORATION)), occupancy, curve)


def _price(fitted: pd.DataFrame, nights: pd.DataFrame, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """The arm, the expected occupancy and the sale curve. `fitted` has the posterior's row for each night."""
    future, baseline = future_of(fitted, nights)
    staying = nights["units_held"].to_numpy() * (
        1 - _at_lead(_by_period(fitted, "cancel_held"), nights["lead"].to_numpy())
    )
    on_sale = (nights["units_sold"] + nights["units_left"]).to_numpy()
    units = np.maximum(on_sale - staying, 0)

    longer_stays = (1 - 1 / fitted["mean_stay"].to_numpy()) * 1.5 * np.sqrt(nights["room_to_stay"].to_numpy())
    crowding = 1 + DISPLACEMENT * longer_stays / np.sqrt(np.maximum(units, 1))
    best = best_prices(future._replace(guests=future.guests * crowding[:, None]), np.maximum(units, 1))
    path = baseline + fitted["trust"].to_numpy()[:, None] * (best - baseline) + noise[:, None]
    path = np.clip(path, np.log(LOWEST), np.log(HIGHEST))

    base = (nights["market_rate"] * nights["anchor"]).to_numpy()
    ruled = path + np.log(nights["rule_factor"].to_numpy())[:, None]
    bounded = np.clip(
        ruled, *(np.log(nights[bound].to_numpy() / base)[:, None] for bound in ("min_price", "max_price"))
    )
    buyers = (future.guests * expit((future.midpoint - bounded) / future.scale[:, None])).sum(axis=1)
    sold = np.minimum(staying + expected_sales(buyers, units), on_sale)
    # With enough rooms, the property's own pickup curve is a second forecast, and their mean beats this one.
    rooms = nights["rooms"].to_numpy()
    sold = np.where(rooms >= MIN_ROOMS_FOR_INVENTORY, (sold + nights["fill"].to_numpy() * on_sale) / 2, sold)
    guests = future.guests.sum(axis=1)
    halfway_price = base * np.exp((future.guests * future.midpoint).sum(axis=1) / np.maximum(guests, 1e-300))
    return np.exp(path[:, -1] - baseline[:, -1]), sold / rooms, guests, halfway_price, future.scale


def future_of(fitted: pd.DataFrame, nights: pd.DataFrame) -> tuple[Future, np.ndarray]:
    """Each night's remaining periods, and last of all the few days for which today's price will stand.

    Also the log of the baseline's day signal in each of them.
    """
    lead = nights["lead"].to_numpy()
    now = np.minimum(lead + 1, STANDS_FOR_DAYS)
    later = np.clip((lead + 1 - now)[:, None] - EDGES[:-1], 0, np.diff(EDGES))
    days = np.column_stack([later, now])
    leads = np.column_stack([EDGES[:-1] + later / 2, lead - (now - 1) / 2])

    def with_now(name: str) -> np.ndarray:
        table = _by_period(fitted, name)[:, :PERIODS]
        return np.column_stack([table, table[np.arange(len(lead)), period_of(leads[:, -1])]])

    traffic_terms = terms.traffic_terms(nights, fitted["usual_occupancy"].to_numpy(), fitted["usual_fill"].to_numpy())
    traffic = (traffic_terms * fitted[[f"traffic_{name}" for name in terms.TRAFFIC]].to_numpy()).sum(axis=1)
    # The neighbours will go on selling, as they usually do, until the night is at worst an orphan.
    room, usual_room = np.log(nights["room_to_stay"].to_numpy())[:, None], with_now("usual_room")
    orphan = -2 * np.log(fitted["mean_stay"].to_numpy())[:, None]
    narrowing = np.clip(usual_room - usual_room[:, -1:], np.minimum(orphan - room, 0), 0)
    rate = np.exp(
        with_now("traffic") + traffic[:, None] + fitted["traffic_room_to_stay"].to_numpy()[:, None] * narrowing
    )

    midpoint_terms = terms.midpoint_terms(
        nights.assign(lead=terms.LATE_DAYS), *fitted[["premium", "market_fill"]].to_numpy().T
    )
    midpoint = (midpoint_terms * fitted[[f"midpoint_{name}" for name in terms.MIDPOINT]].to_numpy()).sum(axis=1)
    late = fitted["midpoint_late"].to_numpy()[:, None] * terms.lateness(leads)
    midpoint, scale = (
        (midpoint + fitted["own_midpoint"].to_numpy())[:, None] + late,
        np.exp(fitted["log_scale"].to_numpy()),
    )

    # Of the day signals, only urgency is sure to change as the night comes nearer.
    pressure = 1 - fitted["theta_urgency"].to_numpy()[:, None] * urgency(leads, nights["occupancy"].to_numpy()[:, None])
    baseline = np.log(np.maximum(nights["day_signal"].to_numpy()[:, None] * pressure / pressure[:, -1:], SIGNAL_FLOOR))
    guests = days * rate * (1 - with_now("cancel_new")) / expit((midpoint - baseline) / scale[:, None])
    return Future(guests, midpoint, scale), baseline


def _by_period(fitted: pd.DataFrame, name: str) -> np.ndarray:
    return fitted.filter(regex=rf"^{name}_\d+$").to_numpy()


def _at_lead(by_edge: np.ndarray, lead: np.ndarray) -> np.ndarray:
    period, night = period_of(lead), np.arange(len(lead))
    share = np.minimum((lead - EDGES[period]) / np.diff(EDGES)[period], 1)
    return (1 - share) * by_edge[night, period] + share * by_edge[night, period + 1]
