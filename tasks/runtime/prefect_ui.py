"""Shows a run's name, findings and batch in Prefect's UI. A failure here never fails the run."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext

from nightrate.models.core.findings import Finding

MOST_FINDINGS = 100
_LONGEST_ENTRY = 600
# What would start a tag, a link, an image, a cell or emphasis. A bare address has its colon.
_MARKUP = re.compile(r"[\\`*_\[\]<>|&~#!]|:(?=//)|(?<=www)\.|@")


def name_run(name: str) -> None:
    """Rename the current flow run in Prefect's UI, if Prefect can be reached."""
    if (context := FlowRunContext.get()) and context.flow_run:
        with suppress(httpx.HTTPError):
            context.client.set_flow_run_name(context.flow_run.id, name)


def show_results(name: str, facts: Mapping[str, object], findings: Sequence[Finding]) -> None:
    """Rename the run after its outcome, and attach the artifacts `summary` and `findings`."""
    rows = [(f"{f.effect.replace('_', ' ').capitalize()}, {f.code}", f.message) for f in findings[:MOST_FINDINGS]]
    rest = f"\n\nThe report has {len(findings) - len(rows):,} more." if len(findings) > len(rows) else ""
    if (context := FlowRunContext.get()) and context.flow_run:
        with suppress(httpx.HTTPError):
            context.client.set_flow_run_name(context.flow_run.id, name)
            create_markdown_artifact(_markdown_list(facts.items()), key="summary")
            create_markdown_artifact((_markdown_list(rows) or "Nothing was found.") + rest, key="findings")


def _markdown_list(entries: Iterable[tuple[str, object]]) -> str:
    """Format entries as a Markdown list, because the UI does not wrap a table's cells."""
    lines = []
    for label, entry in entries:  # text from the user's files is escaped, because the UI renders Markdown and HTML
        printable = "".join(letter if letter.isprintable() else " " for letter in str(entry)[:_LONGEST_ENTRY])
        lines.append(f"- **{label}**: " + _MARKUP.sub(r"\\\g<0>", printable))
    return "\n".join(lines)
