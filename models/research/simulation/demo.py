"""Simulates a small portfolio, for a first run without files of one's own."""

import pandas as pd

from nightrate.models.core.tables import Tables
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.scenarios import Scenario
from nightrate.models.research.simulation.world import World

DEMO = Scenario(
    "demo",
    rooms=(1,) * 10 + (6, 1),
    clusters=2,
    new_listings=1,
    traffic=4.5,
    season_swing=0.5,
    market_occupancy=0.65,
    mispricing=0.0,
)

_AREAS = ("old-town", "harbour", "hillside", "riverside")
_NAMES = (
    "Tile",
    "Marina",
    "Lemon Tree",
    "Lighthouse",
    "Castle View",
    "Sailmaker",
    "Fountain",
    "Quayside",
    "Bell Tower",
    "Seagull",
    "Courtyard",
    "Boatyard",
)
_KINDS = {1: "Studio", 2: "Flat", 3: "Apartment", 4: "House"}


def demo_tables(as_of: pd.Timestamp, seed: int = 0, scenario: Scenario = DEMO) -> Tables:
    """Return the properties, reservations, market and rates of a simulated host on the morning of `as_of`."""
    tables = History.under_old_rule(World.create(scenario, seed, live_start=as_of)).tables()
    properties = tables["properties"]
    names = []
    for row, (rooms, bedrooms) in enumerate(properties[["rooms", "bedrooms"]].to_numpy(int)):
        lap, position = divmod(row, len(_NAMES))
        name = f"{_NAMES[position]} {'Rooms' if rooms > 1 else _KINDS[bedrooms]}"
        names.append(f"{name} {lap + 1}" if lap else name)
    tables["properties"] = properties.assign(name=names)
    ids = [name.lower().replace(" ", "-") for name in names]
    readable = {
        "property_id": dict(zip(properties["property_id"], ids, strict=True)),
        "cluster_id": dict(zip(properties["cluster_id"].unique(), _AREAS, strict=False)),
    }
    return {name: tables[name].replace(readable) for name in ("properties", "reservations", "market", "rates")}
