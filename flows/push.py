"""The push flow, which sends the prices in force to each channel manager and reads them back."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from prefect import flow

from nightrate.infra.connections.outbound.push import Pushed
from nightrate.infra.connections.push_process import sole_push
from nightrate.infra.connections.state import PushState
from nightrate.infra.settings import load_settings
from nightrate.tasks.push import SCOPE, alert, preview, read_state, send
from nightrate.tasks.runtime.lifecycle import alert_failure, unrecorded_run
from nightrate.tasks.runtime.step import progress


@dataclass(frozen=True)
class PushSummary:
    """What each connection's push did, and how the nights stand afterwards."""

    pushed: list[Pushed] = field(default_factory=list)
    state: PushState = field(default_factory=PushState)  # after a dry run, only its blockers


@flow(name="push", persist_result=False)
def push(
    home: Path | None = None, dry_run: bool = False, property_ids: list[str] | None = None, unsettled_only: bool = False
) -> PushSummary:
    """Send the prices in force to each connection that has `push = true`. A dry run previews every connection.

    With `unsettled_only`, a property whose nights are all live costs no call.
    """
    settings = load_settings(home)
    if not (settings.connections if dry_run else settings.pushing):
        return PushSummary()
    chosen = tuple(property_ids or ())
    if dry_run:
        with unrecorded_run(settings, settings.today()) as run:
            previews = [preview(run, name, chosen or None) for name in settings.connections]
            return PushSummary(previews, PushState(blockers=read_state(run, chosen).blockers))
    on_wait = partial(progress.warning, "Another push is running. Waiting for it to end.")
    try:
        with unrecorded_run(settings, settings.today()) as run, sole_push(settings, run.engine, on_wait):
            due = read_state(run, chosen).unsettled if unsettled_only else chosen or None
            pushed = [send(run, name, due) for name in settings.pushing]
            state = read_state(run)
            alert(run, pushed, state)
            return PushSummary(pushed, read_state(run, chosen) if chosen else state)
    except Exception as error:
        alert_failure(settings, settings.today(), error, SCOPE)
        raise
