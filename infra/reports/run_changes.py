"""Explains what changed between two calibration runs: the inputs, the prices and the factors behind them."""

import numpy as np
import pandas as pd

from nightrate.infra.registry.runs import Recorded
from nightrate.infra.registry.tracking import INPUTS_FILE, RESTATED_FILE
from nightrate.infra.reports.page import Section
from nightrate.models.approval.offers import NIGHT
from nightrate.models.evaluation.champion import LARGE_MOVE
from nightrate.models.evaluation.restatement import in_words

MOST_PROPERTIES = 10
_PARTS = {"market_rate": "Market rate", "anchor": "Anchor", "day_signal": "Day signal", "arm": "Arm"}
_REST = "Rules and bounds"


def input_changes(first: Recorded, last: Recorded) -> list[Section]:
    """Tabulate the input tables that differ between two calibration runs, with a note on changed past rows."""
    before, after = (run.table(INPUTS_FILE) for run in (first, last))
    if before is None or after is None:
        return []
    both = before.merge(after, on="table", suffixes=("", "_after")).query("digest != digest_after")
    notes = [
        f"Against the champion of its day, run {run.short_id} had other past rows in {in_words(restated)}."
        for run in (first, last)
        if (restated := run.table(RESTATED_FILE)) is not None
    ]
    note = " ".join(notes) or "Neither run found past rows that had changed enough to move prices."
    rows = [
        [table, f"{int(old):,}", f"{int(new):,}"]
        for table, old, new in both[["table", "rows", "rows_after"]].to_numpy()
    ]
    return [Section("Inputs that differ", note, ["Table", "Rows before", "Rows after"], rows)] if rows else []


def price_changes(first: Recorded, last: Recorded) -> list[Section]:
    """Break the change in price down by factor, overall and for the properties that moved most."""
    title = f"Prices, from run {first.short_id} to run {last.short_id}"
    before, after = (run.prices() for run in (first, last))
    if before is None or after is None:
        return [Section(title, "One of these runs no longer has its prices.")]
    if (changes := log_changes(before, after)).empty:
        return [Section(title, "These runs have no open night in common.")]
    size, shown = changes["Price"].abs(), ["Price", *_PARTS.values(), _REST]
    largest = size.groupby(level=0).mean().nlargest(MOST_PROPERTIES)

    def row(name: str, own: pd.DataFrame) -> list[str]:
        """Format a table row: the share of these nights whose price moved much, and each factor's mean change."""
        means = (f"{np.expm1(own[part].mean()):+.1%}".replace("-0.0%", "+0.0%") for part in shown)
        return [name, f"{(own['Price'].abs() > LARGE_MOVE).mean():.0%}", *means]

    note = f"Of {len(changes):,} open nights in common, {(size > LARGE_MOVE).sum():,} moved by over {LARGE_MOVE:.0%}."
    if size.any():
        leading = changes[shown[1:]].mul(np.sign(changes["Price"]), axis=0).sum().idxmax()
        note += f" Most of the movement is in the {str(leading).lower()}. The parts multiply to the change in price."
    rows = [row("All", changes), *(row(str(name), changes.loc[[name]]) for name in largest.index[largest > 0])]
    return [Section(title, note, ["Property", "Nights moved", *shown], rows)]


def log_changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return the log change in the price and its factors, for each night open in both runs, indexed by property."""
    both = before[before["available"]].merge(
        after[after["available"]], on=[*NIGHT, "currency"], suffixes=("", "_after")
    )
    both = both.set_index("property_id")
    labels = {"price": "Price", **_PARTS}
    changes = pd.DataFrame({label: np.log(both[f"{name}_after"] / both[name]) for name, label in labels.items()})
    return changes.assign(**{_REST: changes["Price"] - changes[list(_PARTS.values())].sum(axis=1)})
