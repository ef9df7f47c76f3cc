"""Renders and saves reports, each as one HTML file that needs nothing else."""

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nightrate.infra.system.atomic import replacing

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["thousands"] = "{:,}".format


class Section(NamedTuple):
    """A part of a report that the terminal and the page both show: a title, a note and a table of text."""

    title: str
    note: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


def render(template: str, **values: object) -> str:
    """Render a page from `templates/`. Every value is escaped."""
    return _TEMPLATES.get_template(template).render(**values)


def keep(folder: Path, stem: str, html: str) -> Path:
    """Save a page under a name that ends with its digest, so that it can never replace a different one."""
    path = folder / f"{stem}-{sha256(html.encode(errors='replace')).hexdigest()[:8]}.html"
    save(path, html)
    return path


def save(path: Path, html: str) -> None:
    """Write a page in one step, creating its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=False, draft_name=f".{path.name}.draft") as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
