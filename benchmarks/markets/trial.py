"""The live period: a policy reprices a copy of the history, behind the host's gate."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from nightrate.models.core.tables import Tables
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.scenarios import MAX_LIVE_WEEKS

# (tables, as_of, horizon) -> property_id, stay_date, price, and any other columns of `recommend`
Policy = Callable[[Tables, pd.Timestamp, int], pd.DataFrame]


@dataclass(frozen=True)
class Outcome:
    """The nights of the live period, net of cancellations."""

    nights: pd.DataFrame  # property_id, stay_date, available (units not blocked), sold, revenue
    history: History  # as it stands at the end; it can be run further

    @property
    def revenue(self) -> float:
        return float(self.nights["revenue"].sum())

    @property
    def occupancy(self) -> float:
        return float(self.nights["sold"].sum() / self.nights["available"].sum())

    @property
    def tables(self) -> Tables:
        return self.history.tables()


def run(
    history: History,
    policy: Policy,
    weeks: int = 26,
    every: int = 7,
    horizon: int = 134,
    acceptance: float = 0.85,
    min_change: float = 0.0,
) -> Outcome:
    """Call `policy` every `every` days for `weeks` weeks. `history` itself is left as it is.

    The host prices the nights that the policy leaves out. A price that moved by less than `min_change`
    since it was last offered is not offered again, and the earlier decision stands.
    """
    start, end = history.day, history.day + 7 * weeks
    if weeks < 1 or every < 1 or end > history.world.live_day + 7 * MAX_LIVE_WEEKS:
        raise ValueError(f"A world has 1 to {MAX_LIVE_WEEKS} live weeks, and `every` is at least one day.")
    live = history.branch()
    while live.day < end:
        elapsed = live.day - start
        if elapsed % 7 == 0:
            live.reprice_by_old_rule()
        if elapsed % every == 0:
            prices = policy(live.tables(), live.as_of, horizon)
            if len(prices):
                live.decide(prices, acceptance, min_change)
        live.advance(min(7 - elapsed % 7, every - elapsed % every))

    nights = slice(start, end)
    frame = live.world.by_night(
        start,
        available=live.capacity[:, nights],
        sold=(live.capacity - live.books.left)[:, nights],
        revenue=live.books.revenue(end)[:, nights],
    )
    return Outcome(frame, live)
