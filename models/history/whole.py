"""The few facts of the whole portfolio that a part of it cannot work out alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.days import to_days
from nightrate.models.tables import Tables


class Rivals(NamedTuple):
    """Chosen for all properties at once, since one's listing must not become another's competitor."""

    sets: pd.DataFrame
    surroundings: pd.DataFrame


class Whole(NamedTuple):
    properties: int
    earliest_night: int
    stays_cover: tuple[int, int] | None  # the first check-in and the last check-out
    rivals: Rivals | None = None  # None where the tables hold every property

    @classmethod
    def of(cls, known: Tables, today: int) -> "Whole":
        """`known` are the tables as they stood that morning."""
        ids = known["properties"]["property_id"]
        stays, rates, decisions = (known[name] for name in ("reservations", "rates", "decisions"))
        ours = stays["property_id"].isin(ids)
        decided = (decisions["executed_price"] > 0) & decisions["status"].isin(["approved", "overridden", "rejected"])
        nights = (
            stays["check_in"][ours],
            rates["stay_date"][rates["property_id"].isin(ids)],
            decisions["stay_date"][decided & decisions["property_id"].isin(ids)],
            known["market"]["stay_date"],
            known["competitors"]["stay_date"],
        )
        guests = ours & (stays["status"] != "blocked")
        check_in, check_out = (to_days(stays[name][guests]) for name in ("check_in", "check_out"))
        return cls(
            properties=len(ids),
            earliest_night=min(int(np.min(to_days(dates.dropna()), initial=today)) for dates in nights),
            stays_cover=(int(check_in.min()), int(check_out.max())) if guests.any() else None,
        )
