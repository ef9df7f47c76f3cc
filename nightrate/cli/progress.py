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
def running_flow(home: Path, verbose: bool) -> Iterator[bool]:
    """Import the flow inside this block: the libraries read their settings on import.

    Yields whether a Prefect server is starting meanwhile. The flow's first request waits for it.
    """
    from nightrate.infra.runtime import prepare_libraries
    from nightrate.infra.servers.prefect_server import SERVER, provide_server

    prepare_libraries(home, verbose=verbose)
    say("Starting Prefect…", "dim")
    server = provide_server(home, verbose=verbose)
    logger, handler = logging.getLogger("nightrate"), _Steps()
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield server is not None
    except RuntimeError:  # as Prefect reports a server that it cannot reach
        if server:
            server.require_alive(SERVER)
        raise
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
