import resource

import sqlalchemy as sa


def assert_told_and_harmless(night, undisturbed, alerts, result):
    assert result.exit_code == 1
    assert "disk is full" in result.stderr
    assert "Traceback" not in result.stderr
    assert ["disk is full" in alert["message"] for alert in alerts] == [True]
    assert night.tables()["recommendations"] == undisturbed.before["recommendations"]
    reports = [path for path in (night.home / "reports").rglob("*") if path.is_file()]
    assert all(report.read_text().rstrip().endswith("</html>") for report in reports)
    assert night.run().exit_code == 0
    assert night.end_state() == undisturbed.after


def test_a_home_with_no_room_fails_clearly_and_still_alerts(night, undisturbed, alerts, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # Python would keep a cut-off file
    usual, most = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, most))
    try:
        result = night.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (usual, most))

    assert_told_and_harmless(night, undisturbed, alerts, result)


def test_a_sqlite_file_that_fills_up_in_the_batch_keeps_none_of_it(night, undisturbed, alerts):
    def fill(connection, cursor, statement, *_):
        if statement.startswith("INSERT INTO batches"):
            swell = "UPDATE runs SET message = zeroblob(999999)"
            cursor.execute(f"CREATE TRIGGER swell AFTER INSERT ON recommendations BEGIN {swell}; END")
            cursor.execute("PRAGMA max_page_count = 1")  # as many as it has

    sa.event.listen(sa.Engine, "before_cursor_execute", fill)
    try:
        result = night.run()
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", fill)

    assert_told_and_harmless(night, undisturbed, alerts, result)


def test_a_postgresql_server_with_no_room_for_the_last_rows_keeps_none(new_night, undisturbed, alerts):
    night = new_night("postgresql")
    with night.connected() as connection, connection.begin():
        connection.exec_driver_sql(
            "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';"
            "CREATE TRIGGER no_room AFTER INSERT ON recommendations FOR EACH ROW "
            "WHEN (NEW.property_id = 'flat-1') EXECUTE FUNCTION no_room()"
        )

    result = night.run()

    with night.connected() as connection, connection.begin():
        connection.exec_driver_sql("DROP FUNCTION no_room CASCADE")
    assert_told_and_harmless(night, undisturbed, alerts, result)
