"""Which stored multipliers still hold."""

import numpy as np
import pandas as pd

from nightrate.models.anchors.comparison import Comparison

HOST = "host"  # the source of a row that only records the host's own anchor
SHARED_MEMBERS = 0.5  # a set that keeps this share of its members is the same set


def input_digest(question: str, footing: set[str]) -> str:
    """What the multiplier was judged from, and what it was measured against."""
    return f"{question}:{' '.join(sorted(footing))}"


def standing(anchors: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    """A row per property: its latest stored one, or an empty row if that was set on another footing."""
    latest = anchors.sort_values("set_on").drop_duplicates("property_id", keep="last")
    rows = comparison.portfolio.properties[["property_id"]].merge(latest, how="left")
    same = np.array(list(map(_same_footing, rows["input_digest"].fillna(""), comparison.footings())))
    return rows[same & (rows["source"] != HOST)].reindex(rows.index).assign(property_id=rows["property_id"])


def _same_footing(digest: str, now: set[str]) -> bool:
    then = set(digest.partition(":")[2].split())
    return not then or len(then & now) >= SHARED_MEMBERS * max(len(then), len(now))
