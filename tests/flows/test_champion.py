import mlflow
import pandas as pd
import pytest

import nightrate
from nightrate.infra.registry.tracking import connect
from nightrate.infra.settings import load_settings
from tests.known_theta import AS_OF, known_theta_log

pytestmark = pytest.mark.usefixtures("without_plots")
DAY = pd.Timedelta(days=1)


@pytest.fixture
def tables():
    return known_theta_log(flats=5, days=200)


def spoiled(stays):
    """An export that doubled the older amounts."""
    return stays.assign(amount=stays["amount"].mask(stays["booked_on"] < AS_OF - 40 * DAY, 2 * stays["amount"]))


def registry(desk):
    connect(load_settings(desk.home))
    return mlflow.MlflowClient()


def aliases(desk):
    return {name: int(version) for name, version in registry(desk).get_registered_model("nightrate").aliases.items()}


def last_batch(desk):
    """All the prices of the last batch's model version, once they are seen to agree with its rows."""
    batch = desk.sql("SELECT * FROM batches").iloc[-1]
    registry(desk)
    model = mlflow.pyfunc.load_model(f"models:/nightrate/{batch['model_version']}")
    rows = desk.sql(f"SELECT * FROM recommendations WHERE batch_id = {batch['batch_id']}")
    assert len(rows)
    assert model.predict(rows[["property_id", "stay_date"]])["price"].tolist() == rows["price"].tolist()
    return model.predict(pd.DataFrame())


def assert_like(prices, sound):
    assert (prices["price"] / sound["price"] - 1).abs().quantile(0.9) <= 0.03


def recommended(tables):
    return nightrate.recommend(tables, AS_OF, horizon=60)


def test_a_spoiled_log_is_turned_down_and_its_calibration_can_be_accepted_and_rolled_back(
    desk, tables, alerts, monkeypatch
):
    desk.run(as_of=AS_OF - DAY)
    sound = recommended(tables)
    desk.write(reservations=spoiled(tables["reservations"]))

    assert desk.run().exit_code == 0
    assert aliases(desk) == {"champion": 1, "challenger": 2}
    assert_like(last_batch(desk), sound)
    (alert,) = alerts
    assert "version 1, keeps pricing" in alert["message"] and "reservations (amount changed)" in alert["message"]
    compared = desk.command("compare", "champion", "challenger").stdout
    assert "reservations (amount changed)" in compared and "Most of the movement is in the anchor" in compared

    with monkeypatch.context() as patch:
        patch.delattr("nightrate.tasks.calibrate.hold_out")
        assert "Nothing published" in desk.run().stdout
    assert "above the rate paid overall" in alert["message"]
    assert len(alerts) == 1  # the repeat, which fits no holdout, has not cleared the bias
    assert len(registry(desk).search_model_versions()) == 3

    assert "Champion: version 2" in desk.command("champion", "--accept").stdout
    assert "keeps pricing" not in desk.run().stderr
    assert last_batch(desk)["price"].equals(recommended(nightrate.read(desk.inbox))["price"])
    assert desk.command("champion", "--accept").exit_code == 2

    desk.command("champion", "--rollback")
    assert "Champion: version 1" in desk.command("champion", "--rollback").stdout
    said = desk.run().stderr
    assert "is pinned" in said and "reservations (amount changed)" in said
    assert_like(last_batch(desk), sound)
    for words in (["--rollback"], ["--pin", 99], ["--pin", "x"], ["--pin", 1, "--unpin"]):
        assert desk.command("champion", *words).exit_code == 2

    desk.command("champion", "--unpin")
    desk.write(properties=tables["properties"].assign(min_price=None))
    assert desk.run().exit_code == 3
    assert aliases(desk) == {"champion": 1, "challenger": 5}

    desk.write(**tables)
    desk.run()
    assert aliases(desk) == {"champion": 7}


def test_a_changed_history_keeps_the_champion_at_any_age_until_its_file_is_forgotten(desk, tables):
    desk.run(as_of=AS_OF - 29 * DAY)
    desk.write(reservations=spoiled(tables["reservations"]))
    assert "version 1, keeps pricing" in desk.run().stderr

    desk.command("forget", "reservations.csv")
    assert "keeps pricing" not in desk.run().stderr
    assert aliases(desk) == {"champion": 4}
