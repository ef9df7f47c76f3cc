"""Blocks linked listings: a sale of the house closes its rooms, and a sale of a room closes the house."""

import numpy as np
import pandas as pd

from nightrate.models.core.tables import Tables

CLOSURE = "closure"  # a column of reservations: the row is no guest's stay, even where it is cancelled


def with_closures(known: Tables) -> Tables:
    """Return the tables with blocks added where one listing's sale closes another, as a room's does its house.

    `known` must hold every property, as of one morning. A cancelled sale gives a cancelled closure, for the days on
    which it stood. Blocks close nothing: a channel blocks the house for a guest in one room, and the other rooms stay
    on sale.
    """
    stays, links = known["reservations"], links_of(known["properties"])
    if links.empty:
        return known
    stood = (stays["status"] == "cancelled") & (stays["cancelled_on"] > stays["booked_on"])
    closures = stays[(stays["status"] == "confirmed") | stood].merge(links, on="property_id")
    closures = closures.loc[closures.index.repeat(closures["units"])]
    closures = closures.assign(
        property_id=closures["closes"], status=closures["status"].replace("confirmed", "blocked"), amount=np.nan
    )
    parts = stays.assign(**{CLOSURE: False}), closures[stays.columns].assign(**{CLOSURE: True})
    return {**known, "reservations": pd.concat(parts, ignore_index=True)}


def are_blocks(reservations: pd.DataFrame) -> np.ndarray:
    """Flag the rows that keep a unit off sale without a guest."""
    return ((reservations["status"] == "blocked") | reservations.get(CLOSURE, False)).to_numpy(dtype=bool)


def links_of(properties: pd.DataFrame) -> pd.DataFrame:
    """Return how many `units` of the property `closes` one sale of `property_id` takes off sale."""
    parts = properties[properties["part_of"].isin(properties["property_id"])]
    whole_of, found = dict(zip(parts["property_id"], parts["part_of"], strict=True)), []
    for part, whole in whole_of.items():
        seen = {part, None}  # at any depth: a room of a floor is also a part of the house
        while whole not in seen:
            found.append((part, whole))
            seen.add(whole)
            whole = whole_of.get(whole)
    pairs = pd.DataFrame(found, columns=["part", "whole"], dtype="str")
    rooms = properties.groupby("property_id")["rooms"].last().fillna(1).clip(lower=1)  # the pages pass unchecked rows
    per_whole = np.ceil(rooms[pairs["part"]].to_numpy() / rooms[pairs["whole"]].to_numpy()).astype(np.int64)
    down = pd.DataFrame({"property_id": pairs["whole"], "closes": pairs["part"], "units": per_whole})
    up = pd.DataFrame({"property_id": pairs["part"], "closes": pairs["whole"], "units": 1})
    return pd.concat([down, up]).drop_duplicates(["property_id", "closes"], ignore_index=True)
