"""Show and read the form for one rule."""

import re
from typing import Any, NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from pydantic import ValidationError
from starlette.datastructures import FormData

from nightrate.infra.setup.editing.edits import RuleEdit
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.rule import WEEKDAYS, Rule, tags_in
from nightrate.review.access import Posted
from nightrate.review.rendering import day
from nightrate.review.setup.changes import previewed
from nightrate.review.visit import Visit, number_in, text_in

router = APIRouter()


class Kind(NamedTuple):
    heading: str
    one: str
    purpose: str
    needs: tuple[str, ...]
    shows: tuple[str, ...]  # the other fields are folded away


KINDS = {
    "season": Kind("Seasons", "a season", "The same dates in every year.", ("from", "to"), ("percent", "min_stay")),
    "event": Kind(
        "Events",
        "an event",
        "Dates that come once. An event replaces its season.",
        ("from", "to"),
        ("percent", "min_stay", "min_price"),
    ),
    "weekday": Kind(
        "Weekdays", "a weekday rule", "On top of any season or event.", ("weekdays",), ("percent", "min_stay")
    ),
    "last-minute": Kind(
        "Last-minute steps",
        "a last-minute step",
        "As a night comes near. The nearest step wins.",
        ("within_days",),
        ("percent", "min_stay"),
    ),
    "occupancy": Kind(
        "Occupancy steps",
        "an occupancy step",
        "While a property’s next nights are emptier or fuller than you like. The narrowest step wins.",
        (),
        ("occupancy_below", "occupancy_above", "occupancy_days", "percent"),
    ),
    "stay": Kind("Minimum stays", "a minimum stay", "The shortest stay that may start on a night.", ("min_stay",), ()),
    "auto": Kind(
        "Auto-approval", "auto-approval", "Small changes go in force without waiting for you.", ("auto_approve",), ()
    ),
    "cover": Kind(
        "Cover for a holiday",
        "cover",
        "While you are away, prices within your limit go in force, and so do the minimum stays that your rules set.",
        ("away_until", "auto_approve"),
        ("away_from",),
    ),
    "other": Kind(
        "Other rules",
        "another rule",
        "Gaps, far-out nights, rounding, the daily move and boldness.",
        (),
        ("percent", "gap_nights", "beyond_days", "max_move", "round_to", "ending", "boldness"),
    ),
}
LABELS = {
    "from": "First night",
    "to": "Last night",
    "weekdays": "Nights of the week",
    "within_days": "Within days",
    "beyond_days": "Beyond days",
    "gap_nights": "Gaps of up to, in nights",
    "occupancy_below": "While occupancy is below, in %",
    "occupancy_above": "While occupancy is above, in %",
    "occupancy_days": "Nights ahead to count",
    "percent": "Price change in %",
    "min_stay": "Minimum stay in nights",
    "min_price": "Minimum price",
    "max_price": "Maximum price",
    "max_move": "Largest daily move in %",
    "round_to": "Round to multiples of",
    "ending": "End prices in",
    "auto_approve": "Approve changes of up to, in %",
    "away_from": "Away from",
    "away_until": "Away until",
    "boldness": "Boldness",
}
BOLDNESS = {
    "cautious": "Starts very near your usual prices, and widens slowly as guests book.",
    "balanced": "Starts near your usual prices, and widens as guests book.",
    "bold": "Moves far from the first morning, on the model’s own assumptions.",
}
_KEY = re.compile(r"\b[a-z]+_[a-z]+\b|\b(?:percent|ending)\b|^(?:from|to)\b|(?<=after )to|(?<=and )to|(?<=; )to")
_LISTS = ("properties", "clusters", "tags", "weekdays")
_TEXTS = ("name", "from", "to", "away_from", "away_until", "boldness")
_SHARES = ("occupancy_below", "occupancy_above")  # percentages in the form


def kind_of(rule: Rule) -> str:
    """Classify a pricing rule for the Settings page, as a key of KINDS such as "auto", "stay" or "other"."""
    kind = rule.kind.lower().replace(" ", "-")
    if rule.away_until:
        return "cover"
    if kind in KINDS:
        return kind
    return "auto" if rule.auto_approve is not None else "stay" if rule.min_stay and rule.percent is None else "other"


@router.get("/settings/rule")
def rule_form(
    visit: Visit, kind: str = "other", property: str = "", position: int | None = Query(None, ge=0)
) -> Response:
    """Show the form for the rule at `position`, or for a new rule of this kind."""
    rules = visit.draft.settings.rules
    typed: list[tuple[str, Any]] = [("kind", kind), ("property", property)]
    if position is None:
        return _form(visit, FormData(typed + [("properties", property)] * bool(property)))
    if position >= len(rules):
        raise UsageError("There is no such rule any more. Choose one in Settings.")
    rule = rules[position]
    typed += [("kind", kind_of(rule)), ("position", str(position)), ("before", rule.model_dump_json())]
    for key, value in rule.model_dump(exclude_none=True).items():
        values = value if isinstance(value, tuple) else [100 * value if key in _SHARES else value]
        typed += [(key, f"{one:.12g}" if isinstance(one, int | float) else str(one)) for one in values]
    return _form(visit, FormData(typed))


