"""Turns an error into a message and an exit status."""

import os
import sys
import traceback
from contextlib import suppress
from enum import IntEnum
from typing import Any

import typer
from typer.core import TyperGroup

from nightrate.cli.shared.console import say
from nightrate.cli.shared.options import common
from nightrate.models.core.errors import DataError, NeedsConfirming, UsageError


class ExitStatus(IntEnum):
    DONE = 0
    FAILED = 1
    WRONG_USAGE = 2
    REFUSED = 3
    HELD_BACK = 4


class GuardedGroup(TyperGroup):
    """The command group, which turns any error into a message and an exit status."""

    def invoke(self, ctx: Any) -> Any:
        """Run a command, and turn any error into a printed message and an exit status."""
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            with suppress(OSError, ValueError):  # or Python would complain of the closed pipe as it exits
                descriptor = sys.stdout.fileno()
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            raise typer.Exit(ExitStatus.DONE.value) from None
        except Exception as error:
            # Typer's own exits and usage errors have no public base class in common.
            if type(error).__module__.partition(".")[0] in ("typer", "click"):
                raise
            raise typer.Exit(_print_error(error).value) from None
        return result


def _print_error(error: Exception) -> ExitStatus:
    """Print an error for the user, and return the exit status for its kind: bad data, wrong usage or a failure."""
    if isinstance(error, DataError | UsageError):
        say(f"{error} Add --force to confirm it." if isinstance(error, NeedsConfirming) else error, "red")
        return ExitStatus.REFUSED if isinstance(error, DataError) else ExitStatus.WRONG_USAGE
    if common.verbose:
        say("".join(traceback.format_exception(error)))
    own = getattr(error, "orig", None) or error  # SQLAlchemy wraps the driver's error
    cause = str(own).strip().partition("\n")[0].rstrip(".") or type(own).__name__
    if type(own).__module__.partition(".")[0] in ("sqlite3", "psycopg"):
        cause = f"The database cannot be used: {cause}. nightrate doctor names the cure"
    say(f"Failed: {cause}." + ("" if common.verbose else " Add --verbose for the details."), "red")
    return ExitStatus.FAILED
