import os
import random
import time
from datetime import UTC, datetime, timedelta

import pytest

from nightrate.infra.database.approval.batches import read_trial
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.schema import batches
from nightrate.infra.database.views import history
from nightrate.infra.database.views.calendar import calendar_nights, find_listings
from nightrate.infra.database.views.explanations import explain
from nightrate.infra.exports.prices import export_rows
from nightrate.infra.upkeep import pruning
from nightrate.infra.upkeep.pruning import prune_home, prune_rows
from tests.alert_server import alert_server
from tests.infra.database.builders import day, decided, ingest, pending, portfolio, publish, sql
from tests.postgres import emptied_database

pytestmark = pytest.mark.slow

FLATS, NIGHTS, DAYS = ("a", "b"), 5, 6
TIMES = ["decided_at", "when"]


def act(engine, today, rng):
    nightly = {flat: [rng.choice([100, 101, 110, 130]) for _ in range(NIGHTS)] for flat in FLATS}
    batch = publish(engine, nightly, today=today, groups={"a": rng.choice(["baseline", "agent"])})
    for _ in range(2):
        first = today + rng.randrange(-1, NIGHTS)
        nights = Selection((rng.choice(FLATS),), day(first), day(first + 1))
        match rng.choice(["approve", "approve", "reject", "override", "clear", "revert"]):
            case "override":
                decisions.override(engine, nights, 150, by="host")
            case "revert":
                revert(engine, by="host")
            case action:
                getattr(decisions, action)(engine, nights, by="host")
    return batch


def everything_read(engine, today):
    frames = [
        export_rows(engine, Selection())[0],
        decided(engine),
        history.recent_decisions(engine, 100),
        calendar_nights(engine, find_listings(engine), day(0), day(today + NIGHTS), day(today)),
        read_trial(engine).assignments,
    ]
    return (
        # Sorted, because PostgreSQL logs the nights of one act in the order in which it happens to find them.
        *(sorted(frame.drop(columns=TIMES, errors="ignore").to_csv(index=False).splitlines()) for frame in frames),
        repr(history.gate(engine)),
        *(explain(engine, flat, day(night)) for flat in FLATS for night in range(today + NIGHTS)),
        sql(
            engine,
            "SELECT recommendation_id, price, current_price, status, executed_price FROM recommendations "
            "WHERE status != 'superseded' ORDER BY 1",
        ),
    )


def test_pruning_changes_no_batch_export_explanation_or_lesson(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(pruning, "_ROWS_PER_TRANSACTION", 7)
    lives, pruned = [], 0
    for prunes in (False, True):
        if settings.database_url and prunes:
            emptied_database(settings.database_url.get_secret_value().rpartition("/")[0])
        engine = open_database(settings.model_copy(update={"home": tmp_path / str(prunes)}))
        rng, life = random.Random(0), []
        ingest(engine, portfolio(*FLATS))
        for today in range(DAYS):
            life.append(act(engine, today, rng))
            pruned += prune_rows(engine, datetime.now(UTC)) if prunes else 0
        lives.append([*life, *everything_read(engine, DAYS - 1)])
        engine.dispose()
    assert pruned > 10
    for whole, thinned in zip(*lives, strict=True):
        assert thinned == whole


def test_a_rejected_price_is_not_offered_again_after_pruning(engine):
    publish(engine, {"a": [100]})
    publish(engine, {"a": [120]})
    decisions.reject(engine, Selection(), by="host")
    assert prune_rows(engine, datetime.now(UTC)) == 1
    assert publish(engine, {"a": [121]}).offered == 0
    publish(engine, {"a": [140]})
    assert pending(engine) == [140]


def test_only_rows_of_old_batches_go_and_a_dry_run_counts_them(engine, settings):
    for price in (100, 110, 120):
        publish(engine, {"a": [price, price]})
    with writing(engine) as connection:
        long_ago = datetime.now(UTC) - timedelta(days=40)
        connection.execute(batches.update().where(batches.c.batch_id == 1).values(created_at=long_ago))
    assert prune_home(settings).rows == 0
    assert prune_home(settings.model_copy(update={"prune_after_days": 30}), dry_run=True).rows == 2
    assert prune_home(settings, 30).rows == 2
    assert sql(engine, "SELECT price FROM recommendations ORDER BY 1") == [(110,), (110,), (120,), (120,)]


def test_old_reports_and_migration_backups_go_but_not_the_users_files(prefect, stored):
    from nightrate.flows.upkeep import prune

    old = [
        "reports/quality-2026-06-01-run-1.html",
        "reports/backtest-2026-06-01-demand.html",
        "backups/before-schema-0002-1.db",
    ]
    kept = [
        "reports/quality-2026-06-08-run-2.html",
        "reports/mine.html",
        "backups/nightrate-1.zip",
        "backups/before-restore-1.zip",
    ]
    for name in (*old, *kept, "reports/compare-new.html"):
        (file := stored.home / name).parent.mkdir(exist_ok=True)
        file.touch()
        if "new" not in name:
            os.utime(file, (time.time() - 100 * 86400,) * 2)
    for name, days in (("backups/.unfinished-killed", 2), (".unfinished-working", 0)):
        (stored.home / name).mkdir()
        os.utime(stored.home / name, (time.time() - days * 86400,) * 2)
    result = prune(stored.home)
    assert [folder.name for folder in stored.home.rglob(".unfinished-*")] == [".unfinished-working"]
    assert (result.reports, result.backups) == (2, 1)
    assert [name for name in (*old, *kept, "reports/compare-new.html") if not (stored.home / name).exists()] == old


def test_a_pruning_flow_that_fails_raises_an_alert(prefect, stored, monkeypatch):
    from nightrate.flows.upkeep import prune

    (stored.home / "backups").write_text("in the way of the upgrade's copy")
    with alert_server() as channel, pytest.raises(OSError, match="not upgraded"):
        monkeypatch.setenv("NIGHTRATE_ALERT_URLS", channel.url)
        prune(stored.home)
    assert ["prune failed" in alert["title"] for alert in channel.alerts] == [True]
