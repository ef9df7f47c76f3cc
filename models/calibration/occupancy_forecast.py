"""The conditions that the day signals read: market occupancy, the property's fill, lead time and gaps."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.pickup import Pickup
from nightrate.models.core.grouped import first_known, ratio, sum_rows
from nightrate.models.history.log import Log
from nightrate.models.pricing.day_signal import MIN_ROOMS_FOR_INVENTORY, THETA

# With few units, "the cluster's pace" is mostly the night's own outcome. At this many it counts half.
HALF_TRUST_UNITS = 6


class OccupancyForecast:
    def __init__(self, log: Log) -> None:
        self._log = log
        portfolio, span, books = log.portfolio, log.span, log.books
        markets = len(portfolio.markets)
        sold, self._on_sale = (sum_rows(portfolio.market_of, units, markets) for units in (books.sold, books.on_sale))
        market, night, day, occupancy = (
            log.feed.snapshots[c].to_numpy() for c in ("market", "night", "day", "occupancy")
        )
        self.feed_pickup = Pickup.from_snapshots(span, log.feed.final_occupancy, market, night, night - day, occupancy)
        self.market_pickup = Pickup.from_sales(span, books.market_sales, np.arange(markets), sold, self._on_sale)
        self._large = portfolio.rooms >= MIN_ROOMS_FOR_INVENTORY
        self._row_of_large = np.cumsum(self._large) - 1
        self.property_pickup = Pickup.from_sales(
            span, books.property_sales, np.flatnonzero(self._large), books.sold[self._large], books.on_sale[self._large]
        )
        self._own_final = np.where(span.nights < span.today, ratio(sold, self._on_sale), np.nan)

    def conditions(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
        """Each property's night as it looked on that morning. `occupancy` and `fill` are projected to the end."""
        log = self._log
        market, lead = log.portfolio.market_of[prop], np.maximum(night - day, 0)
        seen = log.feed.occupancy.at(market, night, day)
        on_books, fed = seen["occupancy"], ~np.isnan(seen["occupancy"])
        occupancy = np.empty(len(prop))
        occupancy[fed] = self.feed_pickup.project(market[fed], night[fed], (night - seen["day"])[fed], on_books[fed])
        occupancy[~fed] = self._own_pace(market[~fed], night[~fed], day[~fed])
        fill, fill_on_books = self._fill(prop, night, day)
        return pd.DataFrame(
            {
                "property": prop,
                "night": night,
                "rooms": log.portfolio.rooms[prop],
                "lead": lead,
                "gap": log.books.orphan_gaps(prop, night, day),
                "occupancy": occupancy,
                "occupancy_on_books": first_known(on_books, occupancy),
                "occupancy_in_the_end": first_known(
                    log.feed.final_occupancy[market, night - log.span.first], occupancy
                ),
                "fill": fill,
                "fill_on_books": fill_on_books,
            }
        )

    def recent_occupancy(self, nights: int) -> np.ndarray:
        """Per market, the median final occupancy of the last finished nights: the feed's, or else its own."""
        recent = slice(max(self._log.span.finished - nights, 0), self._log.span.finished)
        fed, own = (pd.DataFrame(f[:, recent]) for f in (self._log.feed.final_occupancy, self._own_final))
        trust = self._trust(self._on_sale[:, recent].mean(axis=1))
        own_median = self._level + trust * (own.median(axis=1).to_numpy() - self.market_pickup.mean)
        return first_known(fed.median(axis=1).to_numpy(), own_median, self._level)

    @property
    def _level(self) -> np.ndarray:
        # Where the feed has gaps, the own pace moves around the feed's level, so that prices do not step at its edge.
        return first_known(self.feed_pickup.mean, self.market_pickup.mean, THETA["theta_target"].default)

    @staticmethod
    def _trust(units: np.ndarray) -> np.ndarray:
        return units / (units + HALF_TRUST_UNITS)

    def _own_pace(self, market: np.ndarray, night: np.ndarray, day: np.ndarray) -> np.ndarray:
        units = self._on_sale[market, night - self._log.span.first]
        on_books = ratio(self._log.books.market_sales.at(market, night, day), units)
        departure = self.market_pickup.project(market, night, night - day, on_books) - self.market_pickup.mean[market]
        return np.clip(self._level[market] + self._trust(units) * np.nan_to_num(departure), 0, 1)

    def _fill(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Projected, and on the books. Both are neutral for a property too small for the inventory signal."""
        books, neutral = self._log.books, THETA["theta_fill"].default
        projected, on_books = np.full(len(prop), np.nan), np.full(len(prop), np.nan)
        large = self._large[prop]
        prop, night, day = prop[large], night[large], day[large]
        on_books[large] = ratio(
            books.property_sales.at(prop, night, day), books.on_sale[prop, night - self._log.span.first]
        )
        projected[large] = self.property_pickup.project(self._row_of_large[prop], night, night - day, on_books[large])
        return first_known(projected, neutral), np.minimum(first_known(on_books, neutral), 1)
