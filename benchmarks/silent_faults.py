"""False alarms and detection of the suite for silent faults: `python -m benchmarks.silent_faults [--seeds N ...]`.

Clean portfolios are judged on many mornings, and again as if they had opened only weeks before. Then each fault is
planted, and judged some days after it began.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

import nightrate
from benchmarks.markets.scenarios import SCENARIOS
from nightrate.expectations.drift import check_drift
from nightrate.expectations.inputs import check_inputs
from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import TABLES, Tables
from nightrate.models.research.simulation.demo import DEMO
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World

RESORT = Path(__file__).parents[2] / "shared" / "data" / "resort"
END = pd.Timestamp("2026-06-01")
DAY = pd.Timedelta(days=1)
DELAYS = (7, 14, 28)  # days from a fault's start to the morning that is judged
AGES = (3, 21, 63, 91, 147)  # days from a new portfolio's first row to the morning that is judged
PORTFOLIOS = {
    "3 flats": replace(SCENARIOS["urban"], rooms=(1,) * 3, clusters=1),
    "demo": DEMO,
    "48 sparse": SCENARIOS["sparse"],
    "48 seasonal": SCENARIOS["resort"],
    "36 of 48 new": SCENARIOS["new_listing"],
    "hotel": SCENARIOS["hotel"],
    "300 flats": replace(SCENARIOS["urban"], rooms=(1,) * 300, clusters=6, has_rates=False),
}
Plant = Callable[[pd.DataFrame, pd.Series, pd.DataFrame], pd.DataFrame]  # rows, which are affected, the properties


def _thinned(share: float) -> Plant:
    return lambda rows, late, _: rows[~late | (np.random.default_rng(0).random(len(rows)) < share)]


def _scaled(column: str, factor: float) -> Plant:
    return lambda rows, late, _: rows.assign(**{column: rows[column].mask(late, rows[column] * factor)})


def _one_part_lost(rows: pd.DataFrame, late: pd.Series, properties: pd.DataFrame) -> pd.DataFrame:
    """The first cluster, or the largest property where there is only one cluster."""
    lost = properties[properties["cluster_id"] == properties["cluster_id"].min()]
    lost = lost if len(lost) < len(properties) else properties.nlargest(1, "rooms")
    return rows[~(late & rows["property_id"].isin(lost["property_id"]))]


def _frozen(rows: pd.DataFrame, late: pd.Series, _: pd.DataFrame) -> pd.DataFrame:
    last = rows[rows["observed_on"] == rows.loc[~late, "observed_on"].max()]
    copies = [last.assign(observed_on=day) for day in rows.loc[late, "observed_on"].unique()]
    return pd.concat([rows[~late], *copies], ignore_index=True)


FAULTS: dict[str, tuple[str, str, Plant]] = {
    "reservations stop": ("reservations", "feed_stopped|bookings_fell", _thinned(0)),
    "70% of bookings lost": ("reservations", "feed_stopped|bookings_fell", _thinned(0.3)),
    "one part's bookings lost": ("reservations", "feed_stopped|bookings_fell", _one_part_lost),
    "amounts x 1.25": ("reservations", "rate_shift", _scaled("amount", 1.25)),
    "amounts x 2": ("reservations", "rate_shift", _scaled("amount", 2)),
    "rates stop": ("rates", "feed_stopped", _thinned(0)),
    "market stops": ("market", "feed_stopped", _thinned(0)),
    "market freezes": ("market", "feed_frozen", _frozen),
    "market rates x 1.25": ("market", "rate_shift", _scaled("rate", 1.25)),
}


def logs(seeds: list[int]) -> Iterator[tuple[str, Tables, pd.DatetimeIndex]]:
    """Each log's usable rows, and mornings from its second month on."""
    for name, scenario in PORTFOLIOS.items():
        for seed in seeds:
            end = END + 91 * seed * DAY
            tables = History.under_old_rule(World.create(scenario, seed, live_start=end)).tables()
            yield name, check_inputs(tables, end).tables, pd.date_range(end=end, periods=64, freq="11D")
    if RESORT.is_dir():
        usable = check_inputs(nightrate.read(RESORT), pd.Timestamp("2017-09-01")).tables
        yield "real resort", usable, pd.date_range("2015-08-01", "2017-06-30", freq="3D")


def found(tables: Tables, as_of: pd.Timestamp) -> list[str]:
    findings, _ = check_drift(known_on(tables, as_of), as_of)
    return [f"{finding.table} {finding.code}" for finding in findings]


def as_if_new(tables: Tables, mornings: pd.DatetimeIndex) -> Iterator[list[str]]:
    """The findings of a log that begins in each of four seasons."""
    for opened in pd.date_range(mornings[0], periods=4, freq="91D"):
        young = {
            name: tables[name][tables[name][TABLES[name].known_on] >= opened]
            for name in ("reservations", "market", "rates")
        }
        for age in AGES:
            yield found({"properties": tables["properties"], **young}, opened + age * DAY)


def detections(tables: Tables, mornings: pd.DatetimeIndex) -> Iterator[tuple[str, int, bool]]:
    """Faults begin on four mornings of the log's last year."""
    for fault, (table, codes, plant) in FAULTS.items():
        rows = tables[table]
        for start in [] if rows.empty else mornings[-1] - pd.to_timedelta([30, 121, 212, 303], "D"):
            spoiled = plant(rows, rows[TABLES[table].known_on] >= start, tables["properties"])
            for delay in DELAYS:
                noticed = found({"properties": tables["properties"], table: spoiled}, start + delay * DAY)
                yield fault, delay, any(f"{table} {code}" in noticed for code in codes.split("|"))


def print_false_alarms(mornings: str, noticed: list[list[str]]) -> None:
    kinds = Counter(kind for morning in noticed for kind in morning)
    print(f"  {mornings} with a finding: {sum(map(bool, noticed))} of {len(noticed)}", dict(kinds) or "")


def main(seeds: list[int]) -> None:
    for name, alike in groupby(logs(seeds), key=lambda log: log[0]):
        clean, new, planted = [], [], []
        for _, tables, mornings in alike:
            clean += [found(tables, morning) for morning in mornings]
            new += as_if_new(tables, mornings)
            planted += detections(tables, mornings)
        print(name)
        print_false_alarms("clean mornings", clean)
        print_false_alarms("just opened, mornings", new)
        for fault, trials in pd.DataFrame(planted, columns=["fault", "delay", "found"]).groupby("fault", sort=False):
            counts = "/".join(trials.groupby("delay")["found"].sum().astype(str))
            days = "/".join(map(str, DELAYS))
            print(f"  {fault}: found after {days} days in {counts} of {len(trials) // len(DELAYS)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    main(parser.parse_args().seeds)
