"""Checks the table `properties`."""

from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from nightrate.expectations import cells
from nightrate.expectations.inspection import Inspection, fill_in
from nightrate.expectations.suite import between, empty, holds, matches, positive
from nightrate.models.core import wording
from nightrate.models.core.tables import no_text
from nightrate.models.history.public_holidays import country_code

_HOLD_BACK = (
    positive("bad_bound", "worst_bound", "{bounds}"),
    between("inverted_bounds", "spread", "min_price is {min_price}, above max_price {max_price}", low=0),
    holds("bad_rooms", "whole_rooms", "rooms is {rooms}"),
    empty("empty_cluster", "no_cluster", "cluster_id is empty"),
    matches("bad_currency", "currency_code", "currency is {currency}", "^[A-Z]{3}$"),
    empty("bad_part_of", "bad_link", "part_of is '{part_of}', {bad_link}"),
    empty("pin_without_base", "unpinned", "pin_base_price is true, but base_price is {base_price}"),
)
_PLAUSIBLE = empty("implausible_value", "implausible", "{implausible} for {property_id}")
_timezone_names = cache(available_timezones)


def check_properties(inspection: Inspection, rows: pd.DataFrame) -> pd.DataFrame:
    """Check the properties, and return all that have an id, held back or not, with implausible details blanked."""
    missing = cells.first_missing(rows, ["property_id"])
    rows = inspection.keep_passing("properties", rows.assign(missing=missing), [cells.FILLED])
    implausible = _implausible_cells(rows)
    unpinned = (rows["pin_base_price"] == 1) & (rows["base_price"].isna() | implausible["base_price"])
    bounds = rows[["min_price", "max_price"]]
    unusable = ~(np.isfinite(bounds) & (bounds > 0))
    essentials = rows.assign(
        worst_bound=bounds.where(np.isfinite(bounds), 0).min(axis=1),
        bounds=_described(rows, unusable),
        spread=(rows["max_price"] - rows["min_price"]).mask(unusable.any(axis=1)),
        whole_rooms=(rows["rooms"] >= 1) & (rows["rooms"] % 1 == 0),
        no_cluster=cells.first_missing(rows, ["cluster_id"]),
        currency_code=cells.currency_code(rows["currency"]).fillna(""),
        bad_link=_bad_links(rows),
        unpinned=rows["property_id"].where(unpinned),
    )
    inspection.flag("properties", essentials, _HOLD_BACK)

    noted = rows.assign(implausible=_described(rows, implausible))
    inspection.flag("properties", noted[~rows["property_id"].isin(inspection.held_back)], [_PLAUSIBLE, cells.READABLE])
    details = {column: rows[column].mask(implausible[column]) for column in implausible}
    rows = rows.assign(currency=cells.currency_code(rows["currency"]), **details)

    kept = rows[~rows["property_id"].isin(inspection.held_back)]
    counts = kept.groupby("cluster_id")["currency"].nunique().to_frame("count")
    if len(mixed := inspection.failing("properties", counts, between("mixed_currencies", "count", "", high=1))):
        currencies = " and ".join(sorted(kept.loc[kept["cluster_id"] == mixed[0], "currency"].unique()))
        detail = f"Currencies are mixed in {wording.count(len(mixed), 'cluster')}: {mixed[0]} has {currencies}"
        inspection.report("mixed_currencies", "properties", detail, int(kept["cluster_id"].isin(mixed).sum()))
    return rows


def _bad_links(rows: pd.DataFrame) -> pd.Series:
    """Say for each property whether its `part_of` names itself, an unknown property or a circle."""
    faults = no_text(rows.index)
    if rows["part_of"].isna().all():
        return faults
    whole = pd.Index(rows["property_id"]).get_indexer(rows["part_of"])
    # After as many steps up as there are properties, only those on a circle are still reached.
    reached = np.append(whole, -1)
    for _ in range(len(rows).bit_length()):
        reached = reached[reached]
    places = np.arange(len(rows))
    faults = faults.mask(np.isin(places, reached), "which is in turn a part of this one")
    faults = faults.mask(whole == places, "the property itself")
    return faults.mask(rows["part_of"].notna() & (whole < 0), "which is not in properties")


def _implausible_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """Flag the optional cells that are filled in but implausible. Shape: rows × optional columns."""
    base, anchor = rows["base_price"], rows["anchor"]
    floor, ceiling = (rows[bound].where(rows[bound] > 0) for bound in ("min_price", "max_price"))
    far_off = (cells.ratio(base, ceiling) > cells.FAR_OFF) | (cells.ratio(floor, base) > cells.FAR_OFF)
    zones = _timezone_names() if rows["timezone"].notna().any() else ()
    plausible = {
        "base_price": np.isfinite(base) & (base > 0) & ~far_off,
        "anchor": np.isfinite(anchor) & (anchor > 0),
        "rating": rows["rating"].between(0, 5),
        "bedrooms": rows["bedrooms"].between(0, np.inf, inclusive="left"),
        "accommodates": rows["accommodates"].between(1, np.inf, inclusive="left"),
        "review_count": rows["review_count"].between(0, np.inf, inclusive="left"),
        "cost_per_night": rows["cost_per_night"].between(0, np.inf, inclusive="left"),
        "cost_per_stay": np.isfinite(rows["cost_per_stay"]),  # below zero where the guest's fee exceeds the cost
        "latitude": rows["latitude"].between(-90, 90),
        "longitude": rows["longitude"].between(-180, 180),
        "timezone": rows["timezone"].isin(zones),
        "country": rows["country"].map(country_code, na_action="ignore").notna(),
    }
    return rows[list(plausible)].notna() & ~pd.DataFrame(plausible)


def _described(rows: pd.DataFrame, marked: pd.DataFrame) -> pd.Series:
    """Describe each row's marked cells, such as "rating is 96 and anchor is 0". Empty where there are none."""
    text = pd.Series("", index=rows.index, dtype="str")
    for column in marked.columns[marked.any()]:
        text = text + fill_in(f" and {column} is {{{column}}}", rows).where(marked[column], "")
    return text.str.removeprefix(" and ").where(text != "")
