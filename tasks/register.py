"""The steps that talk to MLflow. None of them can stop the prices: what fails waits in the spool for a later run."""

from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.published import Batch
from nightrate.infra.faults import RegistryDown
from nightrate.infra.registry import champion, local_copy, registration
from nightrate.infra.registry.local_copy import Copy
from nightrate.infra.registry.outage import as_registry_down
from nightrate.infra.registry.registration import Registration
from nightrate.infra.registry.spool import SPOOL_FOLDER, Spooled
from nightrate.infra.registry.standing import ChampionAliases
from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.step import Run, step

_DOWN = "registry_down"
_RETRIES = 1  # the prices are waiting, and the next run tries again anyway


def reigning_champion(run: Run) -> Copy:
    """From the registry, or else as this home last saw it."""
    known = local_copy.recall(run.settings)
    if (now := _unless_down(run)) is None:
        run.without_registry = _instead(known)
        tell_of_outage(run)
        return known or Copy(ChampionAliases(), {})
    if known and known.standing.pin and now.standing.champion is None:
        message = (
            f"Version {known.standing.pin} was pinned, but the registry no longer holds a champion, "
            "so the new calibration priced. Restore a backup, or check MLFLOW_TRACKING_URI."
        )
        run.findings.append(Finding("pin_lost", Effect.NOTED, message))
    return now


def register_in_order(run: Run, waiting: list[tuple[Spooled, Batch]]) -> None:
    left = len(waiting)
    for spooled, batch in waiting:
        try:
            note_registration(run, spooled, batch, register(run, spooled, batch))
        except RegistryDown as fault:
            run.registry_fault = fault
            if fault.passing:  # else the fault may lie in this one folder, which must not block the rest
                break
        else:
            left -= 1
    tell_of_outage(run, left)


def tell_of_outage(run: Run, waiting: int = 0) -> None:
    """One finding, rewritten as the run learns more. An outage that changed nothing and is over is not told."""
    run.findings[:] = [finding for finding in run.findings if finding.code != _DOWN]
    if not (waiting or run.without_registry):
        return
    models = "1 model waits" if waiting == 1 else f"{waiting:,} models wait"
    sentences = [
        f"MLflow could not be used: {run.registry_fault}.",
        run.without_registry,
        f"{models} in {run.settings.home / SPOOL_FOLDER}, for the next run to register." if waiting else "",
        "Check MLflow with nightrate doctor.",
    ]
    run.findings.append(Finding(_DOWN, Effect.NOTED, " ".join(filter(None, sentences))))


@step("Looking up the champion", retries=_RETRIES)
def look_up_champion(run: Run) -> Copy:
    with as_registry_down():
        return local_copy.renew(run.settings, champion.standing(run.settings))


@step("Registering the model", retries=_RETRIES)
def register(run: Run, spooled: Spooled, batch: Batch) -> Registration:
    with as_registry_down():
        return registration.register(run.settings, spooled.folder, batch)


@step()
def note_registration(run: Run, spooled: Spooled, batch: Batch, registered: Registration) -> None:
    batches.record_registration(run.engine, batch.batch_id, *registered)
    spooled.remove()


def _unless_down(run: Run) -> Copy | None:
    if run.registry_fault and run.registry_fault.passing:  # it has had its retry
        return None
    try:
        return look_up_champion(run)
    except RegistryDown as fault:
        run.registry_fault = fault
        return None


def _instead(known: Copy | None) -> str:
    if known is None or known.standing.champion is None:
        return "This home has no copy of a champion, so the new calibration priced, even if a version is pinned."
    return f"The home's copy of the champion, version {known.standing.champion.number}, stood in for it."
