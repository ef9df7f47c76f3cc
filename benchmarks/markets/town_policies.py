"""What a small host's agent is measured against: vendors' default rules, and knowing the true demand."""

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.markets.policies import free_neighbours
from benchmarks.markets.town_trial import TownBooks
from benchmarks.markets.town_world import LONGEST_LEAD, MONTH, SISTERS_SEEN, WINDOW

_MULTIPLES = np.geomspace(0.3, 4, 300)
_COSTS = np.arange(0, 4, 0.01)


def vendor_rules(books: TownBooks) -> pd.DataFrame:
    """The host's mean price on the market's rates and occupancy, with up to 30% off late and 20% off a short gap."""
    world, nights = books.world, np.arange(books.day, books.day + WINDOW)
    base = books.host_prices.mean(axis=1, keepdims=True) * world.market_rate[nights] / world.market_rate.mean()
    busy = 1 + 0.2 * (world.market_occupancy(nights, nights) - 0.65)
    before, after = free_neighbours(books.free)
    gap = (books.free & (before + after < 2))[:, nights]
    return books.by_night(base * busy * (1 - np.maximum(0.3 * np.maximum(0, 1 - np.arange(WINDOW) / 15), 0.2 * gap)))


def true_demand(books: TownBooks, every: int = 14, displacement: float = 0.45, crowding: float = 0.2) -> pd.DataFrame:
    """Each night by backward induction, on the true requests and limits, with no knowledge of any single guest.

    A request counts if it fits the calendar as it stands. Later ones count for less as the neighbours sell
    (`crowding`), and a sale is charged for the longer stays that it shuts out (`displacement`).
    """
    world, town, day = books.world, books.world.town, books.day
    night, free = np.arange(day, day + WINDOW), books.free.copy()
    free[:, :day] = False
    before, after = (run[:, night] for run in free_neighbours(free))
    open_share = np.maximum(free[:, night].mean(axis=0), 1 / town.flats)
    # Guests who compare spread over the flats that are still free.
    overflow = (1 - (1 - open_share) ** min(SISTERS_SEEN, town.flats)) / open_share
    share = world.popularity[:, None] * (1 - town.comparing + town.comparing * overflow)

    starts = np.arange(0, WINDOW, every)
    requests, late = np.zeros((2, len(starts), town.flats, WINDOW))
    for offset in range(MONTH):
        fits = (before[..., None] >= offset) & (after[..., None] >= world.lengths - offset - 1)
        wanted = world.requests[night - offset] * ((world.lengths > offset) & (world.lengths >= town.min_stay))
        fitting = share * (fits * wanted * world.discount(world.lengths)).sum(axis=2)
        lead = night - offset - day - starts[:, None]
        until, since = (
            world.share_ahead[night - offset, np.clip(x, 0, LONGEST_LEAD)] for x in (lead - every + 1, lead + 1)
        )
        typical = np.maximum(lead - every / 2, lead.clip(0) / 2)
        coming = (until - since) * world.slump(day) * (1 - world.cancel_chance(typical))
        requests += coming[:, None] * fitting
        late += (coming * world.late_factor(typical))[:, None] * fitting

    paying = special.ndtr(-np.log(_MULTIPLES) / np.hypot(town.limit_spread, 0.05))
    value = world.quality[:, None] * world.value[night] * (late + 1e-12) / (requests + 1e-12)
    longer = 1 - 1 / town.mean_stay
    requests *= np.exp(-crowding * longer * -np.expm1(-0.4 * (requests.cumsum(axis=0) - requests / 2)))
    charge, worth = 1 + displacement * longer * (before + after > 1), np.zeros(before.shape)
    best = np.argmax(paying * (_MULTIPLES - _COSTS[:, None]), axis=1)
    for expected, limit in zip(requests[::-1], value[::-1], strict=True):
        # The price stands for the whole stretch, so it is set for the worth halfway through.
        halfway = worth
        for _ in range(3):
            choice = best[np.minimum(charge * halfway / limit / 0.01, len(best) - 1).astype(int)]
            gain = -np.expm1(-expected * paying[choice]) * np.maximum(_MULTIPLES[choice] * limit - worth, 0)
            halfway = worth + gain / 2
        worth = worth + gain
    return books.by_night(_MULTIPLES[choice] * limit)
