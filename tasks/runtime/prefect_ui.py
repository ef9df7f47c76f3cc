"""What Prefect's UI shows of a run: its name, its progress, its findings and its batch. None of it can fail the run."""

import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from nightrate.models.core.findings import Finding

MOST_FINDINGS = 100
_LONGEST_CELL = 600
# What would start a tag, a link, an image, a cell or emphasis. A bare address has its colon.
_MARKUP = re.compile(r"[\\`*_\[\]<>|&~#!]|:(?=//)|(?<=www)\.|@")


def log_to_prefect(logger: logging.Logger) -> None:
    """Also send this logger's lines to the flow run in which they are written."""
    handler = APILogHandler()
    handler.addFilter(lambda _: FlowRunContext.get() is not None)
    logger.addHandler(handler)


def name_run(name: str) -> None:
    if (context := FlowRunContext.get()) and context.flow_run:
        with suppress(httpx.HTTPError):
            context.client.set_flow_run_name(context.flow_run.id, name)


def show_results(name: str, facts: Mapping[str, object], findings: Sequence[Finding]) -> None:
    """Rename the run after its outcome, and attach the artifacts `summary` and `findings`."""
    if (context := FlowRunContext.get()) and context.flow_run:
        with suppress(httpx.HTTPError):
            context.client.set_flow_run_name(context.flow_run.id, name)
            create_markdown_artifact(_table(["Run", name], list(facts.items())), key="summary")
            create_markdown_artifact(_findings(findings), key="findings")


def _findings(findings: Sequence[Finding]) -> str:
    if not findings:
        return "Nothing was found."
    rows = [(f.effect.replace("_", " "), f.code, f.message) for f in findings[:MOST_FINDINGS]]
    rest = f"\n\nThe report has {len(findings) - len(rows):,} more." if len(findings) > len(rows) else ""
    return _table(["Effect", "Code", "Finding"], rows) + rest


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [" | ".join(map(_text, row)) for row in (headings, *rows)]
    lines.insert(1, " | ".join(["---"] * len(headings)))
    return "\n".join(f"| {line} |" for line in lines)


def _text(cell: object) -> str:
    """A finding quotes the user's files, and the UI renders Markdown and HTML."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(cell)[:_LONGEST_CELL])
    return _MARKUP.sub(r"\\\g<0>", printable)
