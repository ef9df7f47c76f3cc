"""Describe rules and edits in a manager's words."""

from collections.abc import Iterator, Sequence
from datetime import date

from nightrate.infra.setup.editing import edits as kinds
from nightrate.infra.setup.editing.edits import Edit, Keys
from nightrate.infra.setup.editing.properties_file import Cells
from nightrate.models.core.rule import Rule
from nightrate.models.core.wording import count, first_few

COLUMN_LABELS = {
    "property_id": "Id",
    "name": "Name",
    "cluster_id": "Cluster",
    "rooms": "Units",
    "currency": "Currency",
    "min_price": "Minimum price",
    "max_price": "Maximum price",
    "base_price": "Base price",
    "pin_base_price": "Hold the base price",
    "minimum_nights": "Minimum stay",
    "cost_per_night": "Cost per night",
    "cost_per_stay": "Cost per stay",
    "tags": "Tags",
    "country": "Country",
    "timezone": "Time zone",
    "latitude": "Latitude",
    "longitude": "Longitude",
    "room_type": "Type",
    "bedrooms": "Bedrooms",
    "accommodates": "Guests",
}
_LONGEST_LIST = 3
_UNMAPPED = "Not mapped"
_VERDICTS = {"confirm_events": "confirmed", "dismiss_events": "dismissed"}


def number(value: float) -> str:
    """Format a number with thousands separators and up to four decimals."""
    return f"{value:,.4f}".rstrip("0").rstrip(".").replace("-", "−")


def listed(names: Sequence[str]) -> str:
    """Join the first three names with commas, and count the rest."""
    return first_few(names, _LONGEST_LIST)


def scope_of(rule: Rule) -> str:
    """Say which properties a rule covers."""
    scope = f"Cluster {listed(rule.clusters)}" if rule.clusters else listed(rule.properties or ["All properties"])
    return f"{scope} tagged {' or '.join(rule.tags)}" if rule.tags else scope


def nights_of(rule: Rule) -> str:
    """Say which nights a rule covers."""
    limits = {"over": rule.occupancy_above, "under": rule.occupancy_below}
    sold = " and ".join(f"{word} {number(100 * share)}%" for word, share in limits.items() if share is not None)
    ends = {"from": rule.away_from, "until": rule.away_until}
    away = " ".join(f"{word} {_day(day.isoformat())}" for word, day in ends.items() if day)
    parts = [
        rule.first and rule.last and f"{_day(rule.first)} to {_day(rule.last)}",
        rule.weekdays and ", ".join(day[:3].title() for day in rule.weekdays),
        rule.within_days is not None
        and (f"within {count(rule.within_days, 'day')}" if rule.within_days else "tonight"),
        rule.beyond_days is not None and f"more than {count(rule.beyond_days, 'day')} away",
        rule.gap_nights and f"gaps of up to {count(rule.gap_nights, 'night')}",
        rule.window and f"the next {count(rule.window, 'night')}, while {sold} of them are sold",
        rule.away_until and f"while you are away {away}",
    ]
    return _join_as_sentence(parts) or "Every night"


def effects_of(rule: Rule) -> str:
    """Say what a rule does."""
    return _join_as_sentence(
        [
            rule.percent is not None and f"{'+' if rule.percent > 0 else ''}{number(rule.percent)}%",
            rule.min_price and f"at least {number(rule.min_price)}",
            rule.max_price and f"at most {number(rule.max_price)}",
            rule.min_stay and f"minimum stay of {count(rule.min_stay, 'night')}",
            rule.max_move and f"moves by up to {number(rule.max_move)}% a day",
            rule.round_to and f"rounds to {number(rule.round_to)}",
            rule.ending is not None and f"ends in {number(rule.ending)}",
            rule.auto_approve is not None and f"approves changes of up to {number(rule.auto_approve)}%",
            rule.away_until and "with the minimum stays that your rules set",
            rule.boldness and f"{rule.boldness} pricing",
            rule.above and f"{number(rule.above_by or 0)}% or more above {listed(rule.above)}",
        ]
    )


def lines_of(edits: Sequence[Edit]) -> list[tuple[str, str, str]]:
    """Describe each value that the edits change, as (what, before, after)."""
    return [line for edit in edits for line in _worded(edit)[1]]


def summary_of(edits: Sequence[Edit]) -> str:
    """Describe the edits in one line, for History."""
    first, *others = phrases = [_worded(edit)[0] for edit in edits]
    if len(phrases) > _LONGEST_LIST:
        return f"{first}, and made {len(others):,} more changes"
    return "; ".join([first, *(phrase[0].lower() + phrase[1:] for phrase in others)])


