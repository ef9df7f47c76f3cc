"""`doctor`: whether the next night will work, for a person or a monitor."""

import json
from typing import Annotated

import typer

from nightrate.cli.console import show
from nightrate.cli.exits import ExitStatus
from nightrate.cli.options import Home, Verbose

_STYLES = {"ok": "", "warning": "yellow", "failed": "red", "skipped": "dim"}


def doctor(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a monitor.")] = False,
    send_test_alert: Annotated[
        bool, typer.Option("--send-test-alert", help="Also send a test alert to every channel.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(min=1, max=600, metavar="SECONDS", help="How long to wait for the servers.")
    ] = 10,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Check settings, database, registry, alerts and the last batch. The exit status is 1 if a check fails."""
    from nightrate.infra.upkeep.doctor.examination import examine

    found = examine(home, seconds=timeout, send_test_alert=send_test_alert)
    healthy = all(health.state != "failed" for health in found.values())
    if as_json:
        checks = [{"name": name, **health._asdict()} for name, health in found.items()]
        typer.echo(json.dumps({"healthy": healthy, "checks": checks}, indent=2))
    else:
        for name, (state, detail, cure) in found.items():
            show(f"{state:<8} {name:<14} {detail} {cure}".rstrip(), _STYLES[state])
    if not healthy:
        raise typer.Exit(ExitStatus.FAILED.value)
