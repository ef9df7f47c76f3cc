"""Small hand-made logs. Days count from AS_OF: −1 is last night."""

from functools import cache

import numpy as np
import pandas as pd

from nightrate.infra.readers.frames import from_frames
from nightrate.models.core.config import PricingConfig
from nightrate.models.pricing import pipeline
from tests.known_theta import AS_OF


@cache
def day(offset):
    return AS_OF + pd.Timedelta(days=offset)


def flat(name="a", **columns):
    return {
        "property_id": name,
        "cluster_id": "x",
        "rooms": 1,
        "currency": "EUR",
        "min_price": 10,
        "max_price": 999,
        **columns,
    }


def stay(first, nights=1, rate=100, lead=40, flat="a", status="confirmed", cancelled=None):
    return {
        "property_id": flat,
        "booked_on": day(first - lead),
        "check_in": day(first),
        "check_out": day(first + nights),
        "amount": rate * nights,
        "status": status,
        "cancelled_on": None if cancelled is None else day(cancelled),
    }


def listed(night, price, on=-400, flat="a"):
    return {"property_id": flat, "stay_date": day(night), "listed_on": day(on), "price": price}


def decided(night, arm, on, status="approved", executed=None, flat="a"):
    """A decision on a recommendation whose baseline was 100."""
    factors = {"market_rate": 100.0, "anchor": 1.0, "day_signal": 1.0, "arm": arm, "price": 100 * arm}
    night = {"property_id": flat, "stay_date": day(night), "as_of": day(on)}
    return {**night, **factors, "status": status, "executed_price": executed or 100 * arm}


def snapshot(night, occupancy, rate=100, on=0):
    return {"cluster_id": "x", "observed_on": day(on), "stay_date": day(night), "occupancy": occupancy, "rate": rate}


def log(stays, properties=None, **others):
    reservations = pd.DataFrame(stays, columns=list(stay(0))).assign(reservation_id=lambda rows: rows.index.astype(str))
    others = {name: pd.DataFrame(rows) for name, rows in others.items()}
    return from_frames({"properties": pd.DataFrame(properties or [flat()]), "reservations": reservations, **others})


def calibrated(tables, **config):
    return pipeline.calibrate_tables(tables, AS_OF, PricingConfig(**config))


def priced(tables, as_of=AS_OF, **config):
    return pipeline.recommend(tables, as_of, PricingConfig(**{"agent": "stack", **config}))


def tried_prices(chance_at, clusters="x" * 8):
    """Eight flats, each night offered at one of three approved prices."""
    rng, names = np.random.default_rng(0), list("abcdefgh")
    nights = [(name, night, rng.choice([0.85, 1, 1.15])) for name in names for night in range(-300, 0)]
    stays = [
        stay(n, rate=100 * arm, lead=rng.integers(0, 50), flat=f)
        for f, n, arm in nights
        if rng.random() < chance_at(arm)
    ]
    return log(
        stays,
        [flat(name, cluster_id=cluster) for name, cluster in zip(names, clusters, strict=True)],
        decisions=[decided(n, arm, on=n - 60, flat=f) for f, n, arm in nights],
    )


def flat_prices(tables, nights=120, **columns):
    """Prices of 100 for every property, with each night expected to be half sold."""
    rows = tables["properties"][["property_id"]].merge(
        pd.Series(pd.date_range(AS_OF, periods=nights), name="stay_date"), "cross"
    )
    factors = {"price": 100.0, "market_rate": 100.0, "anchor": 1.0, "day_signal": 1.0, "arm": 1.0}
    return rows.assign(**factors | {"expected_occupancy": 0.5} | columns)
