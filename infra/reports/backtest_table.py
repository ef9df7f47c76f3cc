"""A backtest's scores in words, the same for the terminal and the page."""

from typing import NamedTuple

import pandas as pd

from nightrate.models.evaluation.backtest import Backtest

_SECTIONS = {
    "Final occupancy, mean absolute error": {"occupancy_error": "Nightrate", "pickup_error": "Additive pickup"},
    "Rate paid, median absolute log error": {
        "rate_error": "Nightrate",
        "last_year_error": "364 days before",
        "rate_error_beside_last_year": "  Nightrate, same nights",
        "blend_error": "Last year and the books",
        "rate_error_beside_blend": "  Nightrate, same nights",
    },
    "Suggested prices, after Ye et al.": {
        "price_decrease_recall": "Price decrease recall",
        "price_decrease_precision": "Price decrease precision",
        "price_increase_recall": "Price increase recall",
        "price_increase_precision": "Price increase precision",
        "booking_regret": "Booking regret",
    },
}


class ScoreSection(NamedTuple):
    title: str
    rows: list[list[str]]  # a label, a cell for each date, and the mean


def headings(result: Backtest) -> list[str]:
    return [*result.scores.index.strftime("%Y-%m-%d"), "Mean"]


def sections(result: Backtest) -> list[ScoreSection]:
    def row(name: str, label: str) -> list[str]:
        return [label, *("n/a" if pd.isna(x) else f"{x:.3f}" for x in (*result.scores[name], result.mean[name]))]

    return [ScoreSection(title, [row(*measure) for measure in rows.items()]) for title, rows in _SECTIONS.items()]


def caveats(result: Backtest, horizon: int) -> list[str]:
    """What this log cannot show."""
    notes = ["A log cannot show what another price would have earned. Only a live trial measures a lift."]
    if result.nights["expected_occupancy"].isna().all():
        notes.append("This agent does not forecast occupancy.")
    if result.nights["last_year"].isna().all():
        notes.append("The log has no rates from 364 days before these nights.")
    unsold, priced = (int(result.scores[name].sum()) for name in ("unsold_units", "unsold_units_with_price"))
    if priced < unsold:
        notes.append(
            "Price decrease recall and both precisions need the prices of unsold nights, from a rates table. "
            + (f"They rest on the {priced:,} of {unsold:,} that have one." if priced else "This log has none.")
        )
    finished = result.nights.groupby("as_of")["stay_date"].nunique().reindex(result.scores.index, fill_value=0)
    for as_of, nights in finished[finished < horizon].items():
        notes.append(f"As of {as_of:%Y-%m-%d}, only {nights} of the {horizon} nights were on sale and are over.")
    return notes
