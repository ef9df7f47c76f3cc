"""Cuts each night's remaining time on sale into steps, and forecasts what a path of prices would sell in them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.calibration.day_signal import MIN_ROOMS_FOR_INVENTORY, SIGNAL_FLOOR, urgency
from nightrate.models.calibration.rate_regression import nearness
from nightrate.models.core.grouped import ratio
from nightrate.models.core.priors import DemandPriors
from nightrate.models.demand import terms
from nightrate.models.demand.exposures import EDGES, MIDDLES, PERIODS, period_of
from nightrate.models.demand.induction import Future, expected_sales


class Outlook:
    """The remaining selling time of a set of nights, as arrays of nights × steps.

    The steps are the remaining lead-time periods, and last the days for which today's price stands.
    `fitted` has the posterior's row for each night. Prices are logs over market_rate × anchor.
    """

    def __init__(self, fitted: pd.DataFrame, nights: pd.DataFrame) -> None:
        """Split each night's remaining days on sale into time steps, and compute the host's usual log price in each."""
        self._fitted, self._nights = fitted, nights
        lead = nights["lead"].to_numpy()
        now = np.minimum(lead + 1, fitted["stands_for"].to_numpy())
        later = np.clip((lead + 1 - now)[:, None] - EDGES[:-1], 0, np.diff(EDGES))
        self.days = np.column_stack([later, now])
        self.leads = np.column_stack([EDGES[:-1] + later / 2, lead - (now - 1) / 2])
        self.room = np.log(nights["room_to_stay"].to_numpy())[:, None]
        if "gap_room" in fitted:  # which older stored versions lack
            self.room = self.room + self._of_property("gap_room") * terms.is_short_gap(nights)[:, None]
        # Stored formats 1 and 2 took the lengths of stays as geometric.
        orphan_room = fitted.get("orphan_room", -2 * np.log(fitted["mean_stay"])).to_numpy()
        self.to_orphan = np.minimum(orphan_room[:, None] - self.room, 0)

        # Of the day signals, only urgency is sure to change as the night comes nearer.
        pressure = 1 - self._of_property("theta_urgency") * urgency(self.leads, nights["occupancy"].to_numpy()[:, None])
        signal = nights["day_signal"].to_numpy()[:, None] * pressure / pressure[:, -1:]
        # A host who cuts late sells to late guests at that lower price, so an unsold night is worth less.
        steps = self._by_period("lead_rate")  # which stored formats 1 and 2 lack
        self._later = np.einsum("ijk,ik->ij", nearness(self.leads)[..., : steps.shape[1]], steps.astype(float))
        self._later -= self._later[:, -1:]
        self.baseline = np.log(np.maximum(signal, SIGNAL_FLOOR)) + self._later

        self._staying = nights["units_held"].to_numpy() * (1 - _at_lead(self._by_period("cancel_held"), lead))
        self._on_sale = (nights["units_sold"] + nights["units_left"]).to_numpy()
        self.units = np.maximum(self._on_sale - self._staying, 0)
        # A linked listing's sale competes with this one's: of the units that go off sale, only this share is sold.
        self._sold_share = 1 / (1 + np.asarray(fitted.get("closures_per_sale", 0.0)))

    def by_step(self, name: str) -> np.ndarray:
        """Return the parameter `name`, fitted by lead-time period, as nights × (each period, then today's again)."""
        table = self._by_period(name)[:, :PERIODS]
        return np.column_stack([table, table[np.arange(len(table)), period_of(self.leads[:, -1])]])

    def sales_a_day(self, busy_narrowing: float) -> np.ndarray:
        """Return the expected sales a day at the host's own price, as nights × time steps until the stay."""
        demand, tilt = (self._nights[name].to_numpy()[:, None] for name in ("demand", "lead_tilt"))
        narrowing = np.maximum(self._narrowing() * np.exp(busy_narrowing * demand), self.to_orphan)
        room = self._of_property("traffic_room_to_stay") * (self.room + narrowing)
        earliness = terms.earliness(self.leads) - self._of_property("usual_earliness")
        rate = np.exp(self.by_step("traffic") + demand + room + tilt * earliness)
        # The last step may reach over several periods, and takes the mean of their rates.
        days = np.clip(self._nights["lead"].to_numpy()[:, None] + 1 - EDGES[:-1], 0, np.diff(EDGES)) - self.days[:, :-1]
        todays = (days * rate[:, :-1]).sum(axis=1) + (self.days[:, -1] - days.sum(axis=1)) * rate[:, -2]
        return np.column_stack([rate[:, :-1], todays / self.days[:, -1]])

    def _narrowing(self) -> np.ndarray:
        """Return how far the log share of stays that fit around a night usually falls from now, as neighbours sell.

        Values are at most 0. Shape: nights × time steps until the stay.
        """
        return np.minimum(self.by_step("usual_room") - self._usual_room()[:, None], 0)

    def _usual_room(self) -> np.ndarray:
        """Return, per night, the usual log share of stays not yet ruled out by booked neighbours at its lead time."""
        position = np.interp(self._nights["lead"], MIDDLES, np.arange(PERIODS))
        below, usual = np.minimum(position.astype(int), PERIODS - 2), self.by_step("usual_room")
        near, far = (usual[np.arange(len(usual)), below + step] for step in (0, 1))
        return near + (position - below) * (far - near)

    def early_premium(self, future: Future) -> np.ndarray:
        """Return, per night, the log of the host's usual price now over its mean when the remaining guests book."""
        return -ratio((future.guests * self._later).sum(axis=1), future.guests.sum(axis=1), empty=0)

    def longer_stays(self) -> np.ndarray:
        """Score, per night, how much selling it blocks longer stays: about 1 for a flat with free nights around it."""
        longer = (1 - 1 / self._fitted["mean_stay"].to_numpy()) * 1.5 * np.sqrt(self._nights["room_to_stay"].to_numpy())
        return longer / np.sqrt(np.maximum(self.units, 1))

    def future(self, rate: np.ndarray, midpoint: np.ndarray, host_view: np.ndarray) -> Future:
        """Forecast each night's remaining guests and what they will pay, from its daily sales at the host's price.

        `rate` is those sales, and `midpoint` is the log price that half of the early bookers would pay.
        """
        midpoint = midpoint[:, None] + self._later + self._of_property("midpoint_late") * terms.lateness(self.leads)
        scale = np.exp(self._of_property("log_scale"))
        paying = expit((midpoint - self.baseline - host_view[:, None]) / scale)
        return Future(
            self.days * rate * (1 - self.by_step("cancel_new")) / paying, midpoint, scale[:, 0], np.ones(len(scale))
        )

    def units_sold(self, future: Future, path: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each night's final units sold, and the factor by which uncertain traffic cuts its buyers.

        `path` is nights × selling steps of log prices, to which the rules and bounds are applied first.

        `variance` is that of a gamma factor on the traffic, with which fewer nights sell than without.
        """
        nights = self._nights
        base = (nights["market_rate"] * nights["anchor"]).to_numpy()
        low, high = (np.log(nights[bound].to_numpy() / base)[:, None] for bound in ("min_price", "max_price"))
        return self._sold(
            future, np.clip(path + np.log(nights["rule_factor"].to_numpy())[:, None], low, high), variance
        )

    def pickup_correction(self, future: Future, sold: np.ndarray, priors: DemandPriors) -> np.ndarray:
        """Return each night's forecast of units `sold`, moved towards a second forecast from the pace of bookings.

        That one, the pickup forecast, weighs more the more units the cluster has.

        Pickup knows nothing of price, so the two forecasts are compared at the host's own. Nor does it know a night's
        neighbours, so its share is tilted by the room that they leave, against the usual room at that lead time, and
        by how the property sells against its cluster.
        """
        nights = self._nights
        hosts = self._sold(future, self.baseline + nights["host_view"].to_numpy()[:, None], priors.traffic_variance)[0]
        tilt = priors.pickup_room * (self.room[:, 0] - self._usual_room()) + nights["own_demand"].to_numpy()
        share = nights["pickup"].to_numpy()
        share = np.clip(share + share * (1 - share) * tilt, 0, 1) * self._sold_share
        pickup = nights["units_sold"].to_numpy() + nights["units_left"].to_numpy() * share
        is_large, units = nights["rooms"].to_numpy() >= MIN_ROOMS_FOR_INVENTORY, nights["cluster_units"].to_numpy()
        pickup = np.where(is_large, (pickup + nights["fill"].to_numpy() * self._on_sale) / 2, pickup)
        weight = priors.pickup_least + priors.pickup_most * units / (units + priors.pickup_units)
        fading = np.minimum(ratio(sold - self._staying, hosts - self._staying, empty=1), 1)  # at a price that few pay
        change = weight * fading * np.nan_to_num(pickup - hosts) * (is_large | (nights["units_left"].to_numpy() > 0))
        return np.clip(sold + change, 0, np.maximum(self._on_sale, 0))

    def _sold(self, future: Future, prices: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each night's final units sold at these log prices, and the factor by which uncertainty cuts buyers."""
        buyers = (future.guests * expit((future.midpoint - prices) / future.scale[:, None])).sum(axis=1)
        spread = np.maximum(variance * buyers / np.maximum(self.units, 1) ** 2, 1e-12)
        damping = np.log1p(spread) / spread
        sales = self._sold_share * expected_sales(buyers * damping / self._sold_share, self.units)
        return np.minimum(self._staying + sales, self._on_sale), damping

    def halfway_price(self, future: Future) -> np.ndarray:
        """Return the price, in money, that half of each night's remaining guests would pay."""
        midpoint = (future.guests * future.midpoint).sum(axis=1) / np.maximum(future.guests.sum(axis=1), 1e-300)
        return (self._nights["market_rate"] * self._nights["anchor"]).to_numpy() * np.exp(midpoint)

    def _of_property(self, name: str) -> np.ndarray:
        """Return a fitted value of each night's property, as nights × 1."""
        return self._fitted[name].to_numpy()[:, None]

    def _by_period(self, name: str) -> np.ndarray:
        """Return the fitted columns `name_0`, `name_1` and so on, as nights × periods of lead time."""
        return self._fitted.filter(regex=rf"^{name}_\d+$").to_numpy()


def _at_lead(by_edge: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Interpolate each night's values at the edges of the lead-time periods to its own lead time in days."""
    period, night = period_of(lead), np.arange(len(lead))
    share = np.minimum((lead - EDGES[period]) / np.diff(EDGES)[period], 1)
    return (1 - share) * by_edge[night, period] + share * by_edge[night, period + 1]
