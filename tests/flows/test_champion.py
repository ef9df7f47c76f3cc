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


def anchors(prices):
    return prices.groupby("property_id")["anchor"].first().tolist()


def test_a_spoiled_calibration_is_turned_down_and_can_be_pinned_and_rolled_back(desk, tables, alerts, monkeypatch):
    desk.run(as_of=AS_OF - DAY)
    sound = anchors(last_batch(desk))
    desk.write(reservations=spoiled(tables["reservations"]))

    assert desk.run().exit_code == 0
    assert aliases(desk) == {"champion": 1, "challenger": 2}
    assert anchors(last_batch(desk)) == sound
    (alert,) = alerts
    assert "version 1, keeps pricing" in alert["message"]
    assert "anchor" in desk.command("compare", "champion", "challenger").stdout

    with monkeypatch.context() as patch:
        patch.delattr("nightrate.tasks.calibrate.hold_out")
        assert "Nothing published" in desk.run().stdout
    assert "above the rate paid overall" in alert["message"]
    assert len(alerts) == 1  # the repeat, which fits no holdout, has not cleared the bias
    assert len(registry(desk).search_model_versions()) == 3

    assert "Champion: version 2" in desk.command("champion", "--pin", 2).stdout
    assert "is pinned" in desk.run().stderr
    assert last_batch(desk)["price"].equals(nightrate.recommend(nightrate.read(desk.inbox), AS_OF, horizon=60)["price"])

    assert "Champion: version 1" in desk.command("champion", "--rollback").stdout
    desk.run("--agent", "hier_ts")
    assert anchors(prices := last_batch(desk)) == sound
    assert prices["arm"].nunique() > 1
    for words in (["--rollback"], ["--pin", 99], ["--pin", "x"], ["--pin", 1, "--unpin"]):
        assert desk.command("champion", *words).exit_code == 2

    desk.command("champion", "--unpin")
    desk.write(properties=tables["properties"].assign(min_price=None))
    assert desk.run().exit_code == 3
    assert aliases(desk) == {"champion": 1, "challenger": 6}

    desk.write(**tables)
    desk.run()
    assert aliases(desk) == {"champion": 8}


def test_a_champion_gives_way_after_four_weeks(desk, tables):
    desk.run(as_of=AS_OF - 29 * DAY)
    desk.write(reservations=spoiled(tables["reservations"]))
    assert "keeps pricing" in desk.run(as_of=AS_OF - DAY).stderr

    assert "29 days old" in desk.run().stderr
    assert aliases(desk) == {"champion": 4}
