"""Implements the default agent, which prices from a model of demand within the limits that bookings have earned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.agents.interface import Choice, PriceTrade, SaleCurve, sticky_uniform
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.priors import DemandPriors, Priors
from nightrate.models.demand import terms
from nightrate.models.demand.fit import ChunkDemand, fit_chunk
from nightrate.models.demand.induction import Future, Plan, best_plan
from nightrate.models.demand.outlook import Outlook
from nightrate.models.demand.reasons import OWN_PACE
from nightrate.models.demand.solver import Fit, pooled
from nightrate.models.trust.earned import earned_trust
from nightrate.models.trust.gate import count_decisions, largest_step
from nightrate.models.trust.limits import move_limits

DRAWS = np.array([-1, -0.5, 0, 0.5, 1])  # times the largest random step, and equally likely
DRAWN_BY = "cluster_id"  # guests move between sister flats, which would pass for a strong response to price
GRID = np.geomspace(0.45, 3.2, 29)  # times the price that half of the night's guests would pay
NIGHTS_AT_ONCE = 50_000
SAME_LEVEL = 0.02  # in log price: how far a level that the host sets may drift and still be the approved one
NARROW_GAP = 0.3  # the room to stay below which a night is hard to fill

NEARBY, HIGHER, LOWER = "Trying a nearby price", "Trying a higher price", "Trying a lower price"
UNCHANGED, BACKING_DOWN = "Kept at the approved price", "Backing down: bookings have stopped"
NEARER_USUAL, NEARER_PAID = "Closer to your usual price", "Closer to what later guests paid"
FOR_COSTS = "To cover your costs"


class ChunkEvidence(NamedTuple):
    """The demand model as fitted to one chunk, before the chunks are pooled."""

    fit: Fit
    properties: pd.DataFrame
    decisions: np.ndarray  # as `count_decisions` gives them


class DemandAgent:
    """Prices each night by backward induction on the fitted demand, within its move limits."""

    def evidence(self, calibration: Calibration, config: PricingConfig) -> ChunkEvidence:
        """Fit the demand model to one chunk, and count its bookings and decisions at approved prices."""
        return summarised(calibration, fit_chunk(calibration, config.priors.demand), config.priors)

    def pool(self, evidence: Sequence[ChunkEvidence], config: PricingConfig) -> pd.DataFrame:
        """Merge the demand fits of all chunks of properties into one table of parameters, a row per property.

        The response to price, and the largest cut and rise that the host tends to approve, are pooled over all chunks.
        The coefficients for the number of guests stay as each chunk fitted them.
        """
        fit, priors = pooled([chunk.fit for chunk in evidence], config.priors.demand), config.priors
        response = {
            name + suffix: value
            for suffix, values in (("", fit.shared), ("_sd", np.diag(fit.covariance) ** 0.5))
            for name, value in zip(terms.SHARED, values, strict=True)
            if not name.startswith("traffic")
        }
        cut, rise = (largest_step(n, priors.trust) for n in np.sum([chunk.decisions for chunk in evidence], axis=0))
        rows = pd.concat([chunk.properties for chunk in evidence]).sort_values("property_id", ignore_index=True)
        return rows.assign(**response, learned=_learned(fit, priors.demand), largest_cut=cut, largest_rise=rise)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, config: PricingConfig) -> Choice:
        """Choose each night's multiplier of the baseline price, with its forecast of occupancy and its reason."""
        draw = DRAWS[(sticky_uniform(nights, config.seed, "demand", by=DRAWN_BY) * len(DRAWS)).astype(int)]
        row = pd.Index(posterior["property_id"]).get_indexer(nights["property_id"])
        fitted = posterior.drop(columns="property_id")
        parts = (slice(start, start + NIGHTS_AT_ONCE) for start in range(0, len(nights), NIGHTS_AT_ONCE))
        found = pd.concat(
            _price(fitted.take(row[part]), nights.iloc[part], draw[part], config.priors) for part in parts
        )
        curve = SaleCurve._make(found[name].to_numpy() for name in SaleCurve._fields)
        trade = PriceTrade._make(found[name].to_numpy() for name in PriceTrade._fields)
        arm, occupancy = found["arm"].to_numpy(), found["occupancy"].to_numpy()
        return Choice(arm, np.full(len(nights), 1 / len(DRAWS)), occupancy, curve, found["reason"], trade)


