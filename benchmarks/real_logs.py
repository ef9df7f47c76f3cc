"""The chance of a sale and the going rate, on real logs: `python -m benchmarks.real_logs DATA [--plots FOLDER]`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import nightrate
from benchmarks.first_batches import NIGHT, booked_nights, days
from nightrate.models.core.tables import Tables

RESORT_DATES = pd.to_datetime(["2016-11-01", "2017-02-01", "2017-05-01", "2017-06-15"])
MARRAKECH_DATES = pd.date_range("2023-03-01", "2024-06-15", freq="42D")
PLOTTED_PROPERTIES = 8
PLOTTED = {
    "marrakech": "2023-09-01",
    "barcelona": "2024-03-01",
    "two-houses": "2023-05-01",
    "guest-house": "2024-08-01",
    "resort": "2016-09-01",
}


def sold_nights(tables: Tables) -> pd.DataFrame:
    return booked_nights(tables).query("status == 'confirmed'")[[*NIGHT, "booked_on", "rate"]]


def chance_of_a_sale(tables: Tables) -> pd.DataFrame:
    """A row per open night among the next 60, of flats open for 60 days: the `forecast`, the `record` and `sold`."""
    booked = sold_nights(tables).groupby(NIGHT)["booked_on"].min()
    opened, parts = booked.reset_index().groupby("property_id")["stay_date"].min(), []
    for as_of in MARRAKECH_DATES:
        nights = nightrate.recommend(tables, as_of, horizon=60).query("available")
        nights = nights[nights["property_id"].map(opened) <= as_of - days(60)]
        past = pd.MultiIndex.from_product([opened.index, as_of - days(np.arange(1, 181))], names=NIGHT)
        past = booked.reindex(past).reset_index()
        past = past[past["stay_date"] >= past["property_id"].map(opened)].merge(
            pd.Series(range(60), name="lead"), "cross"
        )
        past = past[~(past["booked_on"] < past["stay_date"] - days(past["lead"]))]
        own = past.assign(sold=past["booked_on"].notna()).groupby(["property_id", "lead"])["sold"].agg(["sum", "size"])
        lead, everyone = (nights["stay_date"] - as_of).dt.days, own.groupby("lead").sum()
        own = own.reindex(pd.MultiIndex.from_arrays([nights["property_id"], lead]), fill_value=0)
        usual = lead.map(everyone["sum"] / everyone["size"])
        record = (own["sum"].to_numpy() + 30 * usual) / (own["size"].to_numpy() + 30)
        sold = pd.MultiIndex.from_frame(nights[NIGHT]).isin(booked.index)
        parts.append(nights.assign(forecast=nights["expected_occupancy"], record=record, sold=sold))
    return pd.concat(parts)


def going_rate(tables: Tables, as_of: pd.Timestamp) -> pd.DataFrame:
    """Log errors on the nights within 75 days that were booked in the next 14: of `stack`, and of the recent median."""
    sold = sold_nights(tables).query("rate > 0")
    sold = sold.assign(week=sold["stay_date"].dt.to_period("W"))
    recent = sold[sold["booked_on"].between(as_of - days(28), as_of, inclusive="left")]
    medians = (
        recent.groupby(["property_id", "week"], as_index=False)["rate"].median().rename(columns={"rate": "recent"})
    )
    later = sold[sold["booked_on"].between(as_of, as_of + days(14), inclusive="left")]
    later = later.merge(nightrate.recommend(tables, as_of, horizon=75, agent="stack"), on=NIGHT).merge(medians, "left")
    return np.log(later[["price", "recent"]].div(later["rate"], axis=0))


def plot_year(tables: Tables, as_of: pd.Timestamp, file: Path) -> None:
    """A year of prices for the first properties, beside what was paid, then and a year earlier."""
    from matplotlib.figure import Figure

    prices, sold = nightrate.recommend(tables, as_of), sold_nights(tables).query("rate > 0")
    prices = prices[prices["property_id"].isin(prices["property_id"].unique()[:PLOTTED_PROPERTIES])]
    figure = Figure(figsize=(16, 2.2 * ((prices["property_id"].nunique() + 1) // 2)), layout="constrained")
    axes = figure.subplots((prices["property_id"].nunique() + 1) // 2, 2, squeeze=False).ravel()
    for axis, (name, own) in zip(axes, prices.groupby("property_id"), strict=False):
        paid = sold[sold["property_id"] == name].groupby("stay_date")["rate"].median()
        for shift, label, colour in ((364, "paid a year before", "silver"), (0, "paid", "black")):
            axis.plot(
                own["stay_date"], paid.reindex(own["stay_date"] - days(shift)), ".", color=colour, ms=3, label=label
            )
        axis.plot(own["stay_date"], own["price"], lw=0.8, label="recommended")
        axis.set(title=name, ylim=(0, None))
    axes[0].legend()
    figure.savefig(file, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--plots", type=Path)
    options = parser.parse_args()
    marrakech, resort = (nightrate.read(options.data / name) for name in ("marrakech", "resort"))

    nights = chance_of_a_sale(marrakech)
    brier = (nights[["forecast", "record"]].sub(nights["sold"], axis=0) ** 2).mean()
    print(f"Brier score {brier['forecast']:.4f}, and the host's record {brier['record']:.4f}")
    print(f"Forecast {nights['forecast'].mean():.1%}, sold {nights['sold'].mean():.1%}")
    errors = pd.concat({as_of: going_rate(resort, as_of) for as_of in RESORT_DATES})
    print("Going rate, median log error", errors.groupby(level=0).median().round(3), sep="\n")
    print("Median size, mean of the dates", errors.abs().groupby(level=0).median().mean().round(3).to_dict())
    if options.plots:
        for name, as_of in PLOTTED.items():
            plot_year(nightrate.read(options.data / name), pd.Timestamp(as_of), options.plots / f"{name}.png")


if __name__ == "__main__":
    main()
