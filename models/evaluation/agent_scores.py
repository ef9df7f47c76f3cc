"""The figures in which agents differ. All of them share the baseline, so its errors cannot tell them apart."""

import numpy as np
import pandas as pd

from nightrate.models.evaluation.going_rate import rate_scores
from nightrate.models.evaluation.sale_chance import sale_scores, skill

_KEPT = ("open_nights", "sale_bias", "sale_brier", "own_record_brier", "going_rate_bias", "going_rate_error")


def agent_scores(open_nights: pd.DataFrame, sales: pd.DataFrame, prefix: str) -> dict[str, float]:
    """Return the scores of sales and going rates as MLflow metrics, without those that cannot be computed."""
    scores: dict[str, float] = {}
    for table in (sale_scores(open_nights), rate_scores(sales)):
        scores |= {name: table[name].mean() for name in _KEPT if name in table}
    if gain := skill(open_nights):
        scores |= {"sale_skill": gain.mean, "sale_skill_low": gain.low, "sale_skill_high": gain.high}
    return {f"{prefix}_{name}": float(value) for name, value in scores.items() if np.isfinite(value)}
