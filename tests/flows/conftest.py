import pytest

from tests.alert_server import alert_server
from tests.desk import Desk
from tests.known_theta import known_theta_log
from tests.registry_store import mlflows_migrations_run_once, without_plots  # noqa: F401


@pytest.fixture(scope="session")
def small_log():
    return known_theta_log(flats=3, days=200)


@pytest.fixture
def tables(small_log):
    return {name: rows.copy() for name, rows in small_log.items()}


@pytest.fixture
def desk(prefect, tmp_path, tables):
    return Desk(tmp_path, tables)


@pytest.fixture
def shared_registry(tmp_path_factory, monkeypatch):
    """Opening a new MLflow store is slow, so tests that do not look into it share one, and draw no plots."""
    import mlflow

    store = f"sqlite:///{tmp_path_factory.getbasetemp() / 'mlflow.db'}"
    monkeypatch.setattr("nightrate.infra.reports.calibration_plots.calibration_figures", lambda *_: {})
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    yield
    client = mlflow.MlflowClient(store, store)
    for model in client.search_registered_models():  # or the next test's first run would contest this one's champion
        client.delete_registered_model(model.name)


@pytest.fixture
def alerts(monkeypatch):
    with alert_server() as inbox:
        monkeypatch.setenv("NIGHTRATE_ALERT_URLS", inbox.url)
        yield inbox.alerts
