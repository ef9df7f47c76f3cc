import pytest

from nightrate.infra.database.approval.batches import read_trial
from tests.infra.database.builders import ingest, portfolio, publish

pytestmark = pytest.mark.slow


def test_a_change_of_group_is_recorded_once_even_when_no_price_is_offered(engine):
    ingest(engine, portfolio("a", "b"))
    prices = {"a": [100], "b": [100]}
    publish(engine, prices, today=1)
    assert read_trial(engine) is None
    for key, groups in enumerate([{"a": "agent", "b": "agent"}] * 2 + [{"a": "baseline", "b": "agent"}, {}]):
        assert publish(engine, prices, today=1, key=f"run {key}", groups=groups).offered == 0
    history = read_trial(engine).assignments.fillna({"trial_group": "out"}).groupby("property_id")["trial_group"]
    assert history.agg(list).to_dict() == {"a": ["agent", "baseline", "out"], "b": ["agent", "out"]}
