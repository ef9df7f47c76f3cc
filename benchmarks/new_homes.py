"""New homes in scraped towns, beside their peers: `python -m benchmarks.new_homes DATA [--plots FOLDER]`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import nightrate
from nightrate.infra.readers.channels.scrapes import read_scrape
from nightrate.models.core.tables import RESERVATIONS, Tables

TOWNS = {
    "jersey-city": ("2019-04-28", [(40.719, -74.045), (40.745, -74.05), (40.71, -74.08), (40.728, -74.065)]),
    "albany": ("2026-02-16", [(42.655, -73.765)]),
}
BEDROOMS, LIKES = (1, 3, 4, 5), 20


def scrape_of(folder: Path) -> Tables:
    return {
        table: pd.concat([read_scrape(path, table) for path in sorted(folder.rglob(file))], ignore_index=True)
        for table, file in (("competitors", "calendar.csv.gz"), ("listings", "listings.csv.gz"))
    }


def homes_in(town: str) -> pd.DataFrame:
    places = enumerate(TOWNS[town][1], start=1)
    homes = [(f"{beds} bedrooms, place {number}", beds, *place) for number, place in places for beds in BEDROOMS]
    return pd.DataFrame(homes, columns=["property_id", "bedrooms", "latitude", "longitude"]).assign(
        cluster_id=town, rooms=1, currency="USD", country="US", min_price=20, max_price=3000
    )


def peers_of(home: pd.Series, listings: pd.DataFrame) -> pd.DataFrame:
    """The nearest whole homes with as many bedrooms."""
    alike = listings[(listings["bedrooms"] == home["bedrooms"]) & listings["room_type"].str.startswith("Entire")]
    east = (alike["longitude"] - home["longitude"]) * np.cos(np.radians(home["latitude"]))
    alike = alike.assign(distance=np.hypot(alike["latitude"] - home["latitude"], east)).dropna(subset="price")
    return alike.drop_duplicates("listing_id", keep="last").nsmallest(LIKES, "distance")


def against_peers(homes: pd.DataFrame, prices: pd.DataFrame, scrape: Tables) -> pd.DataFrame:
    """Each home's median price, and how far it is from the median of its peers' `listed` and `calendar` prices."""
    calendars = scrape["competitors"].groupby("listing_id")["price"].median()
    ours, rows = prices.groupby("property_id")["price"].median(), {}
    for name, home in homes.set_index("property_id").iterrows():
        peers = peers_of(home, scrape["listings"])
        theirs = peers["price"].median(), calendars.reindex(peers["listing_id"]).median()
        rows[name] = home["bedrooms"], ours[name], *(ours[name] / np.array(theirs) - 1)
    return pd.DataFrame.from_dict(rows, "index", columns=["bedrooms", "price", "listed", "calendar"])


def plot_year(homes: pd.DataFrame, prices: pd.DataFrame, scrape: Tables, file: Path) -> None:
    from matplotlib.figure import Figure

    figure, calendars = Figure(figsize=(16, 5), layout="constrained"), scrape["competitors"]
    for axis, (_, home) in zip(figure.subplots(2, 2).ravel(), homes.iterrows(), strict=False):
        own, peers = prices[prices["property_id"] == home["property_id"]], peers_of(home, scrape["listings"])
        asked = calendars[calendars["listing_id"].isin(peers["listing_id"])].groupby("stay_date")["price"].median()
        axis.plot(asked.reindex(own["stay_date"]), ".", color="black", ms=3, label="its peers' calendars")
        axis.axhline(peers["price"].median(), color="silver", label="their listed price")
        axis.plot(own["stay_date"], own["price"], lw=0.8, label="recommended")
        axis.set(title=home["property_id"], ylim=(0, None))
    axis.legend()
    figure.savefig(file, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--plots", type=Path)
    options = parser.parse_args()
    for town, (as_of, _) in TOWNS.items():
        homes, scrape = homes_in(town), scrape_of(options.data / town)
        prices = nightrate.recommend({"properties": homes, "reservations": RESERVATIONS.empty(), **scrape}, as_of)
        print(town, against_peers(homes, prices, scrape).round(2).to_string(), sep="\n")
        if options.plots:
            plot_year(homes, prices, scrape, options.plots / f"{town}.png")


if __name__ == "__main__":
    main()
