import json
import shutil
import socket
import sqlite3
from contextlib import closing

import mlflow
import pytest

from nightrate.infra.registry import champion
from nightrate.infra.registry.tracking import connect
from nightrate.infra.settings import load_settings
from tests.faults.nights import AS_OF, DAY, INPUT_STEPS, RULES, Night
from tests.faults.registry_server import PASSWORD, registry_server


def waiting(night):
    return json.loads(night.command("status", "--json").stdout)["waiting_registrations"]


def versions(night):
    return night.sql("SELECT * FROM batches ORDER BY batch_id")["model_version"].tolist()


@pytest.fixture
def dead_registry(monkeypatch):
    """Points MLflow at a port that refuses, and gives the function that ends the outage."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{unheard.getsockname()[1]}")
        yield lambda: monkeypatch.delenv("MLFLOW_TRACKING_URI")


def test_batches_wait_through_a_servers_faults_and_are_registered_once_in_order(
    undisturbed, tmp_path, monkeypatch, alerts
):
    night = Night(tmp_path)
    with registry_server(tmp_path) as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        server.behave("500")
        first = night.run(as_of=AS_OF - DAY, prefect=True)
        assert server.refused() == 4  # two tries before the batch and two after it, with none by MLflow's client
        night.command("approve", "--all", "--by", "manager")
        night.configure(RULES)
        server.behave("hang")
        with monkeypatch.context() as patch:
            patch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
            second = night.run()

        assert (first.exit_code, second.exit_code) == (0, 0)
        assert "server error" in first.stderr
        assert "did not answer in time" in second.stderr
        assert "server error" in alerts[0]["message"]
        assert night.codes() >= {"registry_down"}
        assert night.tables()["decision_log"] == undisturbed.after["decision_log"]
        assert "Not yet in MLflow: 2 models" in night.command("status").stdout
        assert PASSWORD not in first.stderr + second.stderr + str(alerts) + str(
            night.sql("SELECT * FROM findings").values
        )

        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "120")
        server.behave("lose answers")
        for _ in range(20):
            assert "Nothing published" in night.run().stdout
            if "registry_down" not in night.codes():
                break

        assert night.end_state() == undisturbed.after
        batch = night.sql("SELECT * FROM batches WHERE batch_id = 2").iloc[0]
        assert champion.find_version(batch["model_version"]).run_id == batch["mlflow_run_id"]
        published = night.sql("SELECT * FROM recommendations WHERE batch_id = 2")
        again = mlflow.pyfunc.load_model("models:/nightrate@champion").predict(published[["property_id", "stay_date"]])
        assert again["price"].tolist() == published["price"].tolist()


def test_a_pinned_champion_prices_while_the_registry_is_down(night, request):
    assert night.command("champion", "--pin", 1).exit_code == 0
    revive = request.getfixturevalue("dead_registry")

    result = night.run(replay=INPUT_STEPS)

    assert result.exit_code == 0
    assert night.codes() >= {"registry_down", "champion_pinned"}
    assert "version 1, stood in" in result.stderr
    anchors = night.sql("SELECT DISTINCT property_id, anchor FROM recommendations")
    assert len(anchors) == 2

    revive()
    (night.inbox / "properties.csv").unlink()
    assert night.run(replay=()).exit_code == 3  # even a refused run registers what waits
    assert (versions(night), night.aliases()) == (["1", "3"], {"champion": 1, "challenger": 2})


def test_a_late_registration_does_not_undo_a_persons_choice(night, dead_registry):
    night.run()
    dead_registry()
    champion.pin(night.settings, "1")
    champion.unpin(night.settings)

    night.run()

    assert night.aliases() == {"champion": 1, "challenger": 2}


def test_a_late_registration_does_not_unseat_a_later_batchs_champion(night):
    """The first folder is spoiled, so the next batch overtakes it."""
    (night.home / "mlflow-artifacts").rename(aside := night.home / "aside")
    (night.home / "mlflow-artifacts").write_text("a file in the folder's way")
    assert night.run().exit_code == 0
    (night.home / "mlflow-artifacts").unlink()
    aside.rename(night.home / "mlflow-artifacts")
    (plan,) = night.home.glob("spool/*/registration.json")
    plan.rename(aside)

    night.configure(f"min_change = 0.5\n{RULES}")  # another setting makes another batch
    night.run()
    assert (waiting(night), night.aliases()) == (1, {"champion": 2})
    aside.rename(plan)
    night.run()

    assert (versions(night), night.aliases()) == (["1", "3", "2"], {"champion": 2})


def test_a_broken_local_store_delays_only_the_registration(night, yesterday, undisturbed):
    store = night.home / "mlflow.db"
    store.write_bytes(b"not a database" * 100)

    result = night.run()

    assert (result.exit_code, waiting(night)) == (0, 1)
    assert "not a database" in result.stderr
    shutil.copy(yesterday.home / "mlflow.db", store)
    night.run()
    assert night.end_state() == undisturbed.after


def test_a_store_whose_creation_was_killed_is_made_again(tmp_path):
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store:
        store.executescript("CREATE TABLE experiments (name); CREATE TABLE _alembic_tmp_runs (run_uuid)")

    assert mlflow.get_experiment(connect(load_settings(tmp_path))).name == "nightrate"


def test_a_pin_that_the_registry_has_lost_is_reported(night):
    champion.pin(night.settings, "1")
    mlflow.MlflowClient().delete_registered_model("nightrate")

    assert "Version 1 was pinned" in night.run().stderr
