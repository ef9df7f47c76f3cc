"""The commands `review`, which serves the review page, and `account`, which says who may sign in to it."""

import secrets
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import check_properties, existing_database, home_settings
from nightrate.cli.shared.long_running import listen
from nightrate.cli.shared.options import Properties, command_line
from nightrate.infra.system.runtime import loading_libraries
from nightrate.models.core.errors import UsageError


def review(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 8750,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond this machine it needs accounts.")
    ] = "127.0.0.1",
    inbox: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where uploads go. Default: the last run's inbox, else one in the home."),
    ] = None,
) -> None:
    """Serve the page on which prices are decided, and print its link. In a new home, it leads to a first batch."""
    with loading_libraries():
        import uvicorn

        from nightrate.infra.database.engine import opened_database
        from nightrate.infra.settings.services import is_loopback
        from nightrate.infra.setup.accounts import read_accounts
        from nightrate.review.app import create_app
        from nightrate.review.preparing import kept_prepared

    settings = home_settings()
    if not read_accounts(settings.home) and not is_loopback(host):
        raise UsageError(
            f"Others could reach the page at {host!r}, so it needs named accounts. "
            f"Add one: {command_line('account add NAME --role approver')}"
        )
    if inbox and not inbox.is_dir():
        raise UsageError(f"The inbox {inbox} is not a folder. Name the one that holds your reservations.")
    token = secrets.token_urlsafe(32) if is_loopback(host) else None
    with listen(host, port) as listener, ExitStack() as stack, suppress(KeyboardInterrupt):
        engine = stack.enter_context(opened_database(settings))
        app = create_app(settings, engine, token, inbox and inbox.absolute())
        stack.enter_context(kept_prepared(engine, settings, app.state.inbox))
        address, port = listener.getsockname()[:2]
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        link = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
        print(f"{link}?token={token}" if token else link, flush=True)
        if token:
            say("Open this link, and keep it to yourself: whoever has it may decide. Ctrl+C stops the page.")
        else:
            say("Sign in with an account. Passwords travel unencrypted unless an HTTPS proxy is in front.", "yellow")
        # An access log would hold the link's token.
        config = uvicorn.Config(
            app, access_log=False, log_level="warning", server_header=False, ws="none", timeout_graceful_shutdown=5
        )
        uvicorn.Server(config).run([listener])


def account(
    action: Annotated[Literal["add", "list", "remove"], typer.Argument(help="What to do.")] = "list",
    name: Annotated[str | None, typer.Argument(help="Whom to add or remove.")] = None,
    role: Annotated[str, typer.Option(metavar="viewer|approver", help="A viewer may not decide.")] = "viewer",
    properties: Properties = None,
) -> None:
    """Add, list or remove the page's accounts. `add` asks for the password, or reads it from a pipe."""
    from nightrate.infra.setup.accounts import Role, add_account, read_accounts, remove_account

    folder = home_settings().home
    if action == "list":
        accounts = read_accounts(folder)
        for _, known in sorted(accounts.items()):
            show(f"{known.name} ({known.role}{_describe_limit(known.properties)})")
        if not accounts:
            say(f"There are no accounts. Add one: {command_line('account add NAME --role approver')}")
    elif name is None:
        raise UsageError(f"Say whom: {command_line(f'account {action} NAME')}")
    elif action == "remove":
        remove_account(folder, name)
        show(f"Removed {name}, who is now signed out.")
    elif role not in list(Role):
        raise UsageError(f"{role!r} is not a role. Choose viewer or approver.")
    else:
        if properties:
            with existing_database() as engine:
                check_properties(engine, properties)
        if sys.stdin.isatty():
            password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
        else:
            password = sys.stdin.readline().rstrip("\r\n")
        add_account(folder, name, Role(role), password, properties or ())
        show(f"Added {name} as {role}{_describe_limit(properties)}.")


def _describe_limit(properties: Sequence[str] | None) -> str:
    """Say to which properties an account is limited, if to any."""
    return "" if properties is None else f", only {', '.join(properties)}"
