"""Preview what a change of the settings or the properties does to the prices, save it, and take it back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import pandas as pd
import sqlalchemy as sa
from fastapi import APIRouter, Query, Response
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from nightrate.infra.database.inputs.stored import inputs_of, inputs_version
from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.setup.editing.changes import drafted, find_change
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import BoldnessEdit, CompSetEdit, EventEdit, PricingEdit, RuleEdit
from nightrate.models.approval.offers import NIGHT
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.core.findings import Effect
from nightrate.models.core.tables import PROPERTIES
from nightrate.models.core.wording import count
from nightrate.models.pricing import pipeline
from nightrate.models.rules.checks import rule_findings
from nightrate.models.rules.coverage import NO_RULE
from nightrate.review.access import Posted, local_path
from nightrate.review.charts import NightChart, night_chart
from nightrate.review.setup.runs import replayed_morning, start_run
from nightrate.review.setup.wording import lines_of
from nightrate.review.visit import Visit, text_in

router = APIRouter()

_EDITS = TypeAdapter(list[PricingEdit])
MOST_PROPERTIES = 40
_MOST_KEPT = 6


def previewed(
    visit: Visit, edits: Sequence[PricingEdit], back: str, form: FormData | None = None, doubts: Sequence[str] = ()
) -> Response:
    """Show what the edits would do to the prices. `form` is what the person typed, so that they can go back to it."""
    before, after = visit.draft, drafted(visit.settings.home, visit.inbox, edits)
    outlook = _price_both(visit, before, after, edits) if last_batch_id(visit.engine) else None
    return visit.render(
        "setup/preview.html",
        lines=lines_of(edits),
        notes=[*doubts, *after.notes],
        preview=outlook,
        as_of=visit.today,
        edits=_EDITS.dump_json(list(edits), by_alias=True).decode(),
        typed=[(name, value) for name, value in form.multi_items() if name != "action"] if form else None,
        can_reprice=outlook is not None and visit.inbox is not None,
        back=back,
    )


@router.post("/settings/save")
def save_previewed(visit: Visit, form: Posted) -> Response:
    """Save the edits that a preview showed, and start a run if the person asked for one."""
    visit.state.back = local_path(text_in(form, "next") or "/settings")
    try:
        edits = _EDITS.validate_json(text_in(form, "edits"))
    except ValidationError:
        edits = []
    if not edits:
        raise UsageError("The page sent a change that cannot be read, so nothing was saved. Make it again.")
    visit.save(edits)
    if text_in(form, "action") == "reprice":
        start_run(visit, replayed_morning(visit))
        return visit.redirect("/runs")
    return visit.redirect()


@router.get("/change")
def one_change(visit: Visit, change_id: int = Query(alias="id", ge=1, lt=2**31)) -> Response:
    """Show a recorded change of the settings or the inbox, with its values before and after."""
    change = find_change(visit.engine, change_id)
    return visit.render("setup/change.html", change=change, lines=lines_of(change.edits))


@router.post("/change/undo")
def take_back(visit: Visit, form: Posted, change_id: int = Query(alias="id", ge=1, lt=2**31)) -> Response:
    """Undo a recorded change by saving its inverse."""
    visit.state.back = f"/change?id={change_id}"
    change = find_change(visit.engine, change_id)
    if not change.edits:
        raise UsageError("This change was recorded without its details, so it has to be taken back in its file.")
    again = change.summary.removeprefix("Took back: ")
    visit.save(change.inverse, f"Took back: {again}" if again == change.summary else again, undoes=change_id)
    if change.edits[-1].kind == "account":
        return visit.redirect("/connections")
    is_of_prices = change.edits[0].kind in ("rule", "boldness", "comp_set", "event", "properties")
    return visit.redirect("/settings" if is_of_prices else "/files")


class Side(NamedTuple):
    """The portfolio and its settings, before or after a change."""

    properties: pd.DataFrame
    config: PricingConfig


@dataclass(frozen=True)
class PricePreview:
    warnings: list[str]
    priced: int = 0  # properties
    sampled: bool = False
    nights: int = 0
    up: int = 0
    down: int = 0
    stays: int = 0  # nights with another minimum stay
    approving: tuple[int, int] = (0, 0)  # nights under auto-approval, before and after
    rows: list[dict[str, Any]] = field(default_factory=list)  # the properties that change, the most changed first
    chart: NightChart | None = None  # of the first


_Result = TypeVar("_Result")
_kept: dict[tuple, Any] = {}
_lock = Lock()  # one at a time, so that the other pages stay quick


def _price_both(
    visit: Visit, standing: SettingsDraft, edited: SettingsDraft, edits: Sequence[PricingEdit]
) -> PricePreview:
    """Price up to MOST_PROPERTIES properties' stored inputs before and after the edits, and sum up the differences."""
    before, after = (Side(visit.portfolio(draft), draft.settings.config) for draft in (standing, edited))
    morning, ids, max_jump = pd.Timestamp(visit.today).as_unit("us"), _sample(after, edits), edited.settings.max_jump
    known, found = (
        [finding.message for finding in rule_findings(config.rules, properties, morning, config.horizon)]
        for properties, config in (before, after)
    )
    # A rule's number changes when an earlier one is removed.
    earlier = {message.partition("(")[2] for message in known}
    warnings = [message for message in found if message.partition("(")[2] not in earlier]
    try:
        (old, held_before), (new, held_after) = (_priced(visit.engine, morning, side, ids) for side in (before, after))
    except DataError as error:
        return PricePreview([*warnings, f"No preview can be made. {error}"])
    warnings += [message for message in held_after if message not in held_before]
    both = old.merge(new, on=NIGHT, suffixes=("_before", ""))
    ratio = both["price"] / both["price_before"]
    if jumps := int((~ratio.between(1 / max_jump, max_jump)).sum()):
        warnings.append(
            f"{count(jumps, 'price')} would move by a factor of more than {max_jump:g}. A run holds a property back "
            "if a price is that far from the approved one, unless you raise max_jump."
        )
    both = both.assign(moved=ratio != 1, restayed=both["min_stay"] != both["min_stay_before"])
    rows, chart = _by_property(both, after.properties), None
    if rows and rows[0]["moved"]:
        own = both[both["property_id"] == rows[0]["property_id"]]
        series = {"before": own["price_before"].to_numpy(), "after": own["price"].to_numpy()}
        chart = night_chart(own["stay_date"].iloc[0].date(), series)
    approving = (both[["approving_rule_before", "approving_rule"]] != NO_RULE).sum()
    return PricePreview(
        warnings,
        priced=both["property_id"].nunique(),
        sampled=len(ids) < len(after.properties),
        nights=len(both),
        up=int((ratio > 1).sum()),
        down=int((ratio < 1).sum()),
        stays=int(both["restayed"].sum()),
        approving=tuple(approving.tolist()),
        rows=rows,
        chart=chart,
    )


