"""Edit the text of `nightrate.toml`. Comments stay, and so does every line that a change is not about."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import pairwise, takewhile
from typing import Any

import tomlkit
from tomlkit.items import AoT, Array, Comment, Table, Whitespace

from nightrate.models.core.rule import Rule

_HEADING = re.compile(r"^[ \t]*\[", re.MULTILINE)
_OF_A_RULE = re.compile(r"""\s*\[\[\s*["']?rules["']?\s*]]""")
REMOVED = "# The next comments were about a rule that has been removed."
_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'|(#.*)""")


def with_rule_added(text: str, position: int, rule: Rule) -> str:
    """Return the settings' text with a rule inserted at this position."""
    document = tomlkit.parse(text)
    rules = document.get("rules")
    if isinstance(rules, Array) and rules.as_string() == "[]" and not rules.trivia.comment:
        del document["rules"]  # as in the drafted file. Tables are easier to read.
        rules = None
    if isinstance(rules, Array):
        table: Any = tomlkit.inline_table()
        table.update(_keys(rule))
        rules.insert(position, table)
    elif isinstance(rules, AoT) and position < len(rules):
        cut = _rule_spans(text)[position][0]
        return f"{text[:cut]}[[rules]]\n{tomlkit.dumps(_keys(rule))}\n{text[cut:]}"
    else:
        return _append_after_blank_line(tomlkit.dumps(document), f"[[rules]]\n{tomlkit.dumps(_keys(rule))}")
    return _with_comments_of(text, document)


def with_rule_changed(text: str, position: int, before: Rule, after: Rule) -> str:
    """Return the settings' text with the rule at this position changed from `before` to `after`."""
    document = tomlkit.parse(text)
    rules: Any = document["rules"]
    table: Any = rules if isinstance(rules, dict) else rules[position]  # a lone rule may be written as [rules]
    old, new = _keys(before), _keys(after)
    # Comments at a table's end are about whatever follows it, so new keys go above them.
    body, ending = table.value.body, []
    while isinstance(table, Table) and body and isinstance(body[-1][1], Comment | Whitespace):
        ending.append(body.pop())
    for key in old.keys() - new.keys():
        del table[key]
    table.update({key: value for key, value in new.items() if value != old.get(key)})
    body.extend(reversed(ending))
    return _with_comments_of(text, document)


def with_rule_removed(text: str, position: int) -> str:
    """Return the settings' text without the rule at this position. Its comments move to the end."""
    document: Any = tomlkit.parse(text)
    if isinstance(document["rules"], AoT):
        start, end = _rule_spans(text)[position]
        rest = text[:start] + text[end:].lstrip("\n")
    else:
        if isinstance(document["rules"], Array):
            del document["rules"][position]
        else:
            del document["rules"]
        rest = tomlkit.dumps(document)
    # No comment is lost, and at the file's end none can be taken for a note on the next rule.
    orphans = _count_toml_comments(text) - _count_toml_comments(rest)
    return _append_after_blank_line(rest, "\n".join([REMOVED, *orphans.elements(), ""])) if orphans else rest


def with_value(text: str, setting: str, value: str | list[str]) -> str:
    """Return the settings' text with one setting changed. The members that stay in a list keep their places."""
    document = tomlkit.parse(text)
    if setting not in document:
        line = tomlkit.dumps({setting: value})
        for cut, _ in _headings(text):  # below a heading, it would belong to that table
            return f"{text[:cut]}{line}\n{text[cut:]}"
        return _append_after_blank_line(text, line)
    if isinstance(listed := document[setting], Array):
        for position in reversed([at for at, entry in enumerate(listed) if str(entry) not in value]):
            del listed[position]
        listed.extend([member for member in value if member not in map(str, listed)])
    else:
        document[setting] = value
    return _with_comments_of(text, document)


def with_entry(text: str, setting: str, key: str, value: str | dict[str, str] | None) -> str:
    """Return the settings' TOML text with `key` of the table `setting` set to `value`, or removed if that is None."""
    document: Any = tomlkit.parse(text)
    if setting not in document:
        return _append_after_blank_line(text, tomlkit.dumps({setting: {key: value}}))
    if value is None:
        del document[setting][key]
    else:
        document[setting][key] = value
    return _with_comments_of(text, document)


def _with_comments_of(text: str, document: tomlkit.TOMLDocument) -> str:
    """Return an edited TOML document's text, putting back any comment of `text` that the edit dropped."""
    changed = tomlkit.dumps(document)
    before, after = _count_toml_comments(text), _count_toml_comments(changed)
    pairs = zip(text.splitlines(keepends=True), changed.splitlines(keepends=True), strict=False)
    cut = sum(len(old) for old, _ in takewhile(lambda pair: pair[0] == pair[1] and pair[0].endswith("\n"), pairs))
    return changed[:cut] + "".join(f"{comment}\n" for comment in (before - after).elements()) + changed[cut:]


def _count_toml_comments(text: str) -> Counter[str]:
    return Counter(filter(None, _STRING_OR_COMMENT.findall(text)))


def _keys(rule: Rule) -> dict[str, Any]:
    """Return a rule's keys as a person would write them, with real dates and whole numbers."""
    keys = rule.model_dump(mode="json", exclude_defaults=True)
    dated = ("away_from", "away_until", "from", "to") if rule.is_event else ("away_from", "away_until")
    keys |= {key: date.fromisoformat(keys[key]) for key in dated if key in keys}
    return keys | {key: int(value) for key, value in keys.items() if isinstance(value, float) and value.is_integer()}


def _append_after_blank_line(text: str, block: str) -> str:
    return f"{text.rstrip()}\n\n{block}" if text.strip() else block


def _headings(text: str) -> Iterator[tuple[int, int]]:
    """Yield two offsets for each TOML table heading: the start of the comments above it, and its own start."""
    for heading in _HEADING.finditer(text):
        with suppress(tomllib.TOMLDecodeError):  # the bracket is inside a value
            tomllib.loads(text[: heading.start()])
            above = text[: heading.start()].splitlines(keepends=True)
            while above and above[-1].lstrip().startswith("#"):
                above.pop()
            yield sum(map(len, above)), heading.start()


def _rule_spans(text: str) -> list[tuple[int, int]]:
    """Return where each [[rules]] table begins and ends, with the comments that no blank line separates from it."""
    spans = []
    for (start, heading), (end, _) in pairwise([*_headings(text), (len(text), len(text))]):
        if _OF_A_RULE.match(text, heading):
            detached = re.search(r"(?<=\n)[ \t]*\n(?:[ \t]*(?:#.*)?\n)*[ \t]*(?:#.*)?\Z", text[heading:end])
            spans.append((start, heading + detached.start() if detached else end))
    return spans
