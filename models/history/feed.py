"""The market feed's snapshots of occupancy and rate."""

import numpy as np
import pandas as pd

from nightrate.models.competitors import market_from
from nightrate.models.days import to_days
from nightrate.models.history.portfolio import Portfolio, Span
from nightrate.models.history.timeline import Timeline
from nightrate.models.tables import MARKET

FINAL_LEAD = 7  # with weekly snapshots, the last look at a night is up to this many days before it


class Feed:
    """`final_occupancy` and `latest_rate` are markets × nights, and NaN where the feed is silent."""

    def __init__(self, market: pd.DataFrame, competitors: pd.DataFrame, portfolio: Portfolio, span: Span) -> None:
        if len(competitors):
            market = MARKET.latest(pd.concat([market_from(competitors), market], ignore_index=True))
        rows = market.merge(portfolio.markets[["cluster_id"]].reset_index(names="market"), on="cluster_id")
        snapshots = pd.DataFrame(
            {
                "market": rows["market"].to_numpy(dtype=np.int64),
                "night": to_days(rows["stay_date"]),
                "day": to_days(rows["observed_on"]),
                "occupancy": rows["occupancy"].to_numpy(dtype=float),
                "rate": rows["rate"].to_numpy(dtype=float),
            }
        )
        snapshots = snapshots[span.holds(snapshots["night"].to_numpy())].sort_values(["market", "night", "day"])
        self.snapshots = snapshots.dropna(subset="occupancy")
        self.occupancy = _timeline(snapshots, "occupancy")
        self.rate = _timeline(snapshots, "rate")

        markets, nights = np.meshgrid(np.arange(len(portfolio.markets)), span.nights, indexing="ij")
        self.latest_rate = self.rate.at(markets, nights, span.today)["rate"]
        last = self.occupancy.at(markets, nights, span.today)
        finished = (nights < span.today) & (nights - last["day"] <= FINAL_LEAD)
        self.final_occupancy = np.where(finished, last["occupancy"], np.nan)


def _timeline(snapshots: pd.DataFrame, value: str) -> Timeline:
    rows = snapshots.dropna(subset=value)
    market, night, day = (rows[name].to_numpy() for name in ("market", "night", "day"))
    return Timeline(market, night, day, **{value: rows[value].to_numpy()})
