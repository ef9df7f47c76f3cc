"""Showing a flow's steps as they start."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nightrate.cli.console import say


class _Steps(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            say(record.getMessage(), "yellow")
        else:
            say(f"{record.getMessage()}…", "dim")


@contextmanager
def running_flow(home: Path, verbose: bool) -> Iterator[None]:
    """Import the flow inside this block: the libraries read their settings on import."""
    from nightrate.infra.runtime import prepare_libraries

    prepare_libraries(home, verbose=verbose)
    say("Starting Prefect…", "dim")
    logger, handler = logging.getLogger("nightrate"), _Steps()
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
