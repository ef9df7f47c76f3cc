"""Prepare the revenue forecast for the pages, and preview the change suggested for a property that needs a look."""

import json
from typing import Any

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.outlook import stored_concerns
from nightrate.infra.database.views.performance import forecast
from nightrate.infra.setup.editing.edits import PropertiesEdit, RuleEdit, cells_of
from nightrate.models.business.performance import Ledger
from nightrate.models.business.ranges import totals
from nightrate.models.business.watch import HEADINGS
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.rule import Rule
from nightrate.review.rendering import engine_of, settings_of
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.workspace import draft_of, portfolio_of, property_in

router = APIRouter()


def forecast_of(request: Request, ledger: Ledger, chosen: np.ndarray, currency: str) -> dict[str, Any]:
    """Sum the stored forecast over the chosen properties, and add their recent pickup."""
    ids, stored = ledger.properties["property_id"][chosen], forecast(engine_of(request))
    rows = stored[stored["property_id"].isin(ids) & (stored["currency"] == currency)]
    # Last year and the budget are compared only with the properties that have one.
    alike = {f"beside_{name}": rows["revenue"].where(rows[name].notna()) for name in ("last_year", "budget")}
    months = totals(rows).join(pd.DataFrame(alike).groupby(rows["month"]).sum(min_count=1), on="month")
    return {
        "months": records(months),
        "year": months.drop(columns=["currency", "month"]).sum(),
        "in_part": any((months[name] < months["revenue"] - 0.5).any() for name in alike),
        "as_of": rows["as_of"].max(),
        "left_out": len(ids) - rows["property_id"].nunique(),
        "pickup": ledger.pickup(chosen),
    }


def needing_a_look(request: Request, names: dict[str, str]) -> list[dict[str, Any]]:
    """List the stored warnings about the properties in `names`, with those whose suggested rule is saved last."""
    rules = settings_of(request).rules
    found = [
        one
        | {"name": names[one["property_id"]], "heading": HEADINGS[one["kind"]], "done": _suggested_rule(one) in rules}
        for one in stored_concerns(engine_of(request))
        if one["property_id"] in names
    ]
    return sorted(found, key=lambda one: one["done"])


@router.get("/look")
def preview_suggestion(request: Request, property_id: str = Query("", alias="id")) -> Response:
    """Preview the change that is suggested for a property. Nothing is saved until the preview's form is sent."""
    request.state.back = "/"
    concern = next((one for one in stored_concerns(engine_of(request)) if one["property_id"] == property_id), None)
    if concern is None:
        raise Stale("The last run found nothing about this property that needs a look.")
    draft, notes = draft_of(request), [concern["evidence"]]
    if rule := _suggested_rule(concern):
        addition = RuleEdit(position=len(draft.settings.rules), before=None, after=rule)
        return previewed(request, [addition], "/", doubts=notes)
    row, cells = property_in(portfolio_of(request, draft), property_id), json.loads(concern["change"])["cells"]
    if not row["editable"]:
        raise UsageError(f"{property_id!r} is in no properties file of the inbox. Change it where it comes from.")
    # Both bounds go with the edit, so that it cannot cross one that was changed since the run.
    before = cells_of(row, list(dict.fromkeys(["min_price", "max_price", *cells])))
    after = before | cells
    if after == before or after["min_price"] > after["max_price"]:
        raise Stale("The property has changed since the last run. Reprice to see whether it still needs a look.")
    edit = PropertiesEdit(before={property_id: before}, after={property_id: after})
    return previewed(request, [edit], "/", doubts=notes)


def _suggested_rule(concern: dict[str, Any]) -> Rule | None:
    """Return the pricing rule that a stored warning about a property suggests, or None if it suggests none."""
    keys = json.loads(concern["change"]).get("rule")
    return Rule.model_validate(keys) if keys else None
