"""A made-up town of listings whose price is 100, and 140 north of the river."""

import numpy as np
import pandas as pd

from tests.logs import day, flat

RIVER = 40.0


def town(size=80):
    north = np.arange(size) % 2 == 0
    return pd.DataFrame(
        {
            "listing_id": [f"rival-{number}" for number in range(size)],
            "observed_on": day(-3),
            "latitude": RIVER + np.where(north, 0.001, -0.001),
            "longitude": -3.0,
            "room_type": "Entire home/apt",
            "bedrooms": 1.0,
            "accommodates": 2.0,
            "rating": 4.5,
            "review_count": 10.0,
            "price": np.where(north, 140.0, 100.0),
        }
    )


def home(name="a", north=True, **columns):
    place = {"latitude": RIVER + (0.001 if north else -0.001), "longitude": -3.0}
    return flat(name, **{**place, "room_type": "Entire home/apt", "bedrooms": 1, "accommodates": 2, **columns})
