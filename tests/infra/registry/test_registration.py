"""One registration into a real store, in a home whose path needs escaping."""

import io
import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import mlflow
import pandas as pd
import pytest
from mlflow.pyfunc.scoring_server import predictions_to_json

from nightrate.infra.database.runs import Batch
from nightrate.infra.registry import registration
from nightrate.infra.registry.champion import Notes, read_copy
from nightrate.infra.registry.runs import named_runs
from nightrate.infra.registry.stored_model import model_files, price_files
from nightrate.infra.registry.tracking import THETA_FILE, Record, connect, read_artifact
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep.doctor import servers
from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import PRICE_COLUMNS
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import learn
from nightrate.models.research.simulation.demo import DEMO, demo_tables
from tests.known_theta import AS_OF
from tests.registry_store import mlflows_migrations_run_once  # noqa: F401

pytestmark = pytest.mark.slow

SMALL = replace(DEMO, rooms=(1, 1), clusters=1, new_listings=0)
IDS = ["=1+1", "'=quoted", "-7", "@loft", "plain"]


@pytest.fixture(scope="module")
def registered(tmp_path_factory):
    """The settings, the spooled folder and the prices."""
    folder = tmp_path_factory.mktemp("registry")
    settings, tables = (
        load_settings(folder / "my%20home?" / "home", horizon=7),
        known_on(demo_tables(AS_OF, scenario=SMALL), AS_OF),
    )
    learned = learn(tables, AS_OF, settings.config)
    model = pipeline.warm_up(learned, settings.config)
    theta = pd.DataFrame({"property_id": IDS, "anchor": -1.5})
    record = Record({"input_fingerprint": "abc"}, {}, {THETA_FILE: theta}, {})
    prices = pipeline.price_in_slices(model, learned.nights)[list(PRICE_COLUMNS)]
    stored = price_files(prices) | model_files(model)
    registration.write(folder / "spool", "night", record, {"model": (stored, Notes())}, inputs=tables, prices=prices)
    register(settings, folder / "spool", 1)
    return settings, folder / "spool", prices


def register(settings, spooled, batch_id):
    return registration.register(settings, spooled, Batch(batch_id, AS_OF.date(), datetime.now(UTC), 1, False))


@pytest.fixture
def settings(registered):
    connect(registered[0])
    return registered[0]


def test_a_home_whose_path_needs_escaping_keeps_its_store_to_itself(settings):
    assert list(settings.home.parents[1].rglob("mlflow.db")) == [settings.home / "mlflow.db"]
    assert [file.is_relative_to(settings.home) for file in settings.home.parents[1].rglob("MLmodel")][:1] == [True]
    assert len(read_copy(settings).load().theta) == 2
    assert servers.registry(settings).detail.startswith("A local store. The champion is version")


def test_a_version_prices_its_own_example_and_takes_dates_as_text_or_timestamps(settings, registered, tmp_path):
    # In place, MLflow itself would misread the home's path.
    prices, model = registered[2], mlflow.pyfunc.load_model("models:/nightrate/1", dst_path=str(tmp_path))
    signature = model.metadata.signature
    assert signature.inputs.input_names() == ["property_id", "stay_date"]
    assert signature.outputs.input_names() == list(prices)
    assert model.predict(model.input_example)["price"].tolist() == prices["price"][:3].tolist()
    for asked in (prices, pd.DataFrame()):
        assert model.predict(asked)["price"].tolist() == prices["price"].tolist()


def test_a_served_version_answers_in_strict_json_also_for_a_night_that_it_lacks(settings, registered, tmp_path):
    model, answer = mlflow.pyfunc.load_model("models:/nightrate/1", dst_path=str(tmp_path)), io.StringIO()
    asked = pd.DataFrame({"property_id": [registered[2]["property_id"][0], "nowhere"], "stay_date": str(AS_OF.date())})
    predictions_to_json(model.predict(asked), answer)
    known, unknown = json.loads(answer.getvalue(), parse_constant=pytest.fail)["predictions"]
    assert (known["price"], known["bound_by"], unknown["price"]) == (registered[2]["price"][0], None, None)


def test_serving_a_version_installs_no_package_called_nightrate(settings):
    folder = Path(mlflow.artifacts.download_artifacts("models:/nightrate/1"))
    needs = (folder / "requirements.txt").read_text() + (folder / "conda.yaml").read_text()
    assert f"pandas=={pd.__version__}" in needs and "nightrate" not in needs


def test_a_run_names_its_input_tables(settings):
    (run,) = named_runs(settings, ["1"])
    logged = {one.dataset.name: one.dataset for one in mlflow.get_run(run.run_id).inputs.dataset_inputs}
    assert json.loads(logged["properties"].profile)["num_rows"] == 2
    columns = {column["name"]: column["type"] for column in json.loads(logged["reservations"].schema)["mlflow_colspec"]}
    assert (columns["check_in"], columns["amount"]) == ("datetime", "double")


def test_an_id_is_no_formula_in_a_runs_file_and_reads_back_as_it_was(settings):
    (run,) = named_runs(settings, ["1"])
    cells = [line.split(",") for line in read_artifact(run.run_id, THETA_FILE).decode().splitlines()[1:]]
    assert [cell.strip('"') for cell, _ in cells] == ["'=1+1", "''=quoted", "-7", "'@loft", "plain"]
    assert run.theta()["anchor"].to_dict() == dict.fromkeys(IDS, -1.5)


def test_a_deleted_experiment_is_noticed_by_the_doctor_and_restored_by_the_next_registration(settings, registered):
    mlflow.delete_experiment(connect(settings))
    assert servers.registry(settings)[:2] == ("warning", "MLflow's experiment nightrate has been deleted.")
    assert register(settings, registered[1], 2).version == "2"
    assert servers.registry(settings).state == "ok"
