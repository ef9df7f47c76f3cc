"""Every version must open what each release stored. Never remake a fixture to make these pass."""

import io
import re
import shutil

import pandas as pd
import pytest

from nightrate.infra.database.engine import REVISION, open_database
from nightrate.infra.registry.tracking import connect
from nightrate.infra.settings import load_settings
from nightrate.infra.setup.accounts import authenticate
from tests.desk import Desk
from tests.fixtures.stored_home import REVISIONS, every_file, every_row, expected, name_database, stored_desk
from tests.infra.database.builders import sql
from tests.infra.database.oracle import check_state
from tests.postgres import emptied_database
from tests.registry_store import without_plots  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_plots")]

NEXT_MORNING = pd.Timestamp("2026-06-15")


def stored_prices(home, version):
    import mlflow

    connect(load_settings(home))
    return mlflow.pyfunc.load_model(f"models:/nightrate/{version}").predict(pd.DataFrame())


@pytest.mark.parametrize("revision", REVISIONS)
def test_every_row_export_and_explanation_survives_the_upgrade(tmp_path, database_url, revision):
    desk = stored_desk(tmp_path / "upgraded", database_url, revision)
    original = every_row(stored_desk(tmp_path / "original", revision=revision).home)
    assert {row[4] for row in original["decision_log"][1]} >= {"approved", "rejected", "overridden", "reverted"}

    engine = open_database(load_settings(desk.home))
    assert sql(engine, "SELECT * FROM nightrate_version") == [(REVISION,)]
    check_state(engine)
    engine.dispose()

    assert every_row(desk.home, like=original) == original
    released = pd.read_csv(io.StringIO(expected(desk, "export.csv")))
    pd.testing.assert_frame_equal(desk.exported()[released.columns], released)
    assert desk.command("explain", "tile-house", "2026-06-19").stdout.split() == expected(desk, "explain.txt").split()
    assert authenticate(desk.home, "manager", "a password for tests").role == "approver"


@pytest.mark.parametrize("revision", REVISIONS)
def test_each_stored_model_gives_the_prices_of_its_batch(tmp_path, revision):
    stored = stored_desk(tmp_path, revision=revision)
    for batch in stored.sql("SELECT * FROM batches").itertuples():
        offered = stored.sql(f"SELECT * FROM recommendations WHERE batch_id = {batch.batch_id}")
        prices = stored_prices(stored.home, batch.model_version).astype({"stay_date": "str"})
        again = offered[["property_id", "stay_date"]].merge(prices, how="left")
        assert len(offered) > 20
        assert again["price"].tolist() == offered["price"].tolist()


@pytest.mark.parametrize("revision", [REVISIONS[0], REVISIONS[-1]], ids=["format 1", "format 2"])
def test_a_version_of_an_earlier_format_can_be_pinned_and_prices_as_it_did(prefect, tmp_path, revision):
    desk = stored_desk(tmp_path, revision=revision)
    old = stored_prices(desk.home, 2)
    assert desk.command("champion", "--pin", 2).exit_code == 0
    assert "Version 2 is pinned" in desk.run(as_of=old["as_of"].max(), horizon=40).stderr
    new = stored_prices(desk.home, desk.sql("SELECT * FROM batches")["model_version"].iloc[-1])
    both = old.merge(new, on=["property_id", "stay_date"])
    assert len(both) == len(old) < len(new)
    assert both["price_y"].tolist() == pytest.approx(both["price_x"].tolist(), rel=0.03)


def test_a_copied_home_uses_its_own_artifacts(stored, tmp_path):
    original = stored_prices(stored.home, 2)
    copy = shutil.copytree(stored.home, tmp_path / "a copy, 100% ünlike")
    shutil.rmtree(stored.home / "mlflow-artifacts")
    pd.testing.assert_frame_equal(stored_prices(copy, 2), original)


@pytest.fixture(scope="module")
def next_run(prefect, tmp_path_factory):
    desk = stored_desk(tmp_path_factory.mktemp("next"))
    return desk, desk.run(as_of=NEXT_MORNING, horizon=30)


def test_the_next_run_carries_on_from_the_stored_home(next_run, stored):
    (desk, result), before = next_run, every_row(stored.home)
    assert result.exit_code == 0, result.output
    assert "A copy of it is in" in result.stderr
    assert every_row(desk.home, like=before)["decision_log"] == before["decision_log"]
    assert desk.sql("SELECT model_version FROM batches")["model_version"].tolist() == ["1", "2", "3"]
    assert every_file(desk.home / "mlflow-artifacts").keys() > every_file(stored.home / "mlflow-artifacts").keys()
    assert "version 2" in desk.command("champion").stdout  # the old champion was found, and met the new one


def test_the_next_run_is_the_same_in_a_pruned_home_restored_elsewhere(next_run, stored, postgres, tmp_path):
    def outcome(desk):
        columns, rows = every_row(desk.home)["recommendations"]
        explained = [desk.command("explain", "tile-house", f"2026-06-{day:02}").stdout for day in (2, 9, 19, 25)]
        return (
            {row for row in rows if row[columns.index("status")] != "superseded"},
            desk.command("export").stdout,
            explained,
        )

    elsewhere = Desk(tmp_path / "elsewhere")
    elsewhere.inbox = stored.inbox
    name_database(elsewhere.home, emptied_database(postgres))
    assert re.search(r" [1-9]\d* superseded rows", stored.command("prune", "--older-than", 0).stdout)
    assert elsewhere.command("restore", stored.command("backup").stdout.strip()).exit_code == 0
    shutil.rmtree(stored.home)

    assert "Batch 3," in elsewhere.run(as_of=NEXT_MORNING, horizon=30).stdout
    assert outcome(elsewhere) == outcome(next_run[0])
    for version in (2, 3):
        pd.testing.assert_frame_equal(stored_prices(elsewhere.home, version), stored_prices(next_run[0].home, version))
