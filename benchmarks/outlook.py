"""Score the revenue forecast and the properties that need a look on real logs: `python -m benchmarks.outlook DATA`.

The logs have no budgets or base prices. Each month's budget is set to last year's revenue, and each base price to the
median rate of the whole log, so that any alarm about a base price is false. The forecast sees no base price.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import nightrate
from benchmarks.first_batches import booked_nights, days
from nightrate.expectations.inputs import check_inputs
from nightrate.infra.readers.frames import from_frames
from nightrate.models.business.outlook import as_paid, outlook
from nightrate.models.business.ranges import totals, with_ranges
from nightrate.models.business.watch import BOUND_GAP, BOUND_NIGHTS, FAR, NEAR
from nightrate.models.core.config import DEFAULT_CONFIG
from nightrate.models.core.days import YEAR
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.backtest import beside_outcomes, revenue_scores
from nightrate.models.history.log import Log
from nightrate.models.pricing import pipeline

MORNINGS = {  # the first, the last, and the day until which the log is complete
    "marrakech": ("2022-08-20", "2024-05-20", "2024-08-01"),
    "barcelona": ("2023-05-20", "2024-10-01", "2025-01-01"),
    "two-houses": ("2022-08-20", "2023-11-01", "2024-02-01"),
    "guest-house": ("2022-01-20", "2025-05-01", "2025-08-01"),
    "resort": ("2016-01-20", "2017-06-01", "2017-09-01"),
}
CAUGHT_UP = 0.1  # a gap in final occupancy of at most this makes an alarm about pace a false one


def is_false(
    kind: str, own: str, as_of: pd.Timestamp, tables: Tables, nights: pd.DataFrame, months: pd.DataFrame
) -> bool:
    """Judge an alarm by what the log shows later. A host who acted on the same signs makes a true one look false."""
    properties = tables["properties"].set_index("property_id")
    first, end = {"early": (NEAR, FAR), "at_minimum": (0, BOUND_NIGHTS), "at_maximum": (0, BOUND_NIGHTS)}.get(
        kind, (0, NEAR)
    )

    def within(back: int = 0) -> pd.DataFrame:
        return nights[
            nights["stay_date"].between(as_of + days(first - back), as_of + days(end - back), inclusive="left")
        ]

    def occupancy(back: int = 0) -> pd.Series:
        return (within(back).groupby("property_id").size() / properties["rooms"] / (end - first)).clip(upper=1)

    if kind == "base_price":
        return True
    if kind == "behind_budget":
        months = months[(months["property_id"] == own) & (months["high"] < months["budget"])]
        return bool((months["actual"] >= months["budget"]).any())
    if kind.startswith("at_"):
        later = within()[within()["booked_on"] >= as_of]
        paid, (low, high) = (
            later["rate"][later["property_id"] == own].median(),
            properties.loc[own, ["min_price", "max_price"]],
        )
        return bool(paid > low * (1 + BOUND_GAP) if kind == "at_minimum" else paid < high * (1 - BOUND_GAP))
    peers = occupancy()[properties["cluster_id"] == properties.at[own, "cluster_id"]].drop(own).dropna()
    gap = np.nan_to_num(occupancy()[own]) - (peers.mean() if len(peers) > 1 else occupancy(YEAR)[own])
    return bool(gap <= CAUGHT_UP if kind == "early" else gap >= -CAUGHT_UP)


def replayed(tables: Tables, mornings: pd.DatetimeIndex, end: pd.Timestamp) -> tuple[dict[str, float], pd.DataFrame]:
    """Return one log's scores, and its alarms."""
    nights = booked_nights(tables).query("status == 'confirmed'")
    next_year = (nights["stay_date"] + pd.DateOffset(years=1)).dt.to_period("M").dt.start_time.rename("month")
    budget = nights.groupby(["property_id", next_year])["rate"].sum().rename("revenue").reset_index()
    tables = from_frames(tables | {"budget": budget})
    usual = nights.groupby("property_id")["rate"].median()
    later, rows, sums, alarms = Log.from_tables(tables, end, 1), [], [], []
    for as_of in mornings:
        checked = check_inputs(tables, as_of).tables
        prices = pipeline.recommend(checked, as_of, DEFAULT_CONFIG.model_copy(update={"horizon": FAR}))
        known = as_paid(checked, tables)
        forecast = outlook(known, prices, as_of, months=3).months
        with_base = checked["properties"].assign(base_price=checked["properties"]["property_id"].map(usual))
        concerns = outlook(known | {"properties": with_base}, prices, as_of, months=3).concerns
        months = beside_outcomes(with_ranges(forecast), known, as_of, later).assign(as_of=as_of)
        rows.append(months)
        every = beside_outcomes(forecast, known, as_of, later, unopened_too=True)
        sums.append(totals(every).join(every.groupby("month")[["actual", "pickup"]].sum(), on="month"))
        for own, kind in concerns[["property_id", "kind"]].to_numpy():
            alarms.append((kind, is_false(kind, own, as_of, tables, nights, months)))
    each, whole = (pd.concat(parts, ignore_index=True) for parts in (rows, sums))
    scores = revenue_scores(each) | {f"total_{name}": value for name, value in revenue_scores(whole).items()}
    counts = {"months": len(each), "property_mornings": each.groupby(["as_of", "property_id"]).ngroups}
    return scores | counts, pd.DataFrame(alarms, columns=["kind", "false"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--mornings", type=int, default=31, help="for each log")
    options = parser.parse_args()
    scores, alarms = {}, {}
    for name, (first, last, end) in MORNINGS.items():
        mornings = pd.date_range(first, last, periods=options.mornings, unit="us").normalize()
        scores[name], alarms[name] = replayed(nightrate.read(options.data / name), mornings, pd.Timestamp(end))
    print(pd.DataFrame(scores).round(3).to_string())
    print(
        pd.concat(alarms, names=["log"]).groupby(["kind", "log"])["false"].agg(alarms="size", false="sum").to_string()
    )


if __name__ == "__main__":
    main()
