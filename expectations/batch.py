"""The suite for an outgoing batch. A property that fails it gets no new prices."""

import numpy as np
import pandas as pd

from nightrate.expectations.kinds import about_property, counted, reasons
from nightrate.expectations.suite import RowCheck, between, judge
from nightrate.models.core.findings import Effect, Finding, Refusal, held_back
from nightrate.models.core.quality import worst_first

_FACTORS = ("market_rate", "anchor", "day_signal", "arm", "price")


def audit_batch(
    prices: pd.DataFrame,
    properties: pd.DataFrame,
    in_force: pd.DataFrame,
    *,
    as_of: pd.Timestamp,
    horizon: int,
    max_jump: float,
    zone_lag: pd.Series | None = None,
) -> list[Finding]:
    """A hold-back for each property and cause. It names the worst night, or the first of equally bad ones.

    `behind` has, by id, the days by which a property's own date trails `as_of`.
    """
    # Ids that only the batch has get a place too, with no night expected of them.
    ids = pd.Index(properties["property_id"]).union(pd.Index(prices["property_id"].dropna().unique())).sort_values()
    listed = properties.set_index("property_id").reindex(ids)
    trailing = np.zeros(len(ids), int) if zone_lag is None else zone_lag.reindex(ids, fill_value=0).to_numpy()
    listed["today"] = as_of - pd.to_timedelta(trailing, "D")
    prop, night = _positions(prices, listed)
    if (prop < 0).any():
        raise ValueError("The batch has a price without a property_id.")
    expected = ids.isin(properties["property_id"])
    slot = np.where((night >= 0) & (night < horizon) & expected[prop], prop * horizon + night, -1)

    price = prices["price"].to_numpy(float)
    low, high = (listed[bound].to_numpy(float)[prop] for bound in ("min_price", "max_price"))
    comparable = _comparable_rows(in_force, listed, horizon)[slot]
    standing = np.append(in_force["price"].to_numpy(float), np.nan)[comparable]
    unruled_standing = standing / np.append(_rule_effect(in_force), 1)[comparable]
    unusable = np.zeros(len(prices), dtype=np.int8)
    for number, factor in enumerate(_FACTORS, start=1):
        values = prices[factor].to_numpy(float)
        unusable[~(np.isfinite(values) & (values > 0))] = number
    with np.errstate(divide="ignore", invalid="ignore"):
        sound = np.where(np.isfinite(price) & (price > 0), price, np.nan)
        measures = {
            "unusable": unusable,
            "outside": np.fmax(sound / high, low / sound).round(9),
            "foreign": _in_other_currency(prices, listed, prop) & expected[prop],
            # A jump that the host asked for, by adding or ending a rule, is no fault.
            "jump": np.fmin(_ratio(sound, standing), _ratio(sound / _rule_effect(prices), unruled_standing)),
        }

    nights = prices.reset_index(drop=True).assign(low=low, high=high, standing=standing)
    worst = pd.DataFrame(measures).groupby(prop).max().astype(float)
    rules = _rules(max_jump)
    findings = _miscounted_nights(nights, slot, listed["today"], expected, horizon)
    for rule, verdict in zip(rules, judge(worst, rules), strict=True):
        if not verdict.passed:
            measure = measures[rule.column]
            failing = np.isin(prop, verdict.failing) & (measure > rule.arguments["max_value"])
            examples = _worst_nights(nights[failing].assign(measure=measure[failing]))
            findings += _findings(rule, _with_words(examples, rule, listed))
    return worst_first(findings)


def without_failures(prices: pd.DataFrame, findings: list[Finding]) -> pd.DataFrame:
    """The prices of the properties that passed. If none did, the run is refused."""
    passed = prices[~prices["property_id"].isin(held_back(findings))]
    if passed.empty:
        causes = " ".join(finding.message for finding in findings[:3])
        raise Refusal(
            [*findings, Finding("all_held_back", Effect.REFUSED, f"Every property is held back. {causes}", "prices")]
        )
    return passed


def _rules(max_jump: float) -> list[RowCheck]:
    jump = f"price on {{stay_date}} is {{price}} against {{standing}} in force, beyond a factor of {max_jump:g}"
    return [
        between("batch_not_positive", "unusable", "{factor} on {stay_date} is {value}", high=0),
        between("batch_out_of_bounds", "outside", "price on {stay_date} is {price}, outside {low} to {high}", high=1),
        between("batch_currency", "foreign", "currency on {stay_date} is {currency}, not {own_currency}", high=0),
        between("batch_jump", "jump", jump, high=max_jump),
    ]


