"""Ask AirROI's API for the market that a place lies in, and how full that market's coming nights are.

Every call is billed, so none is retried.
"""

from typing import Any

import httpx
import pandas as pd

from nightrate.infra.settings.services import Market
from nightrate.infra.system.fetching import FetchFailed, Forbidden, api_client, http_errors

LOOKUP_DOLLARS, PACING_DOLLARS = 0.01, 0.20  # the vendor's list prices in December 2026

_PLACE = ("country", "region", "locality", "district")
_NUMBERS = ["booked_count", "available_count", "booked_rate_avg", "available_rate_avg", "fill_rate"]
_MALFORMED = "AirROI's answer does not have the documented form. Check base_url"


def look_up(market: Market, latitude: float, longitude: float, seconds: float) -> dict[str, str]:
    """Ask AirROI's API which market lies at these coordinates, and return its place names, such as `country`."""
    found = _call(market, "GET", "/markets/lookup", seconds, params={"lat": latitude, "lng": longitude})
    if not (isinstance(found, dict) and found.get("country")):
        raise FetchFailed("AirROI knows no market at its properties' place. Check their latitude and longitude")
    return {name: str(found[name]) for name in _PLACE if found.get(name)}


def pacing(market: Market, place: dict[str, str], in_dollars: bool, seconds: float) -> pd.DataFrame:
    """Buy a market's `stay_date`, `occupancy` and `rate` for each coming night from AirROI.

    The rate is the mean over booked and open listings together, since either mean alone moves with who is left.
    """
    asked = {"market": place, "currency": "usd" if in_dollars else "native"}
    answer = _call(market, "POST", "/markets/metrics/future/pacing", seconds, json=asked)
    try:
        rows = pd.DataFrame(answer["results"]).reindex(columns=["date", *_NUMBERS])
        nights = pd.to_datetime(rows["date"].astype("str").str[:10], format="%Y-%m-%d", errors="coerce")
        numbers = rows[_NUMBERS].apply(pd.to_numeric, errors="coerce").astype(float)
    except (LookupError, TypeError, ValueError):
        raise FetchFailed(_MALFORMED) from None
    booked, free, booked_rate, free_rate, fill_rate = (numbers[name] for name in _NUMBERS)
    share = booked / (booked + free)
    booked_rate, free_rate = booked_rate.where(booked_rate > 0), free_rate.where(free_rate > 0)
    rate = (share * booked_rate + (1 - share) * free_rate).fillna(free_rate).fillna(booked_rate)
    rows = pd.DataFrame({"stay_date": nights, "occupancy": fill_rate.fillna(share), "rate": rate.round(2)})
    rows = rows[nights.notna() & rows["occupancy"].between(0, 1) & (booked + free != 0)]
    if rows.empty:
        raise FetchFailed("AirROI's answer has no night with an occupancy from 0 to 1. The market may be too small")
    return rows.drop_duplicates("stay_date", keep="last")


def _call(market: Market, method: str, path: str, seconds: float, **request: Any) -> Any:
    """Send one request to AirROI's API and return its JSON, or raise `FetchFailed`."""
    headers = {"X-API-KEY": market.api_key.get_secret_value()}
    with http_errors("AirROI", "base_url"), api_client(market.url, seconds) as client:
        answer = client.request(method, market.url + path, headers=headers, **request)
    answered = f"AirROI answered {answer.status_code} {httpx.codes.get_reason_phrase(answer.status_code)}"
    if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        raise Forbidden(f"{answered}. Check api_key, and the account's credit")
    if not answer.is_success:
        raise FetchFailed(answered)
    try:
        return answer.json()
    except ValueError:
        raise FetchFailed(_MALFORMED) from None
