"""The default anchor's held-out error: python -m benchmarks.anchor_error ../shared/data/jersey-city/listings.csv.gz"""

import sys

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from nightrate.infra.readers.channels.scrapes import read_scrape
from nightrate.models.anchors.trait_model import usual_prices

UNKNOWN = {
    "none": [],
    "bathrooms and minimum_nights": ["bathrooms", "minimum_nights"],
    "those, rating and review_count": ["bathrooms", "minimum_nights", "rating", "review_count"],
}


def held_out_error(listings: pd.DataFrame, seed: int = 0) -> float:
    """The median absolute log error over five folds."""
    listings = listings[listings["price"] > 0]
    residuals = []
    for seen, unseen in KFold(5, shuffle=True, random_state=seed).split(listings):
        held_out = listings.iloc[unseen]
        predicted = usual_prices(listings.iloc[seen], held_out.drop(columns="price"))
        residuals.append(np.log(predicted / held_out["price"].to_numpy()))
    return float(np.median(np.abs(np.concatenate(residuals))))


if __name__ == "__main__":
    scrape = read_scrape(sys.argv[1], "listings")
    for label, traits in UNKNOWN.items():
        errors = [held_out_error(scrape.assign(**dict.fromkeys(traits, 1.0)), seed) for seed in range(3)]
        print(f"Traits left out: {label}. Error in three shuffles:", *(f"{error:.4f}" for error in errors), flush=True)
