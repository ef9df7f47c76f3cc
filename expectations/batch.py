"""Checks an outgoing batch. A property that fails gets no new prices, and neither does an outlying night."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.expectations.inputs import Checked, InputsRefused
from nightrate.expectations.inspection import Inspection, about_properties, about_property, fill_in
from nightrate.expectations.kinds import KINDS
from nightrate.expectations.own import OwnSuite, check_own_suite
from nightrate.expectations.prices import BatchCalendar, price_problems
from nightrate.expectations.suite import RowCheck, between, empty
from nightrate.models.core import wording
from nightrate.models.core.days import to_days
from nightrate.models.core.findings import PRICES, Check, Effect, Finding, held_back, worst_first
from nightrate.models.core.tables import PRICE_COLUMNS

_FACTORS = ("market_rate", "anchor", "day_signal", "arm", "price")
_MISCOUNTED = between("batch_nights", "wrong", "the night of {stay_date} has {found} prices instead of {due}", high=0)
_RULES = (
    between("batch_not_positive", "unusable", "{factor} on {stay_date} is {value}", high=0),
    between("batch_out_of_bounds", "outside", "price on {stay_date} is {price}, outside {low} to {high}", high=1),
    between("batch_currency", "foreign", "currency on {stay_date} is {currency}, not {own_currency}", high=0),
)


class Audit(NamedTuple):
    prices: pd.DataFrame  # those that may be offered
    findings: list[Finding]
    checks: list[Check]
    flagged: pd.DataFrame  # the inputs' flagged rows, and the batch's


class EarlierBatch(NamedTuple):
    """The prices in force and the last run's bounds, which a new batch is compared with."""

    in_force: pd.DataFrame
    bounds: pd.DataFrame  # property_id, currency, min_price and max_price
    max_jump: float


def audit_batch(
    prices: pd.DataFrame,
    checked: Checked,
    *,
    as_of: pd.Timestamp,
    horizon: int,
    last_run: EarlierBatch | None = None,
    zone_lag: pd.Series | None = None,
    own_suite: OwnSuite | None = None,
) -> Audit:
    """Check that a batch is complete, within its bounds and plausible, and return the prices that may be offered.

    Raises `InputsRefused` if no price is left, or a critical expectation of the user's own fails.
    `zone_lag` has, by id, the days by which a property's own date trails `as_of`.
    """
    properties, inspection = checked.tables["properties"], Inspection()
    # Ids that only the batch has get a place too, with no night expected of them.
    ids = pd.Index(properties["property_id"]).union(pd.Index(prices["property_id"].dropna().unique())).sort_values()
    listed = properties.set_index("property_id").reindex(ids).assign(expected=ids.isin(properties["property_id"]))
    trailing = np.zeros(len(ids), int) if zone_lag is None else zone_lag.reindex(ids, fill_value=0).to_numpy()
    listed["today"] = as_of - pd.to_timedelta(trailing, "D")
    prop, night = _positions(prices, listed)
    if (prop < 0).any():
        raise ValueError("The batch has a price without a property_id.")
    due = (night >= 0) & (night < horizon) & listed["expected"].to_numpy()[prop]
    slot = np.where(due, prop * horizon + night, -1)
    inspection.general += _malformed_findings(inspection, prices, listed, prop, slot, horizon)

    offered = np.zeros(len(prices), bool)
    if (sound := ~ids.isin(held_back(inspection.general))).any():
        row_of = np.zeros(len(ids) * horizon + 1, np.int64)
        row_of[slot] = np.arange(len(prices))
        row_of = row_of[:-1].reshape(-1, horizon)[sound]
        calendar = _calendar(prices, row_of, listed[sound], checked.levels, last_run)
        bounds, max_jump = (last_run.bounds, last_run.max_jump) if last_run else (None, np.inf)
        found, outlying = price_problems(calendar, checked.tables, as_of, bounds, max_jump)
        held = _report_problems(inspection, found, calendar.levels)
        offered[row_of[~outlying & ~held[:, None]]] = True
    passed = prices if offered.all() else prices[offered]
    if passed.empty:
        causes = " ".join(finding.message for finding in worst_first(inspection.general)[:3])
        message = f"Every property is held back. {causes}"
        inspection.general.append(Finding("all_held_back", Effect.REFUSED, message, PRICES))
    elif own_suite:
        check_own_suite(inspection, own_suite, passed[list(PRICE_COLUMNS)])
    findings = worst_first(inspection.general)
    flagged = pd.concat([checked.flagged, inspection.flagged()], ignore_index=True)
    if any(finding.effect is Effect.REFUSED for finding in findings):
        raise InputsRefused(findings, flagged, inspection.checks)
    return Audit(passed, findings, inspection.checks, flagged)


