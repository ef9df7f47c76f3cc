"""Load the known layouts of channels' files from layouts.toml."""

import tomllib
from pathlib import Path
from typing import Any

from nightrate.infra.readers.channels.fields import Layout
from nightrate.models.core.tables import RESERVATIONS
from nightrate.models.history.channels import Grade


def _layout(key: str, grade: str, marks: list, headers: dict, unused: str = "", **rest: Any) -> Layout:
    lists, shares = _FILE["lists"], rest.pop("shares", "english")
    headers = {field: text.format(**lists) for field, text in (_FILE["shared"][shares] | headers).items()}
    marks = [[text.format(**lists, **headers) for text in mark] for mark in marks]
    return Layout(key, grade=Grade(grade), marks=marks, headers=headers, unused=unused.format(**lists), **rest)


_FILE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
LAYOUTS = {key: _layout(key, **entry) for key, entry in _FILE["layouts"].items()}
# Any other file: once a setting has named some of its columns, or else by its values alone.
_OWN_NAMES = {name: name for name in (*RESERVATIONS.names, "nights")}
MAPPED = Layout("mapped", "reservations with mapped columns", Grade.RENT, (), _OWN_NAMES)
UNKNOWN = Layout("unknown", "reservations of an unknown system", Grade.RENT, (), {})