def _ratio(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.fmax(one / other, other / one).round(9)


def _rule_effect(rows: pd.DataFrame) -> np.ndarray:
    return rows.reindex(columns=["rule_effect"])["rule_effect"].fillna(1).to_numpy(float)


def _positions(rows: pd.DataFrame, listed: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the properties, and among its property's nights. Negative where it has none."""
    codes, names = pd.factorize(rows["property_id"])
    prop = np.append(listed.index.get_indexer(names), -1)[codes]
    today = np.append(listed["today"].to_numpy("datetime64[D]"), np.datetime64("NaT"))[prop]
    night = pd.to_datetime(rows["stay_date"], cache=False).to_numpy("datetime64[D]") - today
    return prop, np.where(np.isnat(night), -1, night.astype(np.int64))


def _in_other_currency(rows: pd.DataFrame, listed: pd.DataFrame, prop: np.ndarray) -> np.ndarray:
    codes, names = pd.factorize(rows["currency"])
    return (codes < 0) | (codes != names.get_indexer(listed["currency"])[prop])


def _comparable_rows(in_force: pd.DataFrame, listed: pd.DataFrame, horizon: int) -> np.ndarray:
    """For each slot, and last for no slot: the row in force whose price a new one should stay near, or -1."""
    standing = np.full(len(listed) * horizon + 1, -1)
    if in_force.empty or listed.empty:
        return standing
    prop, night = _positions(in_force, listed)
    price = in_force["price"].to_numpy(float)
    comparable = (
        (prop >= 0)
        & (night >= 0)
        & (night < horizon)
        & (in_force["status"] != "overridden").to_numpy()
        & ~_in_other_currency(in_force, listed, prop)
        & (price >= listed["min_price"].to_numpy(float)[prop])
        & (price <= listed["max_price"].to_numpy(float)[prop])
    )
    standing[(prop * horizon + night)[comparable]] = np.flatnonzero(comparable)
    return standing


def _miscounted_nights(
    nights: pd.DataFrame, slot: np.ndarray, today: pd.Series, expected: np.ndarray, horizon: int
) -> list[Finding]:
    ids = today.index
    counts = np.bincount(slot[slot >= 0], minlength=len(ids) * horizon).reshape(len(ids), horizon)
    prop, night = np.nonzero((counts != 1) & expected[:, None])
    stay_date = today.to_numpy()[prop] + pd.to_timedelta(night, "D")
    inside = pd.DataFrame({"property_id": ids[prop], "stay_date": stay_date, "found": counts[prop, night], "due": 1})
    outside = nights[slot < 0].groupby(["property_id", "stay_date"], dropna=False).size().reset_index(name="found")
    wrong = pd.concat([inside, outside.assign(due=0)], ignore_index=True)

    rule = between("batch_nights", "wrong", "the night of {stay_date} has {found} prices instead of {due}", high=0)
    (verdict,) = judge(wrong["property_id"].value_counts().reindex(ids, fill_value=0).to_frame("wrong"), [rule])
    return _findings(rule, _worst_nights(wrong[wrong["property_id"].isin(verdict.failing)].assign(measure=1)))


def _worst_nights(failing: pd.DataFrame) -> pd.DataFrame:
    by_property = failing.groupby("property_id")["measure"]
    worst = failing.assign(count=by_property.transform("size"))[failing["measure"] == by_property.transform("max")]
    return worst.sort_values("stay_date").drop_duplicates("property_id")


def _with_words(examples: pd.DataFrame, rule: RowCheck, listed: pd.DataFrame) -> pd.DataFrame:
    if rule.column != "unusable":
        return examples.assign(own_currency=listed["currency"].reindex(examples["property_id"]).to_numpy())
    which = examples["measure"].to_numpy(int) - 1
    values = examples[list(_FACTORS)].to_numpy(float)[np.arange(len(examples)), which]
    return examples.assign(factor=np.array(_FACTORS)[which], value=values)


def _findings(rule: RowCheck, examples: pd.DataFrame) -> list[Finding]:
    if examples.empty:
        return []
    details = reasons(rule.reason, examples)
    return [
        about_property(rule.code, "prices", prop, count, f"{detail} ({counted(count, 'night')} in all)")
        for prop, count, detail in zip(examples["property_id"], examples["count"], details, strict=True)
    ]
