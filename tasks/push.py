"""The steps that send decided prices to the channel managers' calendars."""

from collections.abc import Collection
from contextlib import suppress

from nightrate.infra.alerts.delivery import tell
from nightrate.infra.connections.outbound.ledger import changed_elsewhere, forget_past_nights
from nightrate.infra.connections.outbound.push import Mode, Pushed, push_connection
from nightrate.infra.connections.push_process import sole_push
from nightrate.infra.connections.record.holds import CONFLICT, STOP
from nightrate.infra.connections.state import UNCONFIRMED, Blocker, Failure, PushState, push_state
from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.runtime.step import Run, progress, step

SCOPE = "push"


class _Busy(Exception):
    """Another push is running."""


@step("Comparing the calendars")
def preview(run: Run, name: str, property_ids: Collection[str] | None) -> Pushed:
    """Compare one connection's calendars with the prices in force, and send nothing."""
    return push_connection(run.engine, run.settings, name, property_ids, Mode.DRY_RUN)


@step("Sending the prices, and reading them back")
def send(run: Run, name: str, property_ids: Collection[str] | None) -> Pushed:
    """Send these properties' prices in force to the channel manager `name`, or every property's if None."""
    forget_past_nights(run.engine)
    return push_connection(run.engine, run.settings, name, property_ids, Mode.SEND)


@step()
def read_state(run: Run, property_ids: tuple[str, ...] = ()) -> PushState:
    """Count the nights that are live, waiting or failed, and list what blocks a push."""
    return push_state(run.engine, run.settings, property_ids) or PushState()


def alert(run: Run, pushed: list[Pushed], state: PushState) -> None:
    """Send an alert about the push's findings and the nights that keep failing. `state` covers all properties."""
    alike: dict[tuple[str, str], list[Failure]] = {}
    for failure in state.other_failures:
        if failure.lasting:
            alike.setdefault((failure.connection, failure.reason), []).append(failure)
    findings = [finding for one in pushed for finding in one.findings]
    for (connection, reason), (first, *more) in alike.items():
        message = f"Not live: {first.message}" + f" The same goes for {len(more):,} more properties." * bool(more)
        nights = sum(failure.nights for failure in (first, *more))
        findings.append(Finding("push_failed", Effect.NOTED, message, rows=nights, subject=f"{connection}: {reason}"))
    findings += map(_blocker_finding, state.blockers)
    outcome = "prices not live" if alike or state.blockers else "prices pushed"
    tell(run.settings, findings, as_of=run.as_of.date(), outcome=outcome, scope=SCOPE)


def keep_changed_prices(run: Run) -> list[Finding]:
    """Store the prices that the host changed in the channel manager as overrides, before the run offers others."""

    def do_not_wait() -> None:
        raise _Busy  # a later push or run finds them too, before anything is overwritten

    findings = []
    for name in run.settings.pushing:
        if changed := changed_elsewhere(run.engine, run.settings, name):
            with suppress(_Busy), sole_push(run.settings, run.engine, do_not_wait):
                findings += push_connection(run.engine, run.settings, name, changed, Mode.TAKE_OVER).findings
    # Under the push's scope, so that a blocker is told once, whether a run or a push finds it.
    if (state := push_state(run.engine, run.settings)) and state.blockers:
        blocked = [_blocker_finding(blocker) for blocker in state.blockers]
        for finding in blocked:
            progress.warning("%s", finding.message)
        tell(run.settings, blocked, as_of=run.as_of.date(), outcome="prices not live", scope=SCOPE, complete=False)
    return findings


def _blocker_finding(blocker: Blocker) -> Finding:
    """Return a finding for what blocks a push: a conflict with the calendar's price, a stop or an unconfirmed home."""
    code = {CONFLICT: "push_conflict", STOP: "push_stopped", UNCONFIRMED: "home_unconfirmed"}[blocker.kind]
    return Finding(code, Effect.NOTED, blocker.message, property_id=blocker.property_id, rows=1)
