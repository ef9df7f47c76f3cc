"""Results go to standard output, and messages and a flow's steps to standard error. Users' text stays text."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.text import Text


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # Rich would exit by itself, with the status of a failure


stdout = _Console(markup=False, emoji=False, highlight=False)
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)

# Control codes but for tab and newline, the marks that reverse the reading order, and undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object, style: str = "") -> Text:
    """Return text that Rich never reads as markup, with control codes spelt out."""
    return Text(_UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text)), style=style)


def say(message: object = "", style: str = "") -> None:
    """Print a message on standard error. The terminal wraps it, so that a path can be copied whole."""
    stderr.print(plain(message, style), soft_wrap=True)


def show(result: object = "", style: str = "") -> None:
    """Print a result on standard output."""
    stdout.print(plain(result, style), soft_wrap=True)


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun, such as `1 night` or `2,555 nights`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


class _Steps(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            say(record.getMessage(), "yellow")
        else:
            say(f"{record.getMessage()}…", "dim")


@contextmanager
def running_flow(home: Path, verbose: bool) -> Iterator[bool]:
    """Prepare the libraries and Prefect's server, and print the flow's steps. Yield whether a server is starting.

    Import the flow inside this block, because the libraries read their settings on import.
    """
    from nightrate.infra.servers.prefect_server import SERVER, provide_server
    from nightrate.infra.system.runtime import prepare_libraries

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
