"""Work out the portfolio's summaries before anyone asks, so that no request waits for them."""

import gc
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from nightrate.infra.database.views.calendar import latest_batches
from nightrate.infra.database.views.performance import forecast, performance, twelve_months
from nightrate.infra.database.views.today import attention
from nightrate.infra.settings import Settings
from nightrate.infra.setup.editing.inbox import inbox_of
from nightrate.infra.setup.editing.overview import is_quick_to_read, read_files
from nightrate.models.core.errors import UsageError
from nightrate.review.pages.report import last_twelve_months

LOOK_EVERY_SECONDS = 15
logger = logging.getLogger(__name__)


@contextmanager
def kept_prepared(engine: sa.Engine, settings: Settings, inbox: Path | None = None) -> Iterator[None]:
    """Prepare the summaries at once, and then in the background. Each is renewed only when it is out of date."""
    ended = threading.Event()

    def follow() -> None:
        while not ended.wait(LOOK_EVERY_SECONDS):
            _prepare(engine, settings)

    _prepare(engine, settings)
    with suppress(UsageError, OSError):  # which Files explains
        if (inbox := inbox or inbox_of(settings.home, True)) and is_quick_to_read(inbox, settings.read_options):
            read_files(inbox, settings)
    gc.freeze()  # or a request would now and then wait for the collector to walk the libraries
    threading.Thread(target=follow, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _prepare(engine: sa.Engine, settings: Settings) -> None:
    try:
        for batch in latest_batches(engine, 1):
            attention(engine)
            performance(engine, settings)
            forecast(engine)
            twelve_months(engine, last_twelve_months(batch.as_of))
    except Exception:  # the page that needs it meets the same fault, and explains it
        logger.debug("The pages could not be prepared.", exc_info=True)