def _calendar(
    prices: pd.DataFrame, row_of: np.ndarray, listed: pd.DataFrame, levels: pd.DataFrame, last_run: EarlierBatch | None
) -> BatchCalendar:
    """Arrange new prices' factors and the prices in force as properties × nights. `row_of` indexes `prices`."""
    horizon = row_of.shape[1]
    compared, its_rule_effect = np.broadcast_to(np.nan, row_of.shape), np.broadcast_to(1.0, row_of.shape)
    if last_run and len(last_run.in_force):
        in_force = last_run.in_force
        (prop, night), price = _positions(in_force, listed), in_force["price"].to_numpy(float)
        comparable = (
            (prop >= 0)
            & (night >= 0)
            & (night < horizon)
            & (in_force["status"] != "overridden").to_numpy()
            & ~_currency_differs_from_property(in_force, listed, prop)
            & (price >= listed["min_price"].to_numpy(float)[prop])
            & (price <= listed["max_price"].to_numpy(float)[prop])
        )
        cells = prop[comparable], night[comparable]
        compared, its_rule_effect = compared.copy(), its_rule_effect.copy()
        compared[cells], its_rule_effect[cells] = price[comparable], _rule_effect(in_force)[comparable]
    return BatchCalendar(
        levels=levels.set_index("property_id").reindex(listed.index).rename_axis("property_id").reset_index(),
        night=to_days(listed["today"])[:, None] + np.arange(horizon),
        **{factor: prices[factor].to_numpy(float)[row_of] for factor in _FACTORS},
        rule_effect=_rule_effect(prices)[row_of],
        in_force=compared,
        in_force_rule_effect=its_rule_effect,
    )


def _report_problems(inspection: Inspection, found: pd.DataFrame, levels: pd.DataFrame) -> np.ndarray:
    """Report the messages of `price_problems`, and flag the properties held back. Each of those gets one cause only."""
    held = pd.Series(False, index=found.index)
    for code in sorted(found, key=lambda code: KINDS[code].effect is not Effect.HELD_BACK):
        found[code] = found[code].mask(held)
        if KINDS[code].effect is Effect.HELD_BACK:
            held |= found[code].notna()
    rules = [empty(code, code, f"for {{property_id}}, {{{code}}}") for code in found]
    for rule, verdict in zip(rules, inspection.evaluate(PRICES, found, rules), strict=True):
        rows = levels.join(found).loc[verdict.failing]
        if KINDS[rule.code].effect is Effect.HELD_BACK:
            details = zip(rows["property_id"], rows[rule.code], strict=True)
            inspection.general += [about_property(rule.code, PRICES, name, 1, detail) for name, detail in details]
        elif len(rows):
            inspection.general.append(about_properties(rule.code, PRICES, rows["property_id"], rows[rule.code].iloc[0]))
            inspection.list_rows(PRICES, rows, rule, cells_of="properties")
    return held.to_numpy()


