"""Checks for stale feeds and drift: faults that leave every row valid, and show only against the past."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.expectations.feeds import MARKET_MONEY
from nightrate.expectations.inspection import about_table, check_of
from nightrate.expectations.suite import between, evaluate
from nightrate.models.core import wording
from nightrate.models.core.days import DAY_NUMBERS, WEEK, to_dates, to_day, to_days
from nightrate.models.core.findings import Check, Finding
from nightrate.models.core.tables import ANY_CLUSTER, Tables
from nightrate.models.drift import freshness, trends
from nightrate.models.drift.trends import WHOLE, Parts

_SUITE = "drift"
_NAMED = 3  # further parts in one finding
_WATCHED_VALUES = {"market": ["occupancy"], "competitors": ["available", "price"]}
_NIGHTS_ALIKE = 14  # a flat has too few stays to compare within a week
_EVERY_NTH_NIGHT = 4  # a snapshot's level shows in a sample of its nights, which takes every weekday in turn
_MOST_ROWS_COMPARED = 1_000_000
_ALL_AS_ONE = Parts.each_alone([WHOLE])


class Measure(NamedTuple):
    """One drift check, scored for each part of the portfolio. A score above 1 fails."""

    code: str
    table: str
    parts: Parts
    found: pd.DataFrame  # by part: the `score`, and what `describe` needs
    describe: Callable[[int, pd.Series], str]


class _Observations(NamedTuple):
    unit: np.ndarray
    day: np.ndarray
    item: np.ndarray  # what is observed more than once: a seller's night, or a property's fortnight
    rate: np.ndarray

    def take(self, chosen: np.ndarray) -> "_Observations":
        """Select the observations at the `chosen` positions."""
        return _Observations(*(column[chosen] for column in self))


def measures(usable: Tables, today: int, stored_amounts: pd.Series | None) -> Iterator[Measure]:
    """Yield drift scores for stale or frozen feeds, fewer bookings and shifted rates. `today` is a day number."""
    yield from _booking_measures(usable["reservations"], usable["properties"], today)
    if stored_amounts is not None:
        # An export that changes all past amounts leaves no step in the log, so they are compared with the stored ones.
        again = usable["reservations"][["reservation_id", "amount"]]
        again = again[again["reservation_id"].isin(stored_amounts.index)]
        factors = again["amount"] / stored_amounts.reindex(again["reservation_id"]).to_numpy()
        found = trends.restatement(factors.dropna())
        detail = f"Since the last run, most past stays have a new amount, about {found.factor[0]:.2f} times the old one"
        yield Measure("amounts_restated", "reservations", _ALL_AS_ONE, found, lambda *_: detail)
    if not usable["rates"].empty:
        yield _portfolio_staleness("rates", "listed_on", to_days(usable["rates"]["listed_on"]), today)
    for table in _WATCHED_VALUES:
        if not usable[table].empty:
            yield from _market_measures(table, usable[table], today)


def _booking_measures(rows: pd.DataFrame, properties: pd.DataFrame, today: int) -> Iterator[Measure]:
    """Yield scores for whether reservations have stopped arriving, slowed down or shifted in nightly rate."""
    dated = ((rows["status"] != "blocked") & rows["booked_on"].notna()).to_numpy()
    if not dated.any():
        return
    codes, ids = pd.factorize(rows["property_id"])
    unit, parts = pd.Index(properties["property_id"]).get_indexer(ids)[codes[dated]], Parts.of_portfolio(properties)
    day, check_in, check_out = (to_days(rows[column])[dated] for column in ("booked_on", "check_in", "check_out"))
    # What a cancelled stay left behind is often a fee, and no price.
    rate = rows["amount"].where(rows["status"] == "confirmed").to_numpy()[dated] / (check_out - check_in)
    stays = _Observations(unit, day, unit * DAY_NUMBERS + check_in // _NIGHTS_ALIKE, rate)
    yield _portfolio_staleness("reservations", "booked_on", day, today)
    yield _fall(parts, unit, today - 1 - day, today)
    yield _shift("reservations", "Nightly amounts booked", parts, stays)


def _market_measures(table: str, rows: pd.DataFrame, today: int) -> Iterator[Measure]:
    """Yield scores for whether each cluster's market feed has stopped, frozen or shifted in rate."""
    feed, ids = pd.factorize(rows["cluster_id"], sort=True)
    parts = Parts.each_alone(["the scrape" if name == ANY_CLUSTER else f"cluster {name}" for name in ids])
    day, night = to_days(rows["observed_on"]), to_days(rows["stay_date"])
    seller = pd.factorize(rows["listing_id"])[0] * len(ids) + feed if "listing_id" in rows else feed
    seen = _Observations(feed, day, seller * DAY_NUMBERS + night, rows[MARKET_MONEY[table]].to_numpy())
    active = freshness.active_days(feed, day)
    yield _staleness(table, "observed_on", parts, freshness.silences(active, today, seasonal=False), today)
    yield _freeze(table, parts, seen, rows, active)
    yield _shift(table, f"The {table} feed's rates", parts, seen.take(np.flatnonzero(night % _EVERY_NTH_NIGHT == 0)))


def _portfolio_staleness(table: str, column: str, day: np.ndarray, today: int) -> Measure:
    """Score how overdue a table's next row is, from the day numbers on which its rows arrived."""
    found = freshness.silences(freshness.active_days(np.zeros_like(day), day), today, seasonal=True)
    return _staleness(table, column, _ALL_AS_ONE, found, today)


