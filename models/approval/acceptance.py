"""Measure how often people approve recommendations: by lead time, by size of change, and over time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

ANSWERS = ["approved", "rejected", "overridden"]
LEAD_BANDS = {"0 to 7 days": 7, "8 to 30 days": 30, "31 to 90 days": 90, "Over 90 days": np.inf}
# Each band but the last ends at the given change from the price then in force.
CHANGE_BANDS = {
    "Down over 15%": -0.15 - 1e-9,
    "Down 5% to 15%": -0.05 - 1e-9,
    "Within 5%": 0.05 + 1e-9,
    "Up 5% to 15%": 0.15 + 1e-9,
    "Up over 15%": np.inf,
}
NO_EARLIER_PRICE = "No earlier price"

_RECENT, _EARLIER = 5, 60  # batches
FEWEST_BATCHES = 2 * _RECENT  # that can show a shift
_SMALLEST_SHIFT = 0.15
_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class AcceptanceRates:
    """Approval rates. Each table has `band`, `decided`, `approved`, `rejected`, `overridden` and `acceptance`."""

    by_lead: pd.DataFrame
    by_change: pd.DataFrame
    shift: str | None


def describe_gate(tallies: pd.DataFrame) -> AcceptanceRates:
    """Work out the approval rates. `tallies` counts `nights` by `action`, `lead`, `change` and `batch_id`."""
    return AcceptanceRates(
        by_lead=_acceptance(tallies, "lead", list(LEAD_BANDS)),
        by_change=_acceptance(tallies, "change", [*CHANGE_BANDS, NO_EARLIER_PRICE]),
        shift=find_shift(_acceptance(tallies, "batch_id", sorted(set(tallies["batch_id"])))["acceptance"].to_numpy()),
    )


def find_shift(shares: np.ndarray) -> str | None:
    """Return a warning if recent batches' approval rates differ clearly from earlier ones, or else None.

    A batch is one observation, however many nights it holds: one click can decide thousands of them.
    """
    recent, earlier = shares[-_RECENT:], shares[-_RECENT - _EARLIER : -_RECENT]
    if len(shares) < FEWEST_BATCHES or abs(recent.mean() - earlier.mean()) < _SMALLEST_SHIFT:
        return None

    from scipy.stats import mannwhitneyu  # slow to import, and seldom needed

    # Ties narrow the test's variance, so that two odd days after many equal ones would pass it alone.
    typical_shift = abs(np.median(recent) - np.median(earlier))
    if typical_shift < _SMALLEST_SHIFT or mannwhitneyu(recent, earlier).pvalue >= _SIGNIFICANCE:
        return None
    return (
        f"Approvals have shifted: {recent.mean():.0%} of prices were approved in the last {len(recent)} batches, "
        f"against {earlier.mean():.0%} in the {len(earlier)} before. "
        "Learning from earlier decisions assumes that the approver behaves the same throughout."
    )


def _acceptance(tallies: pd.DataFrame, by: str, bands: list) -> pd.DataFrame:
    """Count nights approved, rejected and overridden in each band of the column `by`, with the share approved."""
    counts = tallies.groupby([by, "action"])["nights"].sum().unstack(fill_value=0)
    counts = counts.reindex(index=bands, columns=ANSWERS, fill_value=0).astype("int64").clip(lower=0)
    table = counts.assign(decided=counts.sum(axis=1)).rename_axis(index="band", columns=None)
    table = table[table["decided"] > 0]
    return table.assign(acceptance=table["approved"] / table["decided"]).reset_index()
