"""Find the calibration runs in MLflow, read their figures and files, and prune the old ones."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from tempfile import TemporaryDirectory

import mlflow
import pandas as pd
from mlflow.entities import Run
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from nightrate.infra.readers.parsing.cells import unguard_formulas
from nightrate.infra.registry import stored_model, tracking
from nightrate.infra.registry.champion import CHALLENGER, CHAMPION, find_calibration, find_version, read_aliases
from nightrate.infra.registry.tracking import MODEL_NAME, THETA_FILE, connect, read_artifact, versions_of
from nightrate.infra.settings import Settings
from nightrate.models.core.errors import UsageError

SHORT_ID = 8
_PAGE = 200
_FINISHED = "attributes.status = 'FINISHED'"
_PRUNED = "pruned"


@dataclass(frozen=True)
class Recorded:
    """One calibration's MLflow run, with its model version, parameters and metrics."""

    run_id: str
    version: str  # empty for a sweep's runs
    params: dict[str, str]
    metrics: dict[str, float]

    @property
    def short_id(self) -> str:
        """Return the start of the run's id, by which reports name it."""
        return self.run_id[:SHORT_ID]

    def theta(self) -> pd.DataFrame:
        """Read the MLflow run's table of fitted pricing parameters (θ, α and anchor), indexed by property."""
        if (content := read_artifact(self.run_id, THETA_FILE)) is None:
            raise UsageError(f"Run {self.short_id} has no {THETA_FILE}. Its artifacts were moved or deleted.")
        rows = pd.read_csv(io.BytesIO(content), dtype={"property_id": "str"}, keep_default_na=False)
        return rows.assign(property_id=unguard_formulas(rows["property_id"])).set_index("property_id")

    def table(self, name: str) -> pd.DataFrame | None:
        """Return one of the run's CSV files as text, if it has it."""
        content = read_artifact(self.run_id, name)
        return pd.read_csv(io.BytesIO(content), dtype="str", keep_default_na=False) if content else None

    def prices(self) -> pd.DataFrame | None:
        """Download the prices that this MLflow run's model gave when it was fitted, or return None if gone."""
        if not self.version:
            content = read_artifact(self.run_id, stored_model.PRICES)
            return stored_model.read_prices(io.BytesIO(content)) if content else None
        address = mlflow.MlflowClient().get_model_version_download_uri(MODEL_NAME, self.version)
        folder = f"{address}/{stored_model.DATA}"
        if not mlflow.artifacts.list_artifacts(folder):
            return None
        with TemporaryDirectory() as scratch:
            return stored_model._load_pyfunc(mlflow.artifacts.download_artifacts(folder, dst_path=scratch)).prices

    def plot(self, name: str) -> bytes | None:
        """Return one of the run's plots as PNG, if it has it."""
        return read_artifact(self.run_id, f"plots/{name}.png")


def latest_runs(settings: Settings, most: int) -> list[Recorded]:
    """Return the last nightly calibrations, oldest first."""
    runs = list(islice(_search(connect(settings), _FINISHED, "tags.kind = 'nightly'"), most))
    if not runs:
        raise UsageError("No nightly calibration has been recorded. Start with nightrate run INBOX.")
    return [_as_recorded(run) for run in reversed(runs)]


def named_runs(settings: Settings, names: Sequence[str]) -> list[Recorded]:
    """Find MLflow runs by alias, model version or the start of an id. A parameter sweep gives its nested runs."""
    experiment = connect(settings)
    found: list[Run] = []
    for name in names:
        run = _find_run(settings, experiment, name.strip().lower())
        if run.data.tags.get("kind") != "sweep":
            found.append(run)
        elif nested := list(_search(experiment, _FINISHED, f"tags.mlflow.parentRunId = '{run.info.run_id}'")):
            found += reversed(nested)
        else:
            raise UsageError(f"The sweep {name} finished no run.")
    return [_as_recorded(run) for run in {run.info.run_id: run for run in found}.values()]