def _sample(side: Side, edits: Sequence[PricingEdit]) -> list[str]:
    """Choose the properties to price for a preview of the edits, those affected first.

    Next come those that they must stay above, then the others in their clusters, and then the rest.
    """
    ids, clusters = side.properties["property_id"], side.properties["cluster_id"]
    touched = pd.Series(False, index=ids.index)
    for edit in edits:
        if isinstance(edit, RuleEdit):
            for rule in filter(None, (edit.before, edit.after)):
                touched |= pd.Series(map(rule.covers_property, ids, clusters, side.properties["tags"]), ids.index, bool)
        elif isinstance(edit, BoldnessEdit):
            touched[:] = True
        elif isinstance(edit, CompSetEdit):
            touched |= ids.isin([edit.member.rpartition(":")[0]] if ":" in edit.member else ids)
        elif isinstance(edit, EventEdit):
            touched |= clusters.isin([edit.member.rpartition(":")[0]] if ":" in edit.member else clusters)
        else:  # of some properties' cells
            touched |= ids.isin(list(edit.after))
    first = ids[clusters[touched].sort_values(kind="stable").index[:MOST_PROPERTIES]].tolist()
    lower = [name for rule in side.config.rules if {*(rule.properties or ())} & {*first} for name in rule.above or ()]
    ranked = dict.fromkeys([*first, *ids[ids.isin(lower)], *ids[clusters.isin(clusters[touched])], *ids])
    return list(ranked)[:MOST_PROPERTIES]


def _priced(engine: sa.Engine, as_of: pd.Timestamp, side: Side, ids: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Price these properties' stored inputs under one side's settings. Also return why any are held back."""
    # Great Expectations takes seconds to import, and no other page has a use for it.
    from nightrate.expectations.inputs import check_inputs

    chosen = side.properties[side.properties["property_id"].isin(ids)][PROPERTIES.names].sort_values("property_id")
    inputs = (inputs_version(engine), last_seen(engine), as_of, chosen.to_csv(index=False))
    with _lock:
        checked = _remembered(inputs, lambda: check_inputs(inputs_of(engine, chosen), as_of))
        key, columns = (*inputs, side.config.model_dump_json()), [*NIGHT, "price", "min_stay", "approving_rule"]
        prices = _remembered(key, lambda: pipeline.recommend(checked.tables, as_of, side.config)[columns])
    return prices, [finding.message for finding in checked.findings if finding.effect is Effect.HELD_BACK]


def _remembered(key: tuple, work: Callable[[], _Result]) -> _Result:
    """Return the cached result for `key`, or call `work`. A few are kept, since a person tries several values."""
    _kept[key] = _kept.pop(key) if key in _kept else work()
    if len(_kept) > _MOST_KEPT:
        del _kept[next(iter(_kept))]
    return _kept[key]


def _by_property(both: pd.DataFrame, properties: pd.DataFrame) -> list[dict[str, Any]]:
    """Count each property's nights with a changed price or minimum stay, with mean prices before and after.

    The most changed property comes first.
    """
    changed = both[both["moved"] | both["restayed"]]
    moved = {name: changed[name].where(changed["moved"]) for name in ("price_before", "price")}
    rows = (
        changed.assign(**moved)
        .groupby("property_id", as_index=False)
        .agg(
            moved=("moved", "sum"),
            restayed=("restayed", "sum"),
            first=("stay_date", "min"),
            last=("stay_date", "max"),
            before=("price_before", "mean"),
            after=("price", "mean"),
        )
        .merge(properties[["property_id", "label", "currency"]])
    )
    return rows.sort_values(["moved", "restayed"], ascending=False, kind="stable").to_dict("records")
