"""Work out the portfolio's summaries before anyone asks, so that no request waits for them."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from nightrate.infra.database.views import performance as results
from nightrate.infra.database.views.calendar import latest_batches
from nightrate.infra.database.views.today import attention
from nightrate.infra.settings import Settings
from nightrate.infra.setup.editing.inbox import inbox_of
from nightrate.infra.setup.editing.overview import is_quick_to_read, read_files
from nightrate.models.core.errors import UsageError
from nightrate.review.pages.performance import last_twelve_months

LOOK_EVERY_SECONDS = 15


@contextmanager
def kept_prepared(engine: sa.Engine, settings: Settings, inbox: Path | None = None) -> Iterator[threading.Event]:
    """Compute the slow pages' figures in a thread, at once and again after each run.

    Yields an event that is set once every page has been prepared.
    """
    ready, ended = threading.Event(), threading.Event()

    def follow() -> None:
        _prepare(engine, settings)
        with suppress(UsageError, OSError):  # which Files explains
            if (folder := inbox or inbox_of(settings.home, True)) and is_quick_to_read(folder, settings.read_options):
                read_files(folder, settings)
        ready.set()
        while not ended.wait(LOOK_EVERY_SECONDS):
            _prepare(engine, settings)

    gc.freeze()  # or a request would now and then wait for the collector to walk the libraries
    threading.Thread(target=follow, daemon=True).start()
    try:
        yield ready
    finally:
        ended.set()


def _prepare(engine: sa.Engine, settings: Settings) -> None:
    """Warm the caches of the Today, Performance and report pages, ignoring errors. This is quick if they are warm."""
    with suppress(Exception):  # the page that needs them meets the same fault, and explains it
        for batch in latest_batches(engine, 1):
            attention(engine)
            results.performance(engine, settings)
            results.forecast(engine)
            results.twelve_months(engine, last_twelve_months(batch.as_of))
