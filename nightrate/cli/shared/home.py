"""Opens what a command needs of its home: the settings, the database, the registry and Prefect's server."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nightrate.cli.shared.console import say
from nightrate.cli.shared.options import common, selected
from nightrate.infra.system.runtime import prepare_libraries

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from nightrate.infra.settings import Settings


def home_settings(**overrides: Any) -> "Settings":
    """Load the settings of the home that `--home` names. Any override that is not None replaces a setting."""
    from nightrate.infra.settings import load_settings

    return load_settings(common.home, **overrides)


def existing_database() -> AbstractContextManager["Engine"]:
    """Open the home's database for a `with` block, without creating one."""
    from nightrate.infra.database.engine import opened_database

    return opened_database(home_settings(), create=False)


def existing_registry() -> "Settings":
    """Load the settings and check that the home has an MLflow store. Call this before MLflow is imported."""
    from nightrate.infra.registry.location import require_store

    settings = home_settings()
    require_store(settings)
    prepare_libraries(settings.home, verbose=common.verbose)
    return settings


class _ProgressPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        """Print a log record on standard error: a warning in yellow, and a progress step dimmed."""
        if record.levelno > logging.INFO:
            say(record.getMessage(), "yellow")
        else:
            say(f"{record.getMessage()}…", "dim")


@contextmanager
def running_flow(home: Path) -> Iterator[bool]:
    """Prepare the libraries and Prefect's server, and print the flow's steps. Yield whether a server is starting.

    Import the flow inside this block, because the libraries read their settings on import.
    """
    from nightrate.infra.servers.prefect_server import SERVER, provide_server

    prepare_libraries(home, verbose=common.verbose)
    say("Starting Prefect…", "dim")
    server = provide_server(home, verbose=common.verbose)
    logger, handler = logging.getLogger("nightrate"), _ProgressPrinter()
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


def check_properties(engine: "Engine", properties: list[str] | None) -> None:
    """Raise a UsageError if one of these ids is not that of a stored property."""
    from nightrate.infra.database.engine import reading

    with reading(engine) as connection:
        selected(properties).check_properties(connection)
