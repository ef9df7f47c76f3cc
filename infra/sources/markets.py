"""Buy market data as rows of `market`: one snapshot a day for each cluster, kept for as long as the user allows.

Each cluster has a ledger in the home. A call is entered there before it is made, so no rerun, retry or kill repeats it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from babel.numbers import get_territory_currencies
from filelock import FileLock

from nightrate.infra.connections.files import FOLDER, changing_record, private_path, read_record, replace_privately
from nightrate.infra.database.engine import writing
from nightrate.infra.database.schema import FACTS, sources
from nightrate.infra.readers.frames import generated_file
from nightrate.infra.readers.inbox import InboxFile
from nightrate.infra.settings import Settings
from nightrate.infra.sources import airroi
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed, Forbidden
from nightrate.models.core.days import date_in
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import MARKET
from nightrate.models.history.public_holidays import country_code

Answer = TypeVar("Answer")

_DOLLARS = {"lookup": airroi.LOOKUP_DOLLARS, "pacing": airroi.PACING_DOLLARS}
_COPY_DAYS = 7  # the database has the older snapshots; the copy keeps those of runs that were refused
_MOVED_DEGREES = 0.05  # about 5 km, after which a cluster's market is looked up again
_SOURCE = "airroi/"  # before the cluster_id, in the name under which its rows are stored


class Spending(NamedTuple):
    """What a cluster's ledger says."""

    calls: int
    dollars: float
    market: str | None
    fetched_on: str | None
    failure: str | None


def spending(settings: Settings, cluster: str) -> Spending:
    """Return the paid market-data calls made for a cluster, their cost at list prices, and how the last one went."""
    ledger = read_record(_market_file_path(settings, cluster, ".json"))
    calls = {call: ledger.get(f"{call}_calls", 0) for call in _DOLLARS}
    dollars = round(sum(count * _DOLLARS[call] for call, count in calls.items()), 2)
    market = ", ".join(reversed(ledger.get("place", {}).values())) or None
    return Spending(sum(calls.values()), dollars, market, ledger.get("fetched_on"), ledger.get("failure"))


def total_dollars(settings: Settings) -> float:
    """Return what all of the settings' markets have cost so far, at list prices."""
    return sum(spending(settings, cluster).dollars for cluster in settings.markets)


def fetch_markets(
    engine: sa.Engine, settings: Settings, properties: pd.DataFrame
) -> tuple[list[InboxFile], list[Finding]]:
    """Buy today's market data for each cluster, delete that past `keep_days`, and return the recent as input files."""
    files, findings, copies = [], [], {_market_file_path(settings, cluster, ".parquet") for cluster in settings.markets}
    for unused in set((settings.home / FOLDER).glob("market-*.parquet")) - copies:
        unused.unlink(missing_ok=True)
    for cluster, market in settings.markets.items():
        own = properties[properties["cluster_id"] == cluster]
        today = date_in(_commonest(own["timezone"]), clock.now(), settings.timezone)
        if market.keep_days:
            table, last = FACTS[MARKET.name], today - timedelta(days=market.keep_days)
            bought = sa.select(sources.c.source_id).where(sources.c.name == _SOURCE + cluster)
            with writing(engine) as database:
                database.execute(table.delete().where(table.c.source_id.in_(bought), table.c.observed_on <= last))
        try:
            rows, cause = _refreshed_copy(settings, cluster, own, today)
        except OSError as error:
            rows, cause = MARKET.empty(), f"its files cannot be used ({error.strerror}). Check the home's disk"
        if cause:
            message = f"Could not fetch the market of {cluster}: {cause}. The run uses what is stored."
            findings.append(Finding("fetch_failed", Effect.NOTED, message, subject=f"the market of {cluster}"))
        if len(rows) and len(own):
            files.append(generated_file(_SOURCE + cluster, MARKET, rows))
    return files, findings


def _refreshed_copy(
    settings: Settings, cluster: str, properties: pd.DataFrame, today: date
) -> tuple[pd.DataFrame, str | None]:
    """Buy today's market data for a cluster if it is missing. Return the last days' rows, and any failure's cause."""
    copy, rows, cause = _market_file_path(settings, cluster, ".parquet"), MARKET.empty(), None
    kept_days = min(_COPY_DAYS, settings.markets[cluster].keep_days or _COPY_DAYS)
    copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(copy.with_suffix(".fetching"), mode=0o600):
        with suppress(FileNotFoundError, pa.ArrowException):
            rows = pd.read_parquet(copy)
        rows = rows[rows["observed_on"] > pd.Timestamp(today - timedelta(days=kept_days))]
        try:
            if spending(settings, cluster).fetched_on != str(today):
                rows = pd.concat([rows, _buy_snapshot(settings, cluster, properties, today)], ignore_index=True)
        except FetchFailed as failure:
            cause = str(failure)
        replace_privately(copy, rows.to_parquet(index=False))
    return rows, cause


