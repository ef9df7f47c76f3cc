"""The offline measures of Ye et al., "Customized Regression Model for Airbnb Dynamic Pricing" (KDD 2018)."""

import numpy as np
import pandas as pd


def suggestion_measures(sold: pd.DataFrame, unsold: pd.DataFrame) -> dict[str, float]:
    """A measure with no nights to count is NaN.

    `sold` has a row per unit and night, with `price` (the suggestion), `rate` (paid) and `asked` (the calendar's
    price, or NaN). `unsold` has a row per night, with `price`, `asked` and the `units` left.

    The precisions count only nights with a calendar price, sold or not. A sold night always has a price, so counting
    all of them against some of the unsold would flatter every increase.
    """
    unsold = unsold[unsold["asked"].notna()]
    lowered = unsold["price"] < unsold["asked"]
    unsold_down, unsold_up = unsold["units"][lowered].sum(), unsold["units"][~lowered].sum()
    raised, listed = sold["price"] >= sold["rate"], sold["asked"].notna()
    sold_down, sold_up = (~raised & listed).sum(), (raised & listed).sum()
    return {
        "price_decrease_recall": _share(unsold_down, unsold_up),
        "price_decrease_precision": _share(unsold_down, sold_down) if len(unsold) else np.nan,
        "price_increase_recall": _share(raised.sum(), (~raised).sum()),
        "price_increase_precision": _share(sold_up, unsold_up) if len(unsold) else np.nan,
        "booking_regret": float((1 - sold["price"] / sold["rate"]).clip(lower=0).median()),
    }


def _share(part: float, rest: float) -> float:
    return float(part / (part + rest)) if part + rest else np.nan
