"""Everything about a small host's town that prices cannot change. Days count from the world's first."""

from dataclasses import dataclass

import holidays
import numpy as np
import pandas as pd
from scipy import special
from scipy.ndimage import gaussian_filter1d

from benchmarks.markets.towns import Town

WINDOW = 365  # nights on sale
LONGEST_LEAD, LONGEST_STAY, MONTH = 320, 14, 28
LIVE_DAYS = 364
COUNTRY = "PT"
SISTERS_SEEN = 4  # by a guest who compares
NEVER = 10**6
_FIRST_LIVE_DAY = pd.Timestamp("2025-01-06")


@dataclass(frozen=True)
class TownGuests:
    """In order of arrival. `flats` and `limits` have a column for each flat looked at, and a limit of 0 for none."""

    day: np.ndarray
    check_in: np.ndarray
    nights: np.ndarray
    cancels: np.ndarray
    flats: np.ndarray
    limits: np.ndarray


class TownWorld:
    def __init__(self, town: Town, seed: int) -> None:
        self.town, rng = town, np.random.default_rng([seed, *town.name.encode()])
        self.opens, self.live_day = WINDOW, WINDOW + 7 * town.history_weeks
        start = _FIRST_LIVE_DAY + pd.Timedelta(weeks=int(rng.integers(52)))
        first = start - pd.Timedelta(days=self.live_day)
        self.dates = pd.date_range(first, periods=self.live_day + LIVE_DAYS + WINDOW + 2 * MONTH, unit="us")
        self._draw_demand(rng)
        self.bedrooms = rng.choice([1, 2, 3], town.flats, p=[0.5, 0.35, 0.15])
        self.quality = 110 * (self.bedrooms / 1.5) ** 0.45 * rng.lognormal(0, 0.08, town.flats)
        self.popularity = rng.lognormal(0, 0.2, town.flats)
        self.popularity /= self.popularity.mean()
        self.guests = self._draw_guests(rng)
        self.feed = self._draw_feed(rng)
        self.level_errors = town.mispricing + rng.normal(0, 0.06) + rng.normal(0, 0.06, town.flats)

    def _draw_demand(self, rng: np.random.Generator) -> None:
        town, dates = self.town, self.dates
        night = np.arange(len(dates))
        wave = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - town.peak_day - rng.normal(0, 10)) / 365.25)
        peak = np.exp(2.5 * (wave - 1))
        self.season = town.season_swing * ((1 - town.steepness) * wave + town.steepness * 2.5 * (peak - peak.mean()))
        self.week = np.array(town.week)[dates.day_of_week]
        calendar = holidays.country_holidays(COUNTRY, years=set(dates.year))
        is_holiday = np.isin(dates.date, list(calendar))
        self.events = town.holiday_draw * (is_holiday | np.roll(is_holiday, -1))
        for first in rng.integers(0, 364, town.festivals):
            self.events = self.events + rng.uniform(0.7, 1.4) * ((night - first) % 364 < rng.integers(2, 6))
        for first in rng.integers(0, len(dates), len(dates) // 180):  # and some that happen once
            self.events[first : first + 3] += rng.uniform(0.5, 1.2)
        noise = gaussian_filter1d(rng.normal(size=len(dates)), 25)
        self.pressure = self.season + self.week + self.events + 0.13 * noise / noise.std()
        self.value = np.exp(town.busy_premium * self.pressure)

        # Requests by check-in night and length. A stay is as attractive as its nights are on average.
        self.lengths = np.r_[1 : LONGEST_STAY + 1, MONTH]
        extra, mean = self.lengths[:-1] - 1, town.mean_stay - 1
        shares = special.binom(extra + 3, extra) * (mean / (mean + 4)) ** extra
        shares = np.r_[shares / shares.sum(), town.monthly_share]
        running = np.r_[0, np.cumsum(np.pad(self.pressure, (0, MONTH)))]
        draw = (running[night[:, None] + self.lengths] - running[night, None]) / self.lengths
        self.requests = town.traffic / town.mean_stay * shares * np.exp(draw)  # per flat
        if town.arrival_day is not None:
            self.requests[:, 6:] *= np.where(dates.day_of_week == town.arrival_day, 4.0, 0.5)[:, None]
        self.requests[: self.opens] = self.requests[-2 * MONTH :] = 0

        # The share of each check-in night's guests who look so many days ahead: a quarter are last-minute.
        lead = np.arange(LONGEST_LEAD + 1)
        planners = town.mean_lead * np.exp(town.busy_lead * (self.season + self.events))[:, None] / 0.75
        ahead = 0.25 * np.exp(-lead / 5) + 0.75 * special.gammaincc(1.6, 1.6 * lead / planners)
        self.share_ahead = (ahead - ahead[:, -1:]) / (1 - ahead[:, -1:])

    def slump(self, day: np.ndarray) -> np.ndarray:
        """The factor on the number of guests who look on that day."""
        return np.exp(self.town.slump * (day >= self.live_day))

    def late_factor(self, lead: np.ndarray) -> np.ndarray:
        return np.exp(self.town.late_premium * np.exp(-lead / 10))

    def cancel_chance(self, lead: np.ndarray) -> np.ndarray:
        return 1.6 * self.town.cancel_share * -np.expm1(-lead / 20)

    def discount(self, nights: np.ndarray) -> np.ndarray:
        town = self.town
        return np.select([nights >= MONTH, nights >= 7], [1 - town.monthly_discount, 1 - town.weekly_discount], 1.0)

    def _draw_guests(self, rng: np.random.Generator) -> TownGuests:
        town = self.town
        counts = rng.poisson(self.requests * town.flats)
        check_in, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        lead = (self.share_ahead[check_in, 1:] > rng.random((len(kind), 1))).sum(axis=1)
        kept = np.flatnonzero(rng.random(len(lead)) < self.slump(check_in - lead))
        kept = kept[np.argsort((check_in - lead)[kept] + rng.random(len(kept)))]
        check_in, nights, lead, count = check_in[kept], self.lengths[kind[kept]], lead[kept], len(kept)

        seen = min(SISTERS_SEEN, town.flats)
        flats = np.argsort(rng.exponential(size=(count, town.flats)) / self.popularity, axis=1)[:, :seen]
        running = np.r_[0, np.cumsum(self.value)]
        worth = (running[check_in + nights] - running[check_in]) * self.late_factor(lead) * self.discount(nights)
        limits = (worth * rng.lognormal(0, town.limit_spread, count))[:, None] * self.quality[flats]
        limits *= rng.lognormal(0, 0.05, limits.shape)  # taste
        limits[:, 1:] *= rng.random((count, 1)) < town.comparing
        cancelling = rng.random(count) < self.cancel_chance(lead)
        cancels = np.where(cancelling, check_in - lead + 1 + (rng.random(count) * lead).astype(int), NEVER)
        return TownGuests(check_in - lead, check_in, nights, cancels, flats, limits)

    @property
    def market_rate(self) -> np.ndarray:
        """Competitors follow the season and the week, and events only partly."""
        return 110 * np.exp((self.town.busy_premium + 0.08) * (0.8 * self.season + 0.5 * self.week + 0.3 * self.events))

    def market_occupancy(self, night: np.ndarray, day: np.ndarray) -> np.ndarray:
        """On the books that morning."""
        so_far, before_slump = (
            self.share_ahead[night, np.clip(night - when, 0, LONGEST_LEAD)] for when in (day, self.live_day)
        )
        so_far = so_far + np.expm1(self.town.slump) * np.maximum(so_far - before_slump, 0)
        load = 0.9 * np.exp(self.pressure[night]) * so_far
        return load / np.hypot(1, load)

    def _draw_feed(self, rng: np.random.Generator) -> pd.DataFrame:
        """Every two weeks, from 150 listings."""
        days = np.arange(self.opens + (self.live_day - self.opens) % 14, self.live_day + LIVE_DAYS, 14)
        day, lead = (grid.ravel() for grid in np.meshgrid(days, np.arange(WINDOW), indexing="ij"))
        night = day + lead
        on_books = np.minimum(self.market_occupancy(night, day) * rng.lognormal(0, 0.06, len(self.dates))[night], 1)
        columns = {
            "observed_on": self.dates[day],
            "stay_date": self.dates[night],
            "occupancy": rng.binomial(150, on_books) / 150,
            "rate": (self.market_rate[night] * rng.lognormal(0, 0.01, len(night))).round(2),
        }
        return pd.DataFrame({"cluster_id": "town", **columns})

    def host_shape(self) -> np.ndarray:
        """The host's few steps, by night: the busiest third of the year, and Fridays and Saturdays."""
        town, summer = self.town, self.season > np.quantile(self.season, 2 / 3)
        return np.exp(town.summer_step * summer + town.weekend_step * np.isin(self.dates.day_of_week, (4, 5)))
