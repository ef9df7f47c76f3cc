"""False alarms and misses of the checks on prices: `python -m benchmarks.absurd_prices [--trials N]`.

Clean portfolios are priced on several mornings. Then one input at a time is multiplied or divided by 5 to 100.
A miss is a price over twice or under half the clean one, with no finding that the clean portfolio lacks.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import nightrate
from nightrate.expectations.batch import audit_batch
from nightrate.expectations.inputs import check_inputs
from nightrate.infra.readers.frames import from_frames
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.findings import Finding, Refusal
from nightrate.models.core.tables import Tables
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.demo import demo_tables

DATA = Path(__file__).parents[2] / "shared" / "data"
REAL = {"resort": ("2015-09-01", "2017-06-30"), "marrakech": ("2022-04-01", "2024-06-15")}
DEMO_DAY = pd.Timestamp("2026-06-01")
ABOUT_ROWS = {"no_nights", "free_stay", "negative_amount", "overbooking", "token_amount", "booked_after_stay"}
Choice = Callable[[pd.DataFrame, pd.Timestamp, np.random.Generator], pd.Series]


def _all(rows: pd.DataFrame, *_: object) -> pd.Series:
    return pd.Series(True, index=rows.index)


def _one_row(rows: pd.DataFrame, _: pd.Timestamp, rng: np.random.Generator) -> pd.Series:
    return pd.Series(np.arange(len(rows)) == rng.integers(len(rows)), index=rows.index)


def _one(column: str) -> Choice:
    return lambda rows, _, rng: rows[column] == rng.choice(rows[column].unique())


def _coming(nights: int) -> Choice:
    def chosen(rows: pd.DataFrame, as_of: pd.Timestamp, rng: np.random.Generator) -> pd.Series:
        return ((rows["stay_date"] - as_of).dt.days - rng.integers(50)).between(0, nights - 1)

    return chosen


def _latest(column: str, days: int) -> Choice:
    return lambda rows, *_: (rows[column].max() - rows[column]).dt.days < days


CORRUPTIONS: dict[str, tuple[str, str, Choice]] = {
    "one stay": ("reservations", "amount", _one_row),
    "one log": ("reservations", "amount", _one("property_id")),
    "every log": ("reservations", "amount", _all),
    "the last month's bookings": ("reservations", "amount", _latest("booked_on", 30)),
    "one market night": ("market", "rate", _coming(1)),
    "a market month": ("market", "rate", _coming(30)),
    "the last snapshot": ("market", "rate", _latest("observed_on", 1)),
    "the whole feed": ("market", "rate", _all),
    "one listed night": ("rates", "price", _coming(1)),
    "one calendar": ("rates", "price", _one("property_id")),
    **{name: ("properties", name, _one_row) for name in ("base_price", "anchor", "min_price", "max_price", "rooms")},
}


class Detection(NamedTuple):
    prices: pd.Series  # by property and night
    findings: list[Finding]


def priced(tables: Tables, as_of: pd.Timestamp, horizon: int = 365) -> Detection:
    """What a first run offers and finds."""
    try:
        checked = check_inputs(tables, as_of)
        prices = pipeline.recommend(checked.tables, as_of, PricingConfig(horizon=horizon))
        audit = audit_batch(prices, checked, as_of=as_of, horizon=horizon)
    except Refusal as refusal:
        return Detection(pd.Series(dtype=float), refusal.findings)
    return Detection(audit.prices.set_index(["property_id", "stay_date"])["price"], checked.findings + audit.findings)


def applies(corruption: str, tables: Tables) -> bool:
    table, column, _ = CORRUPTIONS[corruption]
    return table in tables and (column == "anchor" or bool(tables[table][column].notna().any()))


def corrupted(tables: Tables, as_of: pd.Timestamp, corruption: str, factor: float, seed: int) -> Tables:
    """An empty anchor counts as 1."""
    table, column, choose = CORRUPTIONS[corruption]
    rows = tables[table]
    wrong = factor * (rows[column].fillna(1) if column == "anchor" else rows[column])
    wrong = np.ceil(wrong) if column == "rooms" else wrong
    chosen = choose(rows, as_of, np.random.default_rng(seed))
    return tables | {table: rows.assign(**{column: rows[column].mask(chosen, wrong)})}


def compared(clean: Detection, spoiled: Detection) -> tuple[int, set[str]]:
    """How many absurd prices are offered, and the codes of the new findings."""
    times = spoiled.prices / clean.prices.reindex(spoiled.prices.index) if len(spoiled.prices) else spoiled.prices
    known = {finding.message for finding in clean.findings}
    return int(((times > 2) | (times < 0.5)).sum()), {f.code for f in spoiled.findings if f.message not in known}


def portfolios(mornings: int) -> Iterator[tuple[str, list[tuple[Tables, pd.Timestamp]]]]:
    days = pd.date_range(end=DEMO_DAY, periods=max(mornings // 3, 1), freq="91D")
    yield "demo", [(from_frames(demo_tables(day)), day) for day in days]
    for name, (first, last) in REAL.items():
        if (DATA / name).is_dir():
            tables = from_frames(nightrate.read(DATA / name))
            yield name, [(tables, day) for day in pd.date_range(first, last, periods=mornings).normalize()]


def main(mornings: int, trials: int) -> None:
    rng = np.random.default_rng(0)
    for name, days in portfolios(mornings):
        clean = [priced(*day) for day in days]
        raised = Counter(f"{f.code} ({f.effect})" for one in clean for f in one.findings if f.code not in ABOUT_ROWS)
        print(f"{name}: on {len(days)} clean mornings, {dict(raised) or 'no finding about prices'}", flush=True)
        (tables, as_of), tally = days[-1], Counter[str]()
        for corruption in [corruption for corruption in CORRUPTIONS if applies(corruption, tables)]:
            for trial in range(trials):
                # The first two are the hardest to see.
                factor = (5 if trial < 2 else 5 * 20 ** rng.random()) ** (-1) ** trial
                absurd, codes = compared(clean[-1], priced(corrupted(tables, as_of, corruption, factor, trial), as_of))
                tally["no absurd price" if not absurd else "absurd, with a finding" if codes else "missed"] += 1
                if absurd:
                    print(f"  {corruption} x {factor:.3g}: {absurd} absurd prices, {sorted(codes) or 'MISSED'}")
        print(f"  {dict(tally)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mornings", type=int, default=12)
    parser.add_argument("--trials", type=int, default=4, help="for each input")
    main(**vars(parser.parse_args()))
