"""Puts a backtest into words and tables of text, which the terminal and the page both show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.infra.reports.page import Section
from nightrate.models.evaluation.backtest import COUNTS, Backtest
from nightrate.models.evaluation.bias import LARGE_PRICE_BIAS, against_paid
from nightrate.models.evaluation.going_rate import FOLLOWING_DAYS
from nightrate.models.evaluation.sale_chance import skill
from nightrate.models.evaluation.uncertainty import Interval

FEWEST_BOOKING_DAYS = 8  # with fewer, the verdict does not judge the prices
_SECTIONS = {
    f"Going rate: log of the price over what was paid in the next {FOLLOWING_DAYS} days": {
        "going_rate_bias": "Bias",
        "baseline_bias": "  Baseline price alone",
        "going_rate_error": "Error",
        "recent_median_error": "Recent bookings' error",
        "going_rate_error_beside_recent": "  Nightrate, same nights",
    },
    "Chance that an open night sells": {
        "sale_bias": "Bias",
        "sale_brier": "Brier score",
        "own_record_brier": "Own record's Brier score",
    },
    "Final occupancy, mean absolute error": {"occupancy_error": "Nightrate", "pickup_error": "Additive pickup"},
    "Revenue of three months, by property, as a share of what was earned": {
        "revenue_error": "Nightrate's error",
        "revenue_pickup_error": "Books plus pickup",
        "revenue_bias": "Bias",
        "revenue_coverage": "Within the 80% range",
    },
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
_FOR_HOSTS = {  # a column's heading and format
    "booked_nights": ("Booked", ",.0f"),
    "against_paid": ("Against paid", "+.0%"),
    "half_within": ("Half within", ".0%"),
    "open_nights": ("Open", ",.0f"),
    "sale_forecast": ("To sell", ".0%"),
    "sale_rate": ("Sold", ".0%"),
}
_FOR_ANALYSTS = {
    "going_rate_bias": ("Price bias", "+.3f"),
    "going_rate_error": ("Price error", ".3f"),
    "sale_bias": ("Sale bias", "+.3f"),
    "sale_brier": ("Brier", ".3f"),
    "own_record_brier": ("Own record", ".3f"),
}
HOSTS_NOTE = (
    f"Booked counts the nights sold within {FOLLOWING_DAYS} days. On those, Against paid is the median gap between "
    "Nightrate's price and the rate paid, and half of the gaps are smaller than Half within. Open counts the nights on "
    "sale that morning, To sell is the share of them that Nightrate expected to sell, and Sold the share that did."
)
ANALYSTS_NOTE = (
    "Price bias and error are median log ratios, so −0.10 is about 10% below the rate paid. Sale bias is the chance of "
    "a sale less the share that sold. A lower Brier score is better."
)


def score_tables(result: Backtest) -> list[Section]:
    """Return the scores as tables of text, with a column for each replayed date and one for their mean."""

    def row(name: str, label: str) -> list[str]:
        """Format one score as a table row: its label, its value at each replayed date, and its mean."""
        form = ",.0f" if name in COUNTS else "+.3f" if "bias" in name else ".3f"
        return [label, *(_figure(x, form) for x in (*result.scores[name], result.mean[name]))]

    headings = ["As of", *result.scores.index.strftime("%Y-%m-%d"), "Mean"]
    return [Section(title, "", headings, [row(*score) for score in rows.items()]) for title, rows in _SECTIONS.items()]


def breakdowns(result: Backtest, most_properties: int, *, for_analysts: bool = False) -> list[Section]:
    """Return two tables of a backtest's errors: by property, clearest price bias first, and by lead time.

    They show percentages, or with `for_analysts` the statistical scores.
    """
    table = result.by_property
    weight = (table["going_rate_bias"].abs() * np.sqrt(table["booked_nights"])).fillna(0)
    worst = table.loc[weight.sort_values(ascending=False, kind="stable").index[:most_properties]]
    part = f" (the {len(worst)} with the clearest price bias, of {len(table):,})" if len(worst) < len(table) else ""
    by, columns = ("Scores by", _FOR_ANALYSTS) if for_analysts else ("By", _FOR_HOSTS)
    both = ((f"{by} property{part}", "Property", worst), (f"{by} lead time", "Days ahead", result.by_lead))
    sections = []
    for title, heading, scores in both if len(table) else ():
        ratios = np.expm1(scores[["going_rate_bias", "going_rate_error"]].astype(float))
        scores = scores.assign(against_paid=ratios["going_rate_bias"], half_within=ratios["going_rate_error"])
        shown = {name: column for name, column in columns.items() if scores[name].notna().any()}
        rows = [[str(k), *(_figure(row[n], form) for n, (_, form) in shown.items())] for k, row in scores.iterrows()]
        sections.append(Section(title, "", [heading, *(text for text, _ in shown.values())], rows))
    return sections


def _figure(value: float, form: str) -> str:
    """Format a number with the format spec `form`, or return "n/a" if it is missing."""
    return "n/a" if pd.isna(value) else format(value, form)


def caveats(result: Backtest, horizon: int) -> list[str]:
    """Return sentences on what a backtest could not measure, such as a revenue lift or nights not yet over."""
    notes = ["A log cannot show what another price would have earned. Only a live trial measures a lift."]
    if result.nights["expected_occupancy"].isna().all():
        notes.append("This agent does not forecast occupancy.")
    if result.nights["last_year"].isna().all():
        notes.append("The log has no rates from 364 days before these nights.")
    finished = result.nights.groupby("as_of")["stay_date"].nunique().reindex(result.scores.index, fill_value=0)
    for as_of, nights in finished[finished < horizon].items():
        notes.append(f"As of {as_of:%Y-%m-%d}, only {nights} of the {horizon} nights were on sale and are over.")
    return notes


def analysts_caveats(result: Backtest) -> list[str]:
    """Return a note if some unsold nights have no listed price, which the precision and recall scores need."""
    unsold, priced = (int(result.scores[name].sum()) for name in ("unsold_units", "unsold_units_with_price"))
    if priced >= unsold:
        return []
    return [
        "Price decrease recall and both precisions need the prices of unsold nights, from a rates table. "
        + (f"They rest on the {priced:,} of {unsold:,} that have one." if priced else "This log has none.")
    ]


class Verdict(NamedTuple):
    tone: str  # a class of the page: good, info, warn or bad
    headline: str
    reasons: list[str]


def verdict(result: Backtest) -> Verdict:
    """Sum up a backtest in a headline and its reasons."""
    gain, scores = skill(result.open_nights), result.overall
    enough = result.sales["booked"].nunique() >= FEWEST_BOOKING_DAYS
    reasons = [_describe_price_errors(result, enough), _describe_sale_forecast(result, gain)]
    if result.findings:
        what = " and ".join(f"the {finding.subject}" for finding in result.findings)
        return Verdict("bad", f"Take care: {what} showed a large bias. The findings say where.", reasons)
    if gain and gain.high < 0:
        return Verdict("warn", "Take care: the properties' own record foresaw sales better than this agent.", reasons)
    if not enough:
        return Verdict("info", "There are too few bookings to judge the prices. Add dates with --as-of.", reasons)
    if abs(scores["going_rate_bias"]) >= LARGE_PRICE_BIAS:
        return Verdict("warn", "Prices are far from what guests paid. Only a live trial shows if that pays.", reasons)
    if gain and gain.low > 0:
        return Verdict("good", "No large bias was found, and the agent beat the properties' own record.", reasons)
    return Verdict("info", "No large bias was found.", reasons)


def against_own_record(gain: Interval) -> str:
    """Word a Brier skill score, such as "5% better than the properties' own record"."""
    words = f"{abs(gain.mean):.0%} {'better' if gain.mean > 0 else 'worse'} than the properties' own record"
    return f"{words}, which could be luck" if gain.low <= 0 <= gain.high else words


def _describe_price_errors(result: Backtest, enough: bool) -> str:
    """Say how far the prices were from what guests paid, and with `enough` bookings, name the worst date."""
    if result.sales.empty:
        return f"No priced night was booked within {FOLLOWING_DAYS} days of its date."
    scores, by_date = result.overall, result.scores["going_rate_bias"].dropna()
    words = (
        f"On {len(result.sales):,} nights booked within {FOLLOWING_DAYS} days, the median price was "
        f"{against_paid(scores['going_rate_bias'])}, and half were within {np.expm1(scores['going_rate_error']):.0%}."
    )
    if enough and len(by_date) > 1:
        worst = by_date.abs().idxmax()
        words += f" The worst date was {worst:%Y-%m-%d}, at {against_paid(by_date[worst])}."
    return words


def _describe_sale_forecast(result: Backtest, gain: Interval | None) -> str:
    """Say what share of open nights was forecast to sell, what share did, and how the forecast scored."""
    if result.open_nights.empty:
        return "No open night is over yet, so the chance of a sale cannot be judged."
    if result.open_nights["chance"].isna().all():
        return "This agent gives no chance of a sale."
    scores = result.overall
    words = f"It expected {scores['sale_forecast']:.0%} of open nights to sell, and {scores['sale_rate']:.0%} did."
    return words + (f" Its chance of a sale scored {against_own_record(gain)}." if gain else "")