def summarised(calibration: Calibration, demand: ChunkDemand, priors: Priors) -> ChunkEvidence:
    """Bundle a chunk of properties' demand coefficients, trust in their bookings and counts of host approvals."""
    trust = earned_trust(calibration, demand.bookings, priors.trust)
    return ChunkEvidence(demand.fit, demand.properties.join(trust), count_decisions(calibration.log, demand.curves))


def _price(fitted: pd.DataFrame, nights: pd.DataFrame, draw: np.ndarray, priors: Priors) -> pd.DataFrame:
    """Choose each night's price multiplier, and return it with the expected occupancy, reason and sale curve."""
    stay = np.fmin(fitted["mean_stay"].to_numpy(), nights["gap_nights"].where(nights["gap_nights"] > 0).to_numpy())
    cost = (nights["cost_per_night"].fillna(0) + nights["cost_per_stay"].fillna(0) / stay).to_numpy()
    base = (nights["market_rate"] * nights["anchor"]).to_numpy()
    outlook, future, plan = _best_plan(fitted, nights, cost / base, priors.demand)
    wanted = plan.prices - outlook.baseline
    if (held := nights["holds_level"].to_numpy()).any():
        # The host has set the level, far off and near alike. So only a night's lead over an ordinary one counts.
        ordinary = nights[held].assign(
            **dict.fromkeys(["demand", "peak", "lead_tilt", "host_shape"], 0.0), room_to_stay=1.0
        )
        wanted[held] = (
            plan.prices[held] - _best_plan(fitted[held], ordinary, (cost / base)[held], priors.demand)[2].prices
        )
    level = nights["level_factor"].to_numpy()  # which multiplies the price afterwards
    limits = move_limits(fitted, nights.assign(early_premium=outlook.early_premium(future)), cost / level, priors.trust)
    # A price waits only if it is near its goal. Judged by today's step alone, it would never get there.
    goal = limits.clipped(wanted, draw)
    path, unchanged = limits.stepped(goal), limits.holds(goal[:, -1], nights, priors.trust)
    move = np.where(unchanged, nights["arm_in_force"], path[:, -1])

    # Until bookings have come at Nightrate's prices, the forecast assumes that the host's own stay on sale.
    on_sale = (fitted["proven_bookings"] > 0).to_numpy()[:, None]
    expected = outlook.baseline + np.where(on_sale, path, nights["host_view"].to_numpy()[:, None])
    sold, damping = outlook.units_sold(future, expected, priors.demand.traffic_variance)
    occupancy = outlook.pickup_correction(future, sold, priors.demand) / nights["rooms"].to_numpy()
    # The table speaks of the units that are free now. The model also counts those that cancellations will free.
    per_unit = np.maximum(nights["units_left"].to_numpy(), 1) / np.maximum(outlook.units, 1)
    trade = PriceTrade(
        guests_now=future.guests[:, -1] * per_unit,
        halfway_now=base * np.exp(future.midpoint[:, -1]),
        unsold_worth=base * plan.worth / future.charge,
        unit_cost=cost + base * plan.worth * (1 - 1 / future.charge),
        largest_move=limits.largest_move,
        bookings_to_go=limits.bookings_to_go,
    )
    trust = (fitted["trust"] * (1 + fitted["learned"]) / 2).to_numpy()
    curve = SaleCurve(
        future.guests.sum(axis=1) * damping * per_unit, outlook.halfway_price(future), future.scale, trust
    )
    baseline, units = base * nights["day_signal"].to_numpy(), np.maximum(nights["units_left"].to_numpy(), 1)
    ours, theirs = (trade.revenue(price, future.scale, units) for price in (baseline * np.exp(move), baseline))
    cases = {
        BACKING_DOWN: limits.kept < 1,
        FOR_COSTS: (cost > baseline * level) & (wanted[:, -1] < limits.low) & (move > 0),
        "": ((ours > theirs) | held) & (move * wanted[:, -1] > 0) & (np.abs(move) > np.abs(limits.exploration * draw)),
        NEARER_PAID: (limits.high < np.minimum(nights["host_view"], 0)) & (move < 0),
        UNCHANGED: unchanged & ~(np.abs(np.log(nights["anchor"] * level / nights["approved_anchor"])) > SAME_LEVEL),
        NEARER_USUAL: np.abs(move - nights["host_view"]) < np.abs(nights["host_view"]) - limits.exploration,
    }
    reason = pd.Series(np.select(list(cases.values()), list(cases), NEARBY), nights.index, dtype="str")
    reason = reason.mask(reason == "", _reason_to_move(nights, move > 0, is_dated=fitted["trust"].to_numpy() > 0))
    columns = {"arm": np.exp(move), "occupancy": occupancy, "reason": reason, **curve._asdict(), **trade._asdict()}
    return pd.DataFrame(columns, nights.index)