def _find_run(settings: Settings, experiment: str, name: str) -> Run:
    """Find an MLflow run by alias, model version or the start of its id, or raise `UsageError`."""
    if name in (CHAMPION, CHALLENGER):
        if (version := getattr(read_aliases(settings), name)) is None:
            raise UsageError(f"There is no {name} at present. See nightrate champion.")
    else:
        version = find_calibration(name.removeprefix("v"))
    if version:
        return mlflow.MlflowClient().get_run(version.run_id)
    # A short number is a mistyped version more often than the start of an id.
    is_prefix = len(name) >= 4 or (name != "" and not name.isdecimal())
    matches = [run for run in _search(experiment, _FINISHED) if run.info.run_id.startswith(name)] if is_prefix else []
    if not matches:
        raise UsageError(f"{name!r} is no run's id, model version or alias. nightrate champion lists the latest runs.")
    if len(matches) > 1:
        raise UsageError(f"{name!r} starts the ids of {len(matches)} runs. Give more of the id.")
    return matches[0]


def _search(experiment: str, *conditions: str) -> Iterator[Run]:
    """Yield the experiment's runs that meet the conditions, newest first."""
    client, token = mlflow.MlflowClient(), None
    while True:
        page = client.search_runs([experiment], " AND ".join(conditions), max_results=_PAGE, page_token=token)
        yield from page
        if not (token := page.token):
            return


def _as_recorded(run: Run) -> Recorded:
    """Return an MLflow run's id, parameters and metrics, with the number of its first model version."""
    first = min((int(entry.version) for entry in versions_of(run.info.run_id)), default="")
    return Recorded(run.info.run_id, str(first), dict(run.data.params), dict(run.data.metrics))


def prune_calibrations(settings: Settings, before: datetime, last_version: str | None, *, dry_run: bool) -> int:
    """Delete the models and files of MLflow runs from before a time, except those in use, and count the runs.

    A pruned run keeps its settings, metrics and θ.
    """
    started = _search(connect(settings), f"attributes.start_time < {int(before.timestamp() * 1000)}")
    # A run without a kind is one that a user logged in the same experiment.
    old = [run for run in started if "kind" in run.data.tags and _PRUNED not in run.data.tags]
    pruned = 0
    for run in old:
        if run.info.run_id not in _runs_in_use(settings, last_version):  # anew, since a version may be pinned meanwhile
            pruned += 1
            if not dry_run:
                _prune(run)
    return pruned


def _runs_in_use(settings: Settings, last_version: str | None) -> set[str]:
    """Return the runs behind the champion, every alias, the last batch and the version that a rollback would pin."""
    now, model = read_aliases(settings), tracking.registered_model()
    earlier = (find_version(number) for number in reversed(now.earlier))
    rollback = next((version for version in earlier if version and version != now.champion), None)
    named = [find_version(str(number)) for number in (*(model.aliases.values() if model else ()), last_version)]
    return {version.run_id for version in (now.champion, rollback, *named) if version}


def _prune(run: Run) -> None:
    """Delete a run's versions and then its files, and tag it last, so that an interrupted prune is resumed."""
    client, run_id = mlflow.MlflowClient(), run.info.run_id
    for version in versions_of(run_id):
        client.delete_model_version(MODEL_NAME, version.version)
    for output in run.outputs.model_outputs if run.outputs else ():
        if model := tracking.unless_missing(client.get_logged_model, output.model_id):
            _delete_files(model.artifact_location)
            client.delete_logged_model(output.model_id)
    _delete_files(run.info.artifact_uri, keep=THETA_FILE)
    client.set_tag(run_id, _PRUNED, "true")


def _delete_files(location: str, keep: str = "") -> None:
    """Delete every MLflow artifact at `location` except the one named `keep`."""
    repository = get_artifact_repository(location)
    for entry in repository.list_artifacts():
        if entry.path != keep:
            repository.delete_artifacts(entry.path)
