"""A small hand-made scrape. Days count from AS_OF, and places are kilometres north of one point."""

import numpy as np
import pandas as pd

from tests.logs import day, flat, log

KM = 1 / 111.195  # in degrees of latitude


def home(name="a", km=0.0, **columns):
    return flat(name, **{"latitude": 40 + km * KM, "longitude": -74.0, "bedrooms": 1, **columns})


def listing(name, km=0.0, on=0, **columns):
    place = {"latitude": 40 + km * KM, "longitude": -74.0}
    traits = {"room_type": "Entire home/apt", "bedrooms": 1, "minimum_nights": 2, "availability_365": 200}
    return {"listing_id": str(name), "observed_on": day(on), **place, **traits, **columns}


def calendar(name, price=100.0, closed=(), on=0, nights=365, cluster="*"):
    night = on + np.arange(nights)
    dates = {"observed_on": day(on), "stay_date": pd.date_range(day(on), periods=nights)}
    ids = {"cluster_id": cluster, "listing_id": str(name)}
    return pd.DataFrame({**ids, **dates, "price": price, "available": ~np.isin(night, list(closed))})


def weekends(price, factor=1.5):
    return price * np.where(pd.date_range(day(0), periods=365).day_of_week.isin([4, 5]), factor, 1)


def town(homes, listings=(), calendars=(), stays=(), **others):
    scraped = {"listings": listings} if listings else {}
    if calendars:
        scraped["competitors"] = pd.concat(calendars)
    return log(list(stays), homes, **scraped, **others)
