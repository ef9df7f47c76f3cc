"""Predicts a listing's price from its location, size and rating."""

import numpy as np
import pandas as pd

PLACE, _SIZE = ["latitude", "longitude"], ["bedrooms", "accommodates", "bathrooms"]
TRAITS = [*PLACE, "room_type", *_SIZE, "minimum_nights", "rating", "review_count"]
NUMBERS = [name for name in TRAITS if name != "room_type"]
FEWEST_LISTINGS = 30
TREES = 200


def usual_prices(listings: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """Predict each `wanted` row's price from its traits, with extra trees fitted to `listings`, which all need one."""
    # Importing the ensembles takes most of a second, and most runs fit none.
    from sklearn.ensemble import ExtraTreesRegressor

    listings = listings.sort_values("listing_id")
    middle = listings["price"].median()
    # Relative and rounded, so that the same trees grow in any currency.
    target = np.log(listings["price"].to_numpy() / middle).round(6)
    room_types = _room_type(listings).groupby(_room_type(listings)).size().index
    forest = ExtraTreesRegressor(TREES, max_features=0.5, random_state=0).fit(_features(listings, room_types), target)
    # The trees' median, not their mean: a few listings ask absurd prices.
    features = _features(wanted, room_types)
    return middle * np.exp(np.median([tree.predict(features) for tree in forest.estimators_], axis=0))


def _room_type(rows: pd.DataFrame) -> pd.Series:
    """Return the room type's first word, so that "Entire home/apt" and "entire place" are one type."""
    return rows["room_type"].astype("str").str.lower().str.extract(r"([a-z]+)", expand=False)


def _features(rows: pd.DataFrame, room_types: pd.Index) -> np.ndarray:
    """Encode listings' place, type, size and reviews as a rows × features matrix for the price model."""
    number = rows[NUMBERS].astype(float)
    number = number.where(number.abs() < 1e6)
    north, east = number["latitude"], number["longitude"]
    kind = room_types.get_indexer(_room_type(rows))
    features = number.assign(
        # Trees cut along their axes, and streets and shores seldom run due north.
        north_east=north + east,
        north_west=north - east,
        room_type=np.where(kind >= 0, kind, np.nan),
        minimum_nights=np.log(number["minimum_nights"].clip(lower=1)),
        review_count=np.log1p(number["review_count"].clip(lower=0)),
    )
    return features.to_numpy(dtype=np.float32)
