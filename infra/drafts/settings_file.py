"""A settings file in which every setting is explained and commented out."""

import json
from textwrap import wrap
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from nightrate.infra.settings import PREFIX, Settings

_PREFACE = f"""\
## Nightrate's settings. To change one, take the # off its line and edit the value.
## A variable such as {PREFIX}MIN_CHANGE wins over this file. Keep the file private: addresses are secrets.
"""


def settings_text() -> str:
    names = sorted((name for name in Settings.model_fields if name != "home"), key=_group)
    return "\n".join([_PREFACE, *(_entry(name, Settings.model_fields[name]) for name in names)])


def _group(name: str) -> int:
    """The general settings first, and then each group's in the order that `Settings` names them."""
    groups = (number for number, base in enumerate(Settings.__bases__) if name in getattr(base, "model_fields", ()))
    return next(groups, 0)


def _entry(name: str, field: FieldInfo) -> str:
    words = f"{(field.description or name).rstrip('.')}."
    value = field.get_default(call_default_factory=True)
    if get_origin(field.annotation) is Literal:
        words += f" One of: {', '.join(map(_toml, get_args(field.annotation)))}."
    if field.examples and value in (None, [], {}):
        words, value = f"{words} Such as:", field.examples[0]
    # Two marks, so that a line of prose stays a comment when a whole block is uncommented.
    prose = "".join(f"## {line}\n" for line in wrap(words, 110, break_on_hyphens=False))
    return f"{prose}# {name} = {_toml(to_jsonable_python('' if value is None else value))}\n"


def _toml(value: object) -> str:
    """On one line. A [table] would take in every setting that is uncommented below it."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_toml(key)} = {_toml(inner)}" for key, inner in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
