"""How a first batch stands against real logs: `python -m benchmarks.first_batches DATA`.

Each log is priced on six past mornings, with no earlier decisions, and compared with what guests then booked and paid.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import nightrate
from nightrate.models.core.days import MONTH, nights_of
from nightrate.models.core.tables import Tables

MORNINGS = {
    "marrakech": ("2023-03-01", "2024-06-15"),
    "barcelona": ("2024-01-15", "2024-10-30"),
    "two-houses": ("2023-03-01", "2023-12-20"),
    "guest-house": ("2023-06-01", "2025-06-01"),
    "resort": ("2016-09-01", "2017-06-30"),
}
NIGHT = ["property_id", "stay_date"]
NEAR_DAYS, FOLLOWING_DAYS, FORECAST_NIGHTS, PICKUP_NIGHTS, OPEN_DAYS = 30, 28, 60, 56, 60

Pricer = Callable[[Tables, pd.Timestamp], pd.DataFrame]


def days(count: int | np.ndarray) -> pd.Timedelta | pd.TimedeltaIndex:
    return pd.to_timedelta(count, unit="D")


def mornings_of(name: str, count: int = 6) -> pd.DatetimeIndex:
    return pd.date_range(*MORNINGS[name], periods=count).normalize()


def booked_nights(tables: Tables) -> pd.DataFrame:
    """Return a row per unit and night of each guest's stay, cancelled or not, with its nightly `rate`."""
    stays = tables["reservations"].query("status != 'blocked'")
    length = (stays["check_out"] - stays["check_in"]).dt.days.to_numpy()
    stay, offset = nights_of(0 * length, length)
    nights = stays.assign(rate=stays["amount"] / length.clip(1), nights=length).iloc[stay].reset_index(drop=True)
    return nights.assign(stay_date=nights["check_in"] + days(offset))


def held_on(nights: pd.DataFrame, morning: pd.Series | pd.Timestamp) -> pd.Series:
    """Flag the nights that were on the books on that morning."""
    return (nights["booked_on"] < morning) & ((nights["status"] == "confirmed") | (nights["cancelled_on"] >= morning))


def pickup_forecast(nights: pd.DataFrame, rows: pd.DataFrame, as_of: pd.Timestamp, rooms: pd.Series) -> np.ndarray:
    """Fill each night's free units at the rate at which those of the last 56 nights were filled from its lead time."""
    opened = nights.groupby("property_id")["stay_date"].min().reindex(rows["property_id"].unique())
    past = pd.MultiIndex.from_product([opened.index, as_of - days(np.arange(1, PICKUP_NIGHTS + 1))], names=NIGHT)
    recent = nights[nights["stay_date"].between(as_of - days(PICKUP_NIGHTS), as_of, inclusive="left")]
    units = rooms.reindex(past.get_level_values(0)).to_numpy()

    def counted(flags: pd.Series) -> np.ndarray:
        return np.minimum(recent[flags].groupby(NIGHT).size().reindex(past, fill_value=0).to_numpy(), units)

    final, rates = counted(recent["status"] == "confirmed"), []
    for lead in range(FORECAST_NIGHTS):
        held = counted(held_on(recent, recent["stay_date"] - days(lead)))
        rates.append((final - held).sum() / max((units - held).sum(), 1))
    return (rows["held"] + (1 - rows["held"]) * np.array(rates)[rows["lead"]]).to_numpy()


def scores(tables: Tables, mornings: pd.DatetimeIndex, pricer: Pricer) -> dict[str, float]:
    """Return price over paid, the share above the best rate, and the forecast's error over pickup's with its bias."""
    nights, rooms = booked_nights(tables), tables["properties"].set_index("property_id")["rooms"]
    paid = nights[(nights["status"] == "confirmed") & (nights["rate"] > 0) & (nights["nights"] < MONTH)]
    opened, sales, above, forecasts = nights.groupby("property_id")["stay_date"].min(), [], [], []
    for as_of in mornings:
        prices = pricer(tables, as_of)
        prices = prices[prices["property_id"].map(opened) <= as_of - days(OPEN_DAYS)]
        prices = prices.assign(lead=(prices["stay_date"] - as_of).dt.days)
        following = paid[paid["booked_on"].between(as_of, as_of + days(FOLLOWING_DAYS), inclusive="left")]
        sales.append(following[[*NIGHT, "rate"]].merge(prices, on=NIGHT))
        best = paid[paid["booked_on"] < as_of].groupby("property_id")["rate"].max()
        rows = prices[prices["available"]]
        above.append(rows["price"] > rows["property_id"].map(best))
        rows = rows[rows["lead"] < FORECAST_NIGHTS]
        index, units = pd.MultiIndex.from_frame(rows[NIGHT]), rows["property_id"].map(rooms)
        for name, flags in (("held", held_on(nights, as_of)), ("sold", nights["status"] == "confirmed")):
            count = nights[flags].groupby(NIGHT).size().reindex(index, fill_value=0).to_numpy()
            rows[name] = np.minimum(count / units, 1)
        forecasts.append(rows.assign(pickup=pickup_forecast(nights, rows, as_of, rooms)))
    sold, rows = pd.concat(sales), pd.concat(forecasts)
    ratio, miss = sold["price"] / sold["rate"], rows["expected_occupancy"] - rows["sold"]
    return {
        "near": ratio[sold["lead"] <= NEAR_DAYS].median(),
        "far": ratio[sold["lead"] > NEAR_DAYS].median(),
        "above_best": pd.concat(above).mean(),
        "forecast_error": (miss**2).mean() / ((rows["pickup"] - rows["sold"]) ** 2).mean(),
        "forecast_bias": miss.mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--agent")
    options = parser.parse_args()
    table = {
        name: scores(
            nightrate.read(options.data / name),
            mornings_of(name),
            lambda tables, as_of: nightrate.recommend(tables, as_of, agent=options.agent),
        )
        for name in MORNINGS
    }
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
