"""Infer a property's country, time zone and currency from one another and from its coordinates.

A guess that could be wrong near a border is not made: the host is asked.
"""

from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from zoneinfo import TZPATH

import numpy as np
import pandas as pd
from babel.core import get_global
from babel.numbers import get_territory_currencies

from nightrate.models.history.public_holidays import country_code

_USED_WIDELY = ("EUR", "USD")  # the others begin with their country's code
_TINY = ("AD", "GI", "LI", "MC", "SM", "VA")  # nearer to much of a neighbour than that neighbour's own capital is
_CLEARLY_NEARER = 2.5
_EARTH_KM, _SAME_REGION_KM, _SAME_TOWN_KM, _TINY_KM = 6371, 600, 60, 10


def located(properties: pd.DataFrame, usual_zone: str | None = None) -> pd.DataFrame:
    """Fill in `country`, `timezone` and `currency` where the rest of a property's row shows them."""
    columns = ["country", "timezone", "currency", "latitude", "longitude"]
    known = properties[columns].round({"latitude": 1, "longitude": 1}).astype(object)
    places = [_place(*row, usual_zone) for row in known.where(known.notna(), None).itertuples(index=False)]
    return properties.assign(**pd.DataFrame(places, properties.index, columns[:3], dtype="str"))


@cache
def _place(
    country: str | None,
    zone: str | None,
    currency: str | None,
    latitude: float | None,
    longitude: float | None,
    usual_zone: str | None,
) -> tuple[str | None, str | None, str | None]:
    """Return one property's country, time zone and currency, inferring the missing ones where that is safe."""
    zone = zone if _country_code_of_time_zone(zone) else None  # an offset such as +0200 knows no summer time
    near = _zones_by_distance(latitude, longitude) if latitude is not None and longitude is not None else None
    at_home = _country_code_of_time_zone(usual_zone)
    is_national = currency and currency not in _USED_WIDELY and _country_uses_currency(currency[:2], currency)
    country = (
        (country and country_code(country))
        or _country_code_of_time_zone(zone)
        or (_nearest_country(near, currency) if near is not None else None)
        or (currency[:2] if currency and is_national else None)
        or (at_home if near is None and currency and _country_uses_currency(at_home, currency) else None)
    )
    if not country or not country_code(country):
        return None, zone, currency
    zones = _zones() if near is None else near
    own = zones["zone"][zones["country"] == country[:2]]
    if zone is None and (len(own) == 1 or (len(own) and near is not None)):
        zone = own.iloc[0]
    return country, zone, currency or next(iter(get_territory_currencies(country[:2])), None)


def _nearest_country(zones: pd.DataFrame, currency: str | None) -> str | None:
    """Return the country of the clearly nearest time zone town that uses `currency`, or None if in doubt.

    `zones` is sorted by `km`, the distance from the property.
    """
    zones = zones[~zones["country"].isin(_TINY) | (zones["km"] < _TINY_KM)].drop_duplicates("country")
    if currency:
        neighbours = zones["km"] <= zones["km"].min() + _SAME_REGION_KM  # a host abroad may charge in dollars
        zones = zones[neighbours & zones["country"].map(lambda country: _country_uses_currency(country, currency))]
    if zones.empty or (len(zones) > 1 and zones["km"].iloc[1] < _CLEARLY_NEARER * zones["km"].iloc[0]):
        return None
    # Without a currency to bear it out, a large country's far corner would go to its neighbour.
    return str(zones["country"].iloc[0]) if currency or zones["km"].iloc[0] < _SAME_TOWN_KM else None


@cache
def _country_uses_currency(country: str | None, currency: str) -> bool:
    return country is not None and currency in get_territory_currencies(country)


def _country_code_of_time_zone(zone: str | None) -> str | None:
    listed = _zones()["country"][_zones()["zone"] == zone]
    country = listed.iloc[0] if len(listed) else get_global("zone_territories").get(zone or "")
    return country if country and country.isalpha() else None


def _zones_by_distance(latitude: float, longitude: float) -> pd.DataFrame:
    """Return the time zones, nearest first, with `km`: the distance from this point to each one's main town."""
    north, east, zones = np.radians(latitude), np.radians(longitude), _zones()
    across = np.cos(north) * np.cos(zones["north"]) * np.cos(east - zones["east"])
    cosine = np.sin(north) * np.sin(zones["north"]) + across
    return zones.assign(km=_EARTH_KM * np.arccos(cosine.clip(-1, 1))).sort_values("km")


@cache
def _zones() -> pd.DataFrame:
    """Return each time zone's country and the position of its main town, in radians, from the time zone database."""
    lines = [line.split("\t")[:3] for line in _zone_table().splitlines() if line and not line.startswith("#")]
    zones = pd.DataFrame(lines, columns=["country", "position", "zone"], dtype="str")
    parts = zones["position"].str.extract(r"([+-])(\d\d)(\d\d)\d*([+-])(\d{3})(\d\d)").replace({"+": "1", "-": "-1"})
    north, east = (
        parts[n].astype(float) * (parts[n + 1].astype(float) + parts[n + 2].astype(float) / 60) for n in (0, 3)
    )
    return zones.assign(north=np.radians(north), east=np.radians(east))


def _zone_table() -> str:
    """Return the text of the time zone database's zone.tab, or "" if it is not installed."""
    for folder in TZPATH:
        with suppress(OSError):
            return Path(folder, "zone.tab").read_text(encoding="utf-8")
    with suppress(ImportError, OSError):
        return files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    return ""
