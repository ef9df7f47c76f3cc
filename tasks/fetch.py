"""Bringing the copies of calendars, files and queries up to date, before the inbox is read."""

from nightrate.infra.sources.refresh import refresh_sources
from nightrate.tasks.step import Run, step


@step("Fetching the sources")
def fetch(run: Run) -> None:
    run.findings += refresh_sources(run.settings)
