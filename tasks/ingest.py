"""From the inbox to the database. Rows are staged first, and stored only once they have been checked."""

from pathlib import Path

from nightrate.expectations.inputs import Checked
from nightrate.infra.database import facts
from nightrate.infra.database.facts import Staged
from nightrate.infra.readers.inbox import read_inbox
from nightrate.infra.sources.catalogue import kept_copies
from nightrate.tasks.step import Run, progress, step


@step("Reading the inbox")
def ingest(run: Run, inbox: Path) -> Staged:
    found = read_inbox(inbox, run.settings.read_options, kept_copies(run.settings))
    run.findings += found.findings
    if found.ignored:
        progress.warning("Not read, because they are no table or known export: %s", ", ".join(found.ignored[:10]))
    staged = facts.stage(run.engine, found.files, run.as_of.date())
    run.row_counts = {name: len(rows) for name, rows in staged.tables.items()}
    return staged


@step("Storing the inputs")
def store(run: Run, staged: Staged, checked: Checked) -> None:
    facts.store(run.engine, staged, checked.rejected)