def _buy_snapshot(settings: Settings, cluster: str, properties: pd.DataFrame, today: date) -> pd.DataFrame:
    """Buy a cluster's market occupancy and rates for the coming nights from AirROI, as rows observed `today`.

    The cluster's market is looked up first if it is not known.
    """
    market, ledger = settings.markets[cluster], _market_file_path(settings, cluster, ".json")
    if properties.empty:
        raise FetchFailed("no property has that cluster_id. Correct the name under [markets]")
    if market.latitude is not None and market.longitude is not None:
        point = market.latitude, market.longitude
    elif len(points := known_points(properties)):  # the most central property's
        latitude, longitude = points.iloc[int(((points - points.median()) ** 2).sum(axis=1).argmin())]
        point = float(latitude), float(longitude)
    else:
        raise FetchFailed("none of its properties has a latitude and a longitude. Give them there, or under [markets]")
    known = read_record(ledger)
    key = hashlib.sha256(market.api_key.get_secret_value().encode()).hexdigest()[:16]
    place, seconds = known.get("place"), settings.fetch_seconds
    if not place or max(abs(now - then) for now, then in zip(point, known["point"], strict=True)) > _MOVED_DEGREES:
        place = _once_a_day(ledger, "lookup", today, key, lambda: airroi.look_up(market, *point, seconds))
        _update_ledger(ledger, place=place, point=point)
    currency = (_commonest(properties["currency"]) or "").strip().upper()
    rows = _once_a_day(ledger, "pacing", today, key, lambda: airroi.pacing(market, place, currency == "USD", seconds))
    _update_ledger(ledger, fetched_on=str(today), failure=None)
    country = country_code(place["country"])
    if currency != "USD" and country and currency not in get_territory_currencies(country[:2]):
        rows["rate"] = float("nan")  # it is in the market's own currency, which is not the host's
    rows = rows.assign(cluster_id=cluster, observed_on=pd.Timestamp(today))
    return rows[rows["stay_date"] >= rows["observed_on"]][MARKET.names].astype(MARKET.empty().dtypes)


def _once_a_day(ledger: Path, call: str, today: date, key: str, ask: Callable[[], Answer]) -> Answer:
    """Make the billed API call `ask` and record it in `ledger`, or raise if it was already made today.

    A call that never arrived, or was refused under another key, does not count.
    """
    known, count = read_record(ledger), f"{call}_calls"
    if known.get(f"{call}_on", "") >= str(today) and known.get("refused_key") in (None, key):
        cause = known.get("failure") or "today's call was cut short"
        raise FetchFailed(f"{cause}. Each call is billed, so the next one is made tomorrow")
    _update_ledger(ledger, **{f"{call}_on": str(today), count: known.get(count, 0) + 1}, refused_key=None, failure=None)
    try:
        return ask()
    except FetchFailed as failure:
        _update_ledger(ledger, failure=str(failure), refused_key=key if isinstance(failure, Forbidden) else None)
        if not failure.was_sent:
            _update_ledger(ledger, **{f"{call}_on": "", count: known.get(count, 0)})
        raise


def _update_ledger(ledger: Path, **entries: Any) -> None:
    """Set keys in the JSON file that records a cluster's billed calls."""
    with changing_record(ledger) as record:
        record.update(entries)


def known_points(properties: pd.DataFrame) -> pd.DataFrame:
    """Return the properties' latitudes and longitudes, without those that are missing, impossible or zero."""
    points = properties[["latitude", "longitude"]]
    return points[(points["latitude"].abs() <= 90) & (points["longitude"].abs() <= 180) & points.ne(0).any(axis=1)]


def _commonest(values: pd.Series) -> str | None:
    return next(iter(values.mode()), None)


def _market_file_path(settings: Settings, cluster: str, suffix: str) -> Path:
    return private_path(settings.home, "market", cluster).with_suffix(suffix)
