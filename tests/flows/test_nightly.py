import io
import json
import os
import subprocess
import sys
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import yaml
from prefect.client.schemas.schedules import CronSchedule
from prefect.flows import load_flow_from_entrypoint

import nightrate
from tests.desk import Desk
from tests.known_theta import AS_OF

DAY = pd.Timedelta(days=1)


@pytest.mark.parametrize("agent", [None, "hier_ts"])
def test_the_api_the_batch_and_the_registered_model_give_the_same_prices(desk, agent):
    assert desk.run(*(["--agent", agent] if agent else [])).exit_code == 0
    published = desk.pending()
    (batch,) = desk.sql("SELECT * FROM batches").itertuples()
    store = f"sqlite:///{desk.home / 'mlflow.db'}"
    without_nightrate = (  # as in the environment that MLflow builds to serve the model
        "import importlib.util, os;"
        "sys.path = [p for p in sys.path if not os.path.isdir(f'{p or os.curdir}/nightrate')];"
        "assert importlib.util.find_spec('nightrate') is None;"
    )
    script = (
        "import mlflow, pandas, sys;"
        + (without_nightrate if agent else "")
        + f"model = mlflow.pyfunc.load_model('models:/nightrate/{batch.model_version}');"
        "model.predict(pandas.read_csv(sys.stdin)).to_csv(sys.stdout)"
    )
    reloaded = subprocess.run(
        [sys.executable, "-c", script],
        input=published[["property_id", "stay_date"]].to_csv(),
        env={**os.environ, "MLFLOW_TRACKING_URI": store},
        capture_output=True,
        text=True,
        check=True,
    )

    assert pd.read_csv(io.StringIO(reloaded.stdout))["price"].tolist() == published["price"].tolist()
    direct = nightrate.recommend(nightrate.read(desk.inbox), AS_OF, horizon=60, agent=agent)
    assert direct["price"].tolist() == published["price"].tolist()
    client = mlflow.MlflowClient(store)
    run = client.get_run(batch.mlflow_run_id)
    assert run.data.params["input_fingerprint"] == batch.input_fingerprint
    assert run.data.params["ridge_lambda"] == "1.0"
    assert 0 < run.data.metrics["fit_median_log_error"] < 0.05
    assert {"theta.csv", "posteriors.csv"} <= {file.path for file in client.list_artifacts(batch.mlflow_run_id)}
    assert len(client.list_artifacts(batch.mlflow_run_id, "plots")) == 3
    sizes = {one.dataset.name: json.loads(one.dataset.profile)["num_rows"] for one in run.inputs.dataset_inputs}
    assert sizes["properties"] == 3 and {"reservations", "market"} < sizes.keys()


@pytest.mark.usefixtures("shared_registry")
def test_a_rerun_publishes_nothing_even_after_decisions_and_from_other_files(desk, tables):
    desk.run()
    desk.command("approve", "--property", "flat-0")
    (desk.inbox / "reservations.csv").unlink()
    tables["reservations"].sample(frac=1, random_state=0).to_parquet(desk.inbox / "reservations.parquet")

    result = desk.run()

    assert result.exit_code == 0
    assert "Nothing published" in result.stdout
    assert len(desk.sql("SELECT * FROM batches")) == 1
    assert len(desk.sql("SELECT * FROM reservations")) == len(tables["reservations"])


@pytest.mark.usefixtures("shared_registry")
def test_an_override_outlives_later_runs(desk):
    desk.run()
    desk.command("override", "--property", "flat-0", "--from", "2025-06-20", "--price", 265)
    desk.run(as_of=AS_OF + 7 * DAY)
    desk.command("approve", "--all")

    assert desk.exported().set_index(["property_id", "stay_date"])["price"]["flat-0", "2025-06-20"] == 265


@pytest.mark.usefixtures("shared_registry")
def test_the_resort_is_priced_approved_exported_and_repriced_the_next_day(prefect, resort, tmp_path):
    desk = Desk(tmp_path)
    assert desk.command("run", resort, "--as-of", "2017-05-01").exit_code == 0
    first = desk.pending()
    by_month = first.groupby(first["stay_date"].str[5:7])["price"].mean()
    assert len(first) == 7 * 365
    assert by_month.idxmax() == "08"
    assert by_month["08"] > 2.5 * by_month["01"]

    assert desk.exported().empty
    desk.command("approve", "--property", "resort-A", "--to", "2017-05-31")
    assert desk.exported()["price"].tolist() == first["price"][:31].tolist()
    desk.command("approve", "--all")
    columns = ["property_id", "stay_date", "price", "currency"]
    pd.testing.assert_frame_equal(desk.exported()[columns], first[columns], check_dtype=False)

    assert desk.command("run", resort, "--as-of", "2017-05-02").exit_code == 0
    assert 7 <= len(desk.pending()) < len(first) / 4


@pytest.mark.usefixtures("shared_registry")
def test_the_demo_runs_twice_and_gives_way_to_a_real_portfolio(desk):
    for _ in range(2):
        assert desk.command("demo", "--as-of", "2025-05-01").exit_code == 0
    assert len(desk.pending()) == 12 * 365
    desk.command("approve", "--all")

    result = desk.run()

    assert result.exit_code == 0
    assert "set aside" not in result.stderr
    assert desk.exported().empty
    assert desk.command("demo").exit_code == 2
    assert set(desk.pending()["property_id"]) == {"flat-0", "flat-1", "flat-2"}


def test_each_deployment_names_a_flow_its_parameters_and_a_schedule():
    deployments = yaml.safe_load((Path(__file__).parents[2] / "prefect.yaml").read_text())["deployments"]
    assert "nightly" in [deployment["name"] for deployment in deployments]
    for deployment in deployments:
        load_flow_from_entrypoint(deployment["entrypoint"]).validate_parameters(deployment["parameters"])
        (schedule,) = deployment["schedules"]
        assert CronSchedule(cron=schedule["cron"], timezone=schedule["timezone"]).timezone