def _malformed_findings(
    inspection: Inspection, prices: pd.DataFrame, listed: pd.DataFrame, prop: np.ndarray, slot: np.ndarray, horizon: int
) -> list[Finding]:
    """Return a finding for each property with missing, unusable or out-of-bounds prices, naming its worst night."""
    price = prices["price"].to_numpy(float)
    low, high = (listed[bound].to_numpy(float)[prop] for bound in ("min_price", "max_price"))
    unusable = np.zeros(len(prices), dtype=np.int8)
    for number, factor in enumerate(_FACTORS, start=1):
        values = prices[factor].to_numpy(float)
        unusable[~(np.isfinite(values) & (values > 0))] = number
    sound = np.where(np.isfinite(price) & (price > 0), price, np.nan)
    measures = {
        "unusable": unusable,
        "outside": np.fmax(sound / high, low / sound).round(9),
        "foreign": _currency_differs_from_property(prices, listed, prop) & listed["expected"].to_numpy()[prop],
    }
    nights = prices.reset_index(drop=True).assign(low=low, high=high)
    wrong = _miscounted_nights(nights, slot, listed, horizon)
    worst = pd.DataFrame(measures).groupby(prop).max().astype(float).reindex(range(len(listed)))
    worst["wrong"] = wrong["property_id"].value_counts().reindex(listed.index, fill_value=0).to_numpy()

    counting, *verdicts = inspection.evaluate(PRICES, worst, [_MISCOUNTED, *_RULES])
    findings = [] if counting.passed else _hold_back_findings(_MISCOUNTED, wrong.assign(measure=1), listed)
    for rule, verdict in zip(_RULES, verdicts, strict=True):
        if not verdict.passed:
            measure = measures[rule.column]
            failing = np.isin(prop, verdict.failing) & (measure > rule.arguments["max_value"])
            findings += _hold_back_findings(rule, nights[failing].assign(measure=measure[failing]), listed)
    return findings


def _rule_effect(rows: pd.DataFrame) -> np.ndarray:
    """Return the factor by which rules changed each row's price, or 1 where that is unknown."""
    return rows.reindex(columns=["rule_effect"])["rule_effect"].fillna(1).to_numpy(float)


def _positions(rows: pd.DataFrame, listed: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's property index and days from that property's today. Both are negative where unknown."""
    codes, names = pd.factorize(rows["property_id"])
    prop = np.append(listed.index.get_indexer(names), -1)[codes]
    today = np.append(listed["today"].to_numpy("datetime64[D]"), np.datetime64("NaT"))[prop]
    night = pd.to_datetime(rows["stay_date"], cache=False).to_numpy("datetime64[D]") - today
    return prop, np.where(np.isnat(night), -1, night.astype(np.int64))


def _currency_differs_from_property(rows: pd.DataFrame, listed: pd.DataFrame, prop: np.ndarray) -> np.ndarray:
    """Flag the rows whose currency is empty or not their property's. `prop` is each row's position in `listed`."""
    codes, names = pd.factorize(rows["currency"])
    return (codes < 0) | (codes != names.get_indexer(listed["currency"])[prop])


def _miscounted_nights(nights: pd.DataFrame, slot: np.ndarray, listed: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Return the nights that have more or fewer prices than they should."""
    ids = listed.index
    counts = np.bincount(slot[slot >= 0], minlength=len(ids) * horizon).reshape(len(ids), horizon)
    prop, night = np.nonzero((counts != 1) & listed["expected"].to_numpy()[:, None])
    stay_date = listed["today"].to_numpy()[prop] + pd.to_timedelta(night, "D")
    inside = pd.DataFrame({"property_id": ids[prop], "stay_date": stay_date, "found": counts[prop, night], "due": 1})
    outside = nights[slot < 0].groupby(["property_id", "stay_date"], dropna=False).size().reset_index(name="found")
    return pd.concat([inside, outside.assign(due=0)], ignore_index=True)


def _hold_back_findings(rule: RowCheck, failing: pd.DataFrame, listed: pd.DataFrame) -> list[Finding]:
    """Hold back each property with `failing` nights, in a finding that quotes the night with the highest `measure`."""
    by_property = failing.groupby("property_id")["measure"]
    worst = failing.assign(count=by_property.transform("size"))[failing["measure"] == by_property.transform("max")]
    worst = worst.sort_values("stay_date").drop_duplicates("property_id")
    worst = worst.assign(own_currency=listed["currency"].reindex(worst["property_id"]).to_numpy())
    if rule.column == "unusable":
        which = worst["measure"].to_numpy(int) - 1
        values = worst[list(_FACTORS)].to_numpy(float)[np.arange(len(worst)), which]
        worst = worst.assign(factor=np.array(_FACTORS)[which], value=values)
    return [
        about_property(rule.code, PRICES, prop, count, f"{detail} ({wording.count(count, 'night')} in all)")
        for prop, count, detail in zip(worst["property_id"], worst["count"], fill_in(rule.reason, worst), strict=True)
    ]
