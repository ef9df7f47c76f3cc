"""What a backtest comes to, in plain words."""

from typing import NamedTuple

import numpy as np

from nightrate.models.evaluation.backtest import Backtest
from nightrate.models.evaluation.bias import LARGE_PRICE_BIAS, against_paid
from nightrate.models.evaluation.going_rate import FOLLOWING_DAYS
from nightrate.models.evaluation.sale_chance import skill
from nightrate.models.evaluation.uncertainty import Interval

FEWEST_BOOKING_DAYS = 8


class Verdict(NamedTuple):
    tone: str  # a class of the page: good, info, warn or bad
    headline: str
    reasons: list[str]


def verdict(result: Backtest) -> Verdict:
    """Sum up a backtest in a headline and its reasons."""
    gain, scores = skill(result.open_nights), result.overall
    enough = result.sales["booked"].nunique() >= FEWEST_BOOKING_DAYS
    reasons = [_on_prices(result, enough), _on_chances(result, gain)]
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


def _on_prices(result: Backtest, enough: bool) -> str:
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


def _on_chances(result: Backtest, gain: Interval | None) -> str:
    if result.open_nights.empty:
        return "No open night is over yet, so the chance of a sale cannot be judged."
    if result.open_nights["chance"].isna().all():
        return "This agent gives no chance of a sale."
    scores = result.overall
    words = f"It expected {scores['sale_forecast']:.0%} of open nights to sell, and {scores['sale_rate']:.0%} did."
    return words + (f" Its chance of a sale scored {against_own_record(gain)}." if gain else "")
