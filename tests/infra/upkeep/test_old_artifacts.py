from datetime import UTC, datetime
from unittest.mock import Mock

import pytest

from nightrate.infra.registry import champion
from nightrate.infra.registry.runs import latest_runs, prune_calibrations
from nightrate.infra.registry.tracking import connect
from nightrate.infra.settings import load_settings
from tests.fixtures.stored_home import every_file

pytestmark = pytest.mark.slow


def add_champions(settings, count):
    """More calibrations with the files of version 2, each of which takes the title."""
    import mlflow

    experiment, client = connect(settings), mlflow.MlflowClient()
    files = settings.home / "mlflow-artifacts" / champion.find_version("2").run_id / "artifacts"
    model = client.get_model_version_download_uri("nightrate", "2").removeprefix("file://")
    for _ in range(count):
        run_id = client.create_run(experiment, tags={"kind": "nightly"}).info.run_id
        client.log_artifacts(run_id, files)
        logged = client.create_logged_model(experiment, "model", source_run_id=run_id)
        client.log_model_artifacts(logged.model_id, model)
        client.log_outputs(run_id, [mlflow.entities.LoggedModelOutput(logged.model_id, 0)])
        client.set_terminated(run_id)
        version = client.create_model_version("nightrate", logged.model_uri, run_id, model_id=logged.model_id)
        champion.pin(settings, str(version.version))
    return client, experiment


def versions():
    return [number for number in range(1, 9) if champion.find_version(str(number))]


def test_old_calibrations_lose_their_models_unless_something_names_them(stored):
    settings = load_settings(stored.home)
    client, experiment = add_champions(settings, 5)
    client.set_registered_model_alias("nightrate", "challenger", "4")
    own = client.create_run(experiment).info.run_id
    client.log_text(own, "mine", "notes.txt")
    before = every_file(stored.home / "mlflow-artifacts")

    assert prune_calibrations(settings, datetime(2020, 1, 1, tzinfo=UTC), "2", dry_run=False) == 0
    assert "of 3 calibrations" in stored.command("prune", "--older-than", 0, "--dry-run").stdout
    assert every_file(stored.home / "mlflow-artifacts") == before

    first = champion.find_version("1").run_id
    assert "of 3 calibrations" in stored.command("prune", "--older-than", 0).stdout
    assert versions() == [2, 4, 6, 7]  # of the last batch, the challenger, the rollback's, the pinned champion
    left = every_file(stored.home / "mlflow-artifacts")
    assert [name for name in left if name.startswith(first)] == [f"{first}/artifacts/theta.csv"]
    assert sum(name.endswith("MLmodel") for name in left) == 4
    assert f"{own}/artifacts/notes.txt" in left
    assert "of 0 calibrations" in stored.command("prune", "--older-than", 0).stdout

    assert [len(run.theta()) for run in latest_runs(settings, 10)] == [3] * 7
    compared = stored.command("compare", first[:8], "champion", "--verbose")
    assert compared.exit_code == 0, compared.output
    for number in ("6", "4"):
        champion.roll_back(settings)
        assert champion.read_aliases(settings).pin == number


def test_pruning_that_was_cut_short_is_finished_next_time(stored, monkeypatch):
    settings = load_settings(stored.home)
    add_champions(settings, 1)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="cut"):
        patch.setattr("mlflow.MlflowClient.set_tag", Mock(side_effect=OSError("cut")))
        prune_calibrations(settings, datetime.now(UTC), None, dry_run=False)
    assert prune_calibrations(settings, datetime.now(UTC), None, dry_run=False) == 1
    assert versions() == [2, 3]


def test_a_registry_that_is_down_is_named_without_its_password(stored, closed_port, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{closed_port}")
    result = stored.command("prune", "--verbose")
    assert result.exit_code == 1
    assert "MLflow was not pruned, because it could not be reached" in result.stderr
    assert "hunter2" not in result.output
