"""Which mark-up held when, so that a change of it does not restate the bookings made before."""

import numpy as np
import pandas as pd

from nightrate.infra.connections import clock
from nightrate.infra.connections.files import changing_record, read_record
from nightrate.infra.settings import Settings

MARKUPS_FILE = "markups.json"


def note_markup(settings: Settings, name: str) -> None:
    """Call it before prices with the connection's present mark-up are sent."""
    markup = settings.connections[name].markup
    with changing_record(settings.home / MARKUPS_FILE) as record:
        periods = record.setdefault(name, [])
        if not periods or periods[-1][1] != markup:
            periods.append([clock.seconds(), markup])


def markups_at(settings: Settings, name: str, moments: pd.Series) -> np.ndarray:
    """The share at each Unix time. The first one also covers the times before it, and unknown ones."""
    periods = read_record(settings.home / MARKUPS_FILE).get(name) or [[0, settings.connections[name].markup]]
    starts, shares = np.array(periods, dtype=float).T
    period = np.searchsorted(starts, moments.fillna(0).to_numpy(), side="right") - 1
    return shares[period.clip(0)]