def _staleness(table: str, column: str, parts: Parts, found: pd.DataFrame, today: int) -> Measure:
    """Bundle the scores in `found` for how overdue a data feed is, with a function that words the warning."""

    def describe(part: int, stale: pd.Series) -> str:
        usual = "every day" if stale["usual"] < 1.5 else f"every {stale['usual']:.0f} days"
        return (
            f"The {table} feed stopped for {parts.names[part]}: its newest {column} is {_date(stale['last'])}, "
            f"{today - stale['last']:,.0f} days ago, and there used to be a new one {usual}"
        )

    return Measure("feed_stopped", table, parts, found, describe)


def _freeze(table: str, parts: Parts, seen: _Observations, rows: pd.DataFrame, active: pd.DataFrame) -> Measure:
    """Measure whether a feed's newest snapshots only repeat an earlier one."""

    def changes(chosen: np.ndarray) -> pd.DataFrame:
        """Count, by feed and day, how many of the chosen rows changed since their previous snapshot."""
        values = np.column_stack([rows[column].to_numpy(float)[chosen] for column in _WATCHED_VALUES[table]])
        return freshness.changes(seen.unit[chosen], seen.day[chosen], seen.item[chosen], values)

    def describe(part: int, freeze: pd.Series) -> str:
        return (
            f"The {table} feed froze for {parts.names[part]}: its {' and '.join(_WATCHED_VALUES[table])} values of "
            f"{_date(freeze['last'])} came again in {wording.count(int(freeze['repeats']), 'later snapshot')}"
        )

    # Only a feed whose newest snapshot repeats the one before needs its past read, and a sample of nights will do.
    second_newest = active.groupby("feed").tail(2).groupby("feed")["day"].min().to_numpy()
    newest = changes(np.flatnonzero(seen.day >= second_newest[seen.unit]))
    found = pd.DataFrame({"score": 0.0}, index=newest["feed"])
    if len(repeating := newest.loc[newest["changed"] == 0, "feed"]):
        past = np.flatnonzero(np.isin(seen.unit, repeating))
        past = past[seen.item[past] % (1 + len(past) // _MOST_ROWS_COMPARED) == 0]
        found = freshness.freezes(changes(past)).combine_first(found)
    return Measure("feed_frozen", table, parts, found, describe)


def _fall(parts: Parts, unit: np.ndarray, age: np.ndarray, today: int) -> Measure:
    """Measure whether bookings have fallen below their usual pace. `age` is each booking's, in days."""

    def describe(part: int, fall: pd.Series) -> str:
        began = today - 1 - trends.fall_began(age[parts.members(part)[unit]], fall)
        return (
            f"Bookings fell away for {parts.names[part]} since about {_date(began)}: {fall['seen']:,.0f} in the last "
            f"{fall['weeks'] * WEEK:.0f} days, where its past suggests at least {fall['expected']:,.0f}"
        )

    return Measure("bookings_fell", "reservations", parts, trends.falls(parts, unit, age), describe)


def _shift(table: str, what: str, parts: Parts, seen: _Observations) -> Measure:
    """Measure whether recent rates have moved against the earlier ones for the same dates."""
    newest = seen.day.max(initial=0)
    seen = seen.take(np.flatnonzero((seen.rate > 0) & (newest - seen.day < trends.RATE_WEEKS * WEEK)))
    moved = trends.against_earlier(seen.item, newest - seen.day, seen.rate)
    compared = np.flatnonzero(np.isfinite(moved))
    unit, age, moved = seen.unit[compared], newest - seen.day[compared], moved[compared]

    def describe(part: int, shift: pd.Series) -> str:
        own = parts.members(part)[unit]
        began, factor = trends.shift_began(age[own], moved[own], shift)
        return (
            f"{what} for {parts.names[part]} since about {_date(newest - began)} are {factor:.2f} times "
            "the earlier ones for the same dates"
        )

    return Measure("rate_shift", table, parts, trends.shifts(parts, unit, age, moved), describe)


def _date(day: float) -> str:
    """Write a day number as YYYY-MM-DD."""
    return str(to_dates(np.array(int(day))))[:10]


def check_drift(
    usable: Tables, as_of: pd.Timestamp, stored_amounts: pd.Series | None = None
) -> tuple[list[Finding], list[Check]]:
    """Check the usable rows for stale feeds and drift. `stored_amounts` are earlier runs', by reservation_id."""
    taken = [measure for measure in measures(usable, to_day(as_of), stored_amounts) if measure.found["score"].count()]
    # A column for each measure and a row for each part, because one suite costs far less than several.
    scores = pd.DataFrame({f"{measure.table} {measure.code}": measure.found["score"] for measure in taken})
    rules = [between(measure.code, column, "", high=1) for measure, column in zip(taken, scores, strict=True)]
    findings, checks = {}, []
    for measure, rule, verdict in zip(taken, rules, evaluate(_SUITE, scores, rules), strict=True):
        code, judged = measure.code, int(measure.found["score"].count())
        checks.append(check_of(measure.table, rule, verdict._replace(judged=judged), _SUITE))
        if not verdict.passed:
            findings[measure.table, code] = _finding(measure, np.sort(verdict.failing))
    if ("reservations", "feed_stopped") in findings:  # it explains any fall
        findings.pop(("reservations", "bookings_fell"), None)
    return list(findings.values()), checks


def _finding(measure: Measure, failing: np.ndarray) -> Finding:
    """Return one finding for the portfolio, clusters or properties that fail a drift check, widest first."""
    parts, first = measure.parts, int(failing[0])
    detail = measure.describe(first, measure.found.loc[first])
    outside = parts.part[~parts.members(first)[parts.unit]]
    if others := [parts.names[part] for part in np.intersect1d(failing, outside)]:
        detail += f". Likewise for {wording.first_few(others, _NAMED)}"
    return about_table(measure.code, measure.table, detail, int(parts.members(failing).sum()), parts.names[first])
