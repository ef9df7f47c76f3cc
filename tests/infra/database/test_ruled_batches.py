import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.deciding.auto_approval import approve_by_rule
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.views.explanations import explain
from nightrate.infra.settings import load_settings
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.models.pricing import pipeline
from tests.infra.database.builders import in_force, ingest, pending, portfolio, sql
from tests.logs import calibrated, day, flat, log, stay

pytestmark = pytest.mark.slow

CALIBRATION = calibrated(log([stay(-20, 3)], [flat(max_price=300)]))
NIGHT = day(1).date()


def run(engine, *rules, wanted=(100.0, 100.0, 100.0), price_in_force=float("nan"), **columns):
    """Publish three nights, for which the model wants these prices."""
    ingest(engine, portfolio("a", min_price=10, max_price=300))
    model, nights = (
        pipeline.fit_model(CALIBRATION, PricingConfig(agent="stack")),
        pipeline.nights_to_price(CALIBRATION, 3),
    )
    plain, config = pipeline.price(model, nights.assign(feed_rate=1.0)), PricingConfig(agent="stack", rules=rules)
    rate = pd.Series(wanted) / plain[["market_rate", "anchor", "day_signal"]].prod(axis=1)
    prices = pipeline.price(
        replace(model, config=config), nights.assign(feed_rate=rate, price_in_force=price_in_force, **columns)
    )
    batch = batches.publish(
        engine,
        prices,
        as_of=day(0),
        publish_key=repr((rules, wanted)),
        input_fingerprint="inputs",
        agent="stack",
        min_change=0.03,
        listed=prices.iloc[:0],
        bounds=pd.DataFrame([flat(max_price=300)]),
    )
    return approve_by_rule(engine, batch.batch_id, prices, config.rules)


def approve_all(engine):
    decisions.approve(engine, Selection(), by="ana")


@pytest.mark.parametrize(
    ("rule", "offered"),
    [({"percent": 2}, []), ({"weekdays": "mon", "min_stay": 3}, [100]), ({"weekdays": "mon", "min_price": 101}, [101])],
)
def test_a_changed_minimum_stay_or_a_broken_bound_is_offered_however_small_the_move(engine, rule, offered):
    run(engine)
    approve_all(engine)
    run(engine, rule)
    assert pending(engine) == offered
    approve_all(engine)
    run(engine, rule, wanted=(100.1,) * 3)
    assert pending(engine) == []


def test_a_daily_move_below_min_change_is_still_offered(engine):
    run(engine)
    approve_all(engine)
    run(engine, {"max_move": 2}, wanted=(150.0, 101.0, 100.0), price_in_force=100.0)
    assert pending(engine) == [102]


def test_a_rule_approves_only_small_changes_to_a_known_price_and_signs_them(engine):
    small = {"name": "Small", "auto_approve": 5}
    assert run(engine, small) == 0
    approve_all(engine)
    assert run(engine, wanted=(104.0, 104.0, 110.0)) == 0
    assert run(engine, small, {"weekdays": "mon", "min_stay": 2}, wanted=(95.0, 95.0, 106.0)) == 1
    assert (in_force(engine), pending(engine)) == ([95, 100, 100], [95, 106])
    assert sql(engine, "SELECT price FROM recommendations WHERE decided_by = 'rule: Small'") == [(95,)]


def test_an_explanation_is_the_stored_one_and_an_override_outlives_any_rule(engine):
    run(engine, {"name": "Fair", "from": NIGHT, "to": NIGHT, "percent": 50, "max_price": 140, "min_stay": 2})
    why = explain(engine, "a", NIGHT)
    assert why.steps[-2:] == [("Event: Fair", 50, 150), ("Maximum price (Fair)", -10, 140)]
    assert (why.min_stay, why.override) == (2, None)

    decisions.override(engine, Selection(("a",), NIGHT, NIGHT), 265, by="ana")
    run(engine, {"max_price": 97, "min_stay": 4, "auto_approve": 50})
    approve_all(engine)
    assert in_force(engine) == [97, 265, 97]
    assert explain(engine, "a", NIGHT).sentence.startswith("Your override of €265.00 is in force")
    with pytest.raises(UsageError, match="No price has been recommended"):
        explain(engine, "a", day(9).date())


def test_the_command_prints_the_steps_as_text_and_loads_no_heavy_library(tmp_path):
    engine = open_database(load_settings(tmp_path))
    run(engine, {"name": "[bold]Fair", "percent": 50})
    engine.dispose()
    command = [sys.executable, "-X", "importtime", "-m", "nightrate", "explain", "a", str(NIGHT), "--home", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ["Rule:", "[bold]Fair", "+€50.00", "€150.00"] in [line.split() for line in done.stdout.splitlines()]
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not loaded & {"prefect", "mlflow", "great_expectations"}
