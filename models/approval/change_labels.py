"""Name the reason why a price changes: of its factors, the one that has moved furthest the same way.

The largest factor would not do. A busy market that has calmed a little lowers the price, and is still busy.
"""

import json
from functools import cache
from math import log1p

import numpy as np
import pandas as pd

# For a factor that has fallen, and for one that has risen.
_WORDS = {
    "market_rate": ("Market rate is down", "Market rate is up"),
    "anchor": ("Property's level is down", "Property's level is up"),
    "signal_occupancy": ("Quieter market", "Busier market"),
    "signal_gap": ("No longer a gap", "No longer a gap"),
    "signal_urgency": ("Last minute", "Last minute"),
    "signal_inventory": ("More rooms likely to stay free", "Fewer rooms likely to stay free"),
    "arm": ("Trying a lower price", "Trying a higher price"),
    "listed": ("Listed above the going rate", "Listed below the going rate"),
    "rules": ("", ""),
    "limit": ("A limit has eased", "A limit has eased"),
}
_WITHOUT_A_MARKET = {
    "market_rate": ("Usual rate is down", "Usual rate is up"),
    "signal_occupancy": ("Quieter night expected", "Busier night expected"),
}
_NOTICEABLE = 0.005  # in log price

_PLAIN = [name for name in _WORDS if name not in ("listed", "rules", "limit")]
FACTORS = (*_PLAIN, "day_signal", "limited_price")
REASONS = ("bound_by", "demand_reason", "demand_factor", "beyond_feed")


def change_labels(new: pd.DataFrame, old: pd.DataFrame, old_price: pd.Series) -> pd.Series:
    """Label each price in `new` with the main cause of its move from `old_price`, such as "Busier market", or "".

    Both frames have the FACTORS and `adjustments`, and `old` is empty where no recommendation lies behind the price in
    force. Such a night starts from the going rate. `new` also has `price` and the REASONS.
    """
    rises = (new["price"] > old_price).to_numpy()
    way, known = np.where(rises, 1, -1), old["market_rate"].notna().to_numpy()
    now, then = _logs(new), _logs(old)
    for name in ("market_rate", "anchor"):
        then[name] = np.where(known, then[name], now[name])
    moves = {name: now[name] - then[name] for name in now}
    moves["listed"] = np.where(known, 0, now["market_rate"] + now["anchor"] - _log_or_nan(old_price))
    pushes = np.nan_to_num(np.column_stack([moves[name] * way for name in _WORDS]))
    winner = np.where(pushes.max(axis=1) > _NOTICEABLE, pushes.argmax(axis=1), len(_WORDS))
    labels = np.array([*_WORDS.values(), ("", "")], dtype=object)[winner, rises.astype(int)]
    won = {name: winner == place for place, name in enumerate(_WORDS)}

    for name, words in _WITHOUT_A_MARKET.items():
        unobserved = won[name] & (new["beyond_feed"] == 1).to_numpy()
        labels[unobserved] = np.array(words, dtype=object)[rises[unobserved].astype(int)]
    labels[won["signal_gap"] & (now["signal_gap"] * way > 0)] = "Gap night"
    # A factor's own name fits only while it pulls this way, and not when it has mostly let go.
    # Where there is an event, the reason names a holiday in the rate, and not the arm.
    event = _log_or_nan(new["demand_factor"])
    for column, chosen, pull in (
        ("demand_reason", won["market_rate"] | won["listed"], event),
        ("demand_reason", won["arm"] & np.isnan(event), now["arm"] - moves["arm"] / 2),
        ("bound_by", won["limit"], now["limit"]),
    ):
        named = chosen & (pull * way > 0) & (new[column].fillna("") != "").to_numpy()
        labels[named] = new[column][named].to_numpy()
    ours, earlier = (rows["adjustments"][won["rules"]].fillna("[]") for rows in (new, old))
    labels[won["rules"]] = list(map(cache(_rule_label), ours, earlier, way[won["rules"]]))  # few nights differ
    return pd.Series(labels, new.index, "str")


def _log_or_nan(values: pd.Series) -> np.ndarray:
    """Return the natural log of each value, or NaN where it is not above zero."""
    return np.log(values.where(values > 0).to_numpy(dtype=float))


def _logs(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the log of each factor of each night's price by name, with the effects of `rules` and a `limit`."""
    logs = {name: np.nan_to_num(_log_or_nan(rows[name])) for name in _PLAIN}
    codes, mixes = pd.factorize(rows["adjustments"])
    logs["rules"] = np.array([*(sum(_effects(mix).values()) for mix in mixes), 0.0])[codes]
    wanted = logs["market_rate"] + logs["anchor"] + _log_or_nan(rows["day_signal"]) + logs["arm"] + logs["rules"]
    return logs | {"limit": np.nan_to_num(_log_or_nan(rows["limited_price"]) - wanted)}


def _effects(adjustments: str) -> dict[str, float]:
    """Parse a night's JSON list of rule adjustments into a log price factor for each rule's label."""
    return {label: log1p(percent / 100) for label, percent in json.loads(adjustments)}


def _rule_label(new: str, old: str, way: int) -> str:
    """Name the rule whose adjustment moved most in direction `way` (±1), and say if it changed or ended."""
    now, then = _effects(new), _effects(old)
    label = max([*now, *then], key=lambda label: (now.get(label, 0) - then.get(label, 0)) * way)
    if label not in now:
        return f"{label} no longer applies"
    return f"{label} has changed" if label in then else label