@router.post("/settings/rule")
def preview_rule(visit: Visit, form: Posted) -> Response:
    """Render a page of how prices would change if the form's pricing rule were added, changed or removed."""
    action, visit.state.back = text_in(form, "action"), settings_link(text_in(form, "property"))
    if action == "edit":
        return _form(visit, form)
    try:
        before = Rule.model_validate_json(text_in(form, "before")) if text_in(form, "before") else None
        position = int(text_in(form, "position")) if before else len(visit.draft.settings.rules)
        removal = RuleEdit(position=position, before=before, after=None)
    except ValueError:
        raise UsageError("The page sent a rule that cannot be read. Open the rule again in Settings.") from None
    try:
        edit = removal if action == "remove" else RuleEdit(position=position, before=before, after=_rule(form, before))
        if edit.before == edit.after:
            raise UsageError("Nothing differs from the rule as it stands.")
        until = edit.after.away_until if edit.after else None
        doubts = [f"This cover ended on {day(until)}, so it will approve nothing. Check the date."]
        return previewed(visit, [edit], visit.state.back, form, doubts if until and until < visit.today else ())
    except UsageError as error:
        return _form(visit, form, str(error), 409 if isinstance(error, Stale) else 400)


def settings_link(property_id: str) -> str:
    """Return the address of Settings, narrowed to a property if one is given."""
    return f"/settings?{urlencode({'property': property_id})}" if property_id else "/settings"


def _form(visit: Visit, form: FormData, problem: str | None = None, status: int = 200) -> Response:
    """Render a rule's form with these values, and any problem with them."""
    kind = text_in(form, "kind") if text_in(form, "kind") in KINDS else "other"
    portfolio = visit.portfolio()
    names = dict(zip(portfolio["property_id"].tolist(), portfolio["label"].tolist(), strict=True))
    clusters = sorted({*portfolio["cluster_id"].dropna(), *map(str, form.getlist("clusters"))})
    tags = sorted({*(tag for cell in portfolio["tags"] for tag in tags_in(cell)), *map(str, form.getlist("tags"))})
    return visit.render(
        "setup/rule.html",
        status_code=status,
        form=form,
        problem=problem,
        kind=KINDS[kind],
        yearly=kind == "season" or len(text_in(form, "from")) == len("MM-DD"),
        labels=LABELS,
        filled=[key for key in form if form[key]],
        weekdays=[(name, name[:3].title()) for name in WEEKDAYS],
        names={name: name for name in form.getlist("properties")} | names,
        clusters=[(cluster, cluster) for cluster in clusters],
        tags=[(tag, tag) for tag in tags],
        boldness_choices=BOLDNESS,
        back=settings_link(text_in(form, "property")),
    )


def _rule(form: FormData, before: Rule | None) -> Rule:
    """Build the form's rule, or raise `UsageError` in the form's words. Keys that it does not show stay."""
    keys: dict[str, Any] = before.model_dump() if before else {}
    keys |= {key: number_in(form, key, label) for key, label in LABELS.items() if key not in (*_LISTS, *_TEXTS)}
    keys |= {key: text_in(form, key) or None for key in _TEXTS}
    for key in _SHARES:
        if keys[key] is not None and not 0 <= keys[key] <= 100:
            raise UsageError(f"“{LABELS[key]}” should be from 0 to 100.")
        keys[key] = keys[key] and round(keys[key] / 100, 6)
    if text_in(form, "kind") == "occupancy" and all(keys[key] is None for key in _SHARES):
        raise UsageError("Fill in “{}” or “{}”.".format(*map(LABELS.get, _SHARES)))
    for key in _LISTS:
        chosen = list(map(str, form.getlist(key)))
        keys[key] = keys.get(key) if {*chosen} == {*(keys.get(key) or ())} else chosen or None
    for key in KINDS.get(text_in(form, "kind"), KINDS["other"]).needs:
        if keys[key] is None:
            raise UsageError(f"Fill in “{LABELS[key]}”.")
    try:
        return Rule.model_validate({key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        message = re.sub(r"^Value error, (in the rule (['\"]).*?\2, )?", "", error.errors()[0]["msg"])
    if message.startswith("nothing is set"):
        raise UsageError("The rule does nothing yet. Give it a price change, a minimum stay or another effect.")
    message = _KEY.sub(lambda key: f"“{LABELS[key[0]]}”" if key[0] in LABELS else key[0], message)
    raise UsageError(f"{message[0].upper()}{message[1:]}.")
