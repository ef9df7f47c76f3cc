"""Prune MLflow. An old run keeps its settings, metrics and θ, and loses its model versions and other files."""

from collections.abc import Iterator
from datetime import datetime

import nightrate.infra.registry  # noqa: F401  (it turns MLflow's telemetry off, and so comes first)

# isort: split
import mlflow
from mlflow.entities import Run
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from nightrate.infra.registry.champion import find_version, read_aliases
from nightrate.infra.registry.tracking import MODEL_NAME, THETA_FILE, connect, registered_model
from nightrate.infra.settings import Settings

_PRUNED = "pruned"
_PAGE = 200


def prune_calibrations(settings: Settings, before: datetime, last_version: str | None, *, dry_run: bool) -> int:
    """Delete the models and files of MLflow runs from before a time, except those in use, and count the runs."""
    old = list(_unpruned_runs(connect(settings), before))
    pruned = 0
    for run in old:
        if run.info.run_id not in _runs_in_use(settings, last_version):  # anew, since a version may be pinned meanwhile
            pruned += 1
            if not dry_run:
                _prune(run)
    return pruned


def _unpruned_runs(experiment: str, before: datetime) -> Iterator[Run]:
    """Yield Nightrate's MLflow runs that started before a time and have not been pruned."""
    client, token = mlflow.MlflowClient(), None
    started = f"attributes.start_time < {int(before.timestamp() * 1000)}"
    while True:
        page = client.search_runs([experiment], started, max_results=_PAGE, page_token=token)
        # A run without a kind is one that a user logged in the same experiment.
        yield from (run for run in page if "kind" in run.data.tags and _PRUNED not in run.data.tags)
        if not (token := page.token):
            return


def _runs_in_use(settings: Settings, last_version: str | None) -> set[str]:
    """Return the runs behind the champion, every alias, the last batch and the version that a rollback would pin."""
    now, model = read_aliases(settings), registered_model()
    earlier = (find_version(number) for number in reversed(now.earlier))
    rollback = next((version for version in earlier if version and version != now.champion), None)
    named = [find_version(str(number)) for number in (*(model.aliases.values() if model else ()), last_version)]
    return {version.run_id for version in (now.champion, rollback, *named) if version}


def _prune(run: Run) -> None:
    """Delete a run's versions and then its files, and tag it last, so that an interrupted prune is resumed."""
    client, run_id = mlflow.MlflowClient(), run.info.run_id
    for version in client.search_model_versions(f"name = '{MODEL_NAME}' AND run_id = '{run_id}'"):
        client.delete_model_version(MODEL_NAME, version.version)
    for output in run.outputs.model_outputs if run.outputs else ():
        _delete_model(output.model_id)
    _delete_files(run.info.artifact_uri, keep=THETA_FILE)
    client.set_tag(run_id, _PRUNED, "true")


def _delete_model(model_id: str) -> None:
    """Delete a logged model and its files from MLflow, if it still exists."""
    client = mlflow.MlflowClient()
    try:
        location = client.get_logged_model(model_id).artifact_location
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return
        raise
    _delete_files(location)
    client.delete_logged_model(model_id)


def _delete_files(location: str, keep: str = "") -> None:
    """Delete every MLflow artifact at `location` except the one named `keep`."""
    repository = get_artifact_repository(location)
    for entry in repository.list_artifacts():
        if entry.path != keep:
            repository.delete_artifacts(entry.path)