def _best_plan(
    fitted: pd.DataFrame, nights: pd.DataFrame, cost: np.ndarray, priors: DemandPriors
) -> tuple[Outlook, Future, Plan]:
    """Find each night's best prices until the stay by backward induction, with the demand forecast behind them.

    Prices and `cost` are over market_rate × anchor, and the plan's prices are logs.
    """
    outlook, view = Outlook(fitted, nights), nights["host_view"].to_numpy()
    # The midpoint of an early booker. The outlook adds each step's lateness.
    given = {name: nights[name].to_numpy() for name in ("demand", "peak", "host_shape")}
    given |= {"lead": np.full(len(nights), terms.LATE_DAYS), "market_fill": fitted["market_fill"].to_numpy()}
    slopes = fitted[[f"midpoint_{name}" for name in terms.MIDPOINT]].to_numpy()
    midpoint = (
        (terms.evaluated(terms.MIDPOINT, given).T * slopes).sum(axis=1) + view + fitted["own_midpoint"].to_numpy()
    )
    future = outlook.future(outlook.sales_a_day(priors.busy_narrowing), midpoint, view)
    future = future._replace(charge=1 + priors.displacement * outlook.longer_stays())
    centred = future._replace(midpoint=future.midpoint - midpoint[:, None])
    plan = best_plan(centred, np.maximum(outlook.units, 1), GRID, cost / np.exp(midpoint))
    return outlook, future, Plan(plan.prices + midpoint[:, None], plan.worth * np.exp(midpoint))


def _reason_to_move(nights: pd.DataFrame, up: np.ndarray, is_dated: np.ndarray) -> pd.Series:
    """Word why each night's price goes up or down: a fact that points that way, or else that it is a trial."""
    fact = nights["reason_to_raise"].where(up, nights["reason_to_lower"])
    # The occupancy signal is explained beside this reason, and the two must not seem to contradict each other.
    # Nor is there a pace without booking dates.
    fact = fact.mask(fact.isin(OWN_PACE) & (((nights["signal_occupancy"] > 1) != up) | ~is_dated))
    narrow, late = nights["room_to_stay"] < NARROW_GAP, nights["lead"] < terms.LATE_DAYS
    plain = np.select([up, narrow, late], [HIGHER, "Hard to fill between stays", "Few days left to sell"], LOWER)
    return fact.fillna(pd.Series(plain, nights.index, dtype="str"))


def _learned(fit: Fit, priors: DemandPriors) -> float:
    """Return the share of the prior variance of the log price elasticity that the bookings have removed."""
    level, scale = terms.SHARED.index("midpoint_level"), np.exp(fit.shared[-1])
    paying = expit(fit.shared[level] / scale)
    slope = np.zeros(len(fit.shared))  # of log elasticity at the host's price, which is (1 − paying) / scale
    slope[[level, -1]] = -paying / scale, paying * fit.shared[level] / scale - 1
    return 1 - (slope @ fit.covariance @ slope) / ((slope * terms.shared_prior(priors)[1]) ** 2).sum()