def _worded(edit: Edit) -> tuple[str, list[tuple[str, str, str]]]:
    """Describe one edit: in a phrase that starts with a verb, and as (what, before, after) for each changed value."""
    verb = "Added" if edit.before is None else "Removed" if edit.after is None else "Changed"
    match edit:
        case kinds.RuleEdit():
            rule = edit.after or edit.before
            title = (rule.name or ("Cover" if rule.away_until else rule.kind)) if rule else ""
            line = f"Rule {edit.position + 1}: {title}", _describe_rule(edit.before), _describe_rule(edit.after)
            return f"{verb} the rule “{title}” ({_describe_rule(rule)})", [line]
        case kinds.BoldnessEdit():
            line = "Boldness of the portfolio", edit.before.capitalize(), edit.after.capitalize()
            return f"Changed the boldness from {edit.before} to {edit.after}", [line]
        case kinds.CompSetEdit():
            property_id, _, listing_id = edit.member.rpartition(":")
            what = f"listing {listing_id} for {property_id or 'every property'}"
            verbs = ("Unpinned", "Pinned") if edit.setting == "pin_competitors" else ("Restored", "Dropped")
            states = f"Not {verbs[1].lower()}", verbs[1]
            return f"{verbs[edit.after]} {what}", [(f"Comp set: {what}", states[edit.before], states[edit.after])]
        case kinds.EventEdit():
            cluster, _, night = edit.member.rpartition(":")
            what, verdict = f"the event of {night}" + f" in {cluster}" * bool(cluster), _VERDICTS[edit.setting]
            states = "Left to the model", verdict.capitalize()
            line = f"Your word on {what}", states[edit.before], states[edit.after]
            return f"Marked {what} as {'' if edit.after else 'no longer '}{verdict}", [line]
        case kinds.NameEdit():
            what = {"column_names": "Header", "listing_names": "Listing", "status_names": "Status"}[edit.setting]
            line = f"{what} “{edit.name}”", edit.before or _UNMAPPED, edit.after or _UNMAPPED
            return f"Mapped “{edit.name}” to {edit.after}" if edit.after else f"Unmapped “{edit.name}”", [line]
        case kinds.IgnoreEdit():
            states = "Not ignored", "Ignored"
            line = f"Listing “{edit.member}”", states[edit.before], states[edit.after]
            return f"{'Ignored' if edit.after else 'Stopped ignoring'} the listing “{edit.member}”", [line]
        case kinds.LayoutEdit():
            old, new = edit.before or {}, edit.after or {}
            changed = [header for header in old | new if old.get(header) != new.get(header)]
            lines = [(f"Header “{one}”", old.get(one, _UNMAPPED), new.get(one, _UNMAPPED)) for one in changed]
            return f"Mapped the columns of {edit.file}", lines
        case kinds.PropertiesEdit():
            lines = [line for name in edit.after for line in _cell_lines(name, edit.before.get(name), edit.after[name])]
            if not any(edit.before.values()):
                return f"Added {count(len(edit.after), 'property', 'properties')}: {listed(list(edit.after))}", lines
            return "Changed " + listed([f"{what} from {before} to {after}" for what, before, after in lines]), lines
        case kinds.FileEdit():
            was, now = (f"Version {side[:8]}" if side else "Not in the inbox" for side in (edit.before, edit.after))
            verb = "Uploaded" if edit.before is None else "Replaced" if edit.after else "Removed"
            return f"{verb} {edit.name}", [(edit.name, was, now)]
        case kinds.RenameEdit():
            return f"Renamed {edit.before} to {edit.after}", [("File name", edit.before, edit.after)]
        case kinds.AccountEdit():
            what = f"{'connection' if edit.setting == 'connections' else 'bought market of'} {edit.name}"
            line = f"The {what}", _keys(edit.before), _keys(edit.after)
            return f"{'Replaced the token of' if edit.before == edit.after else verb} the {what}", [line]


def _cell_lines(property_id: str, before: Cells | None, after: Cells | None) -> Iterator[tuple[str, str, str]]:
    """Yield (what, before, after) for each of a property's values that differs."""
    old, new = before or {}, after or {}
    for column in old | new:
        if old.get(column) != new.get(column):
            sides = old.get(column), new.get(column)
            if column == "pin_base_price":
                was, now = ("yes" if value else "no" for value in sides)
            else:
                was, now = ("empty" if one is None else one if isinstance(one, str) else number(one) for one in sides)
            yield f"{property_id}: {COLUMN_LABELS.get(column, column).lower()}", was, now


def _keys(keys: Keys | None) -> str:
    """Describe a connection's or market's settings for History: its live listings, or else its keys and values."""
    if keys and "push" in keys:
        return f"Live: {listed(keys['push_only'] or ['every listing'])}" if keys["push"] else "No listing is live"
    return ", ".join(f"{key}: {value}" for key, value in (keys or {}).items() if value is not None) or "None"


def _describe_rule(rule: Rule | None) -> str:
    """Say in one line which properties and nights a pricing rule covers and what it does, or "No such rule"."""
    return f"{scope_of(rule)} · {nights_of(rule)} · {effects_of(rule)}" if rule else "No such rule"


def _day(text: str) -> str:
    """Format "MM-DD" as "1 Jun", and "YYYY-MM-DD" as "1 Jun 2026"."""
    yearly = len(text) == len("MM-DD")
    day = date.fromisoformat(f"2000-{text}" if yearly else text)
    return f"{day.day} {day:%b}" + ("" if yearly else f" {day.year}")


def _join_as_sentence(parts: Sequence[object]) -> str:
    """Join the non-empty strings among `parts` with commas, and capitalise the first letter."""
    text = ", ".join(part for part in parts if isinstance(part, str) and part)
    return text[:1].upper() + text[1:]
