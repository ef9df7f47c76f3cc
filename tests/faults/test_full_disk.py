import resource
import signal

import pytest
import sqlalchemy as sa

from tests.faults.children import in_a_child


def assert_told_and_harmless(night, undisturbed, alerts, exit_code, errors):
    assert exit_code == 1
    assert "disk is full" in errors
    assert "Traceback" not in errors
    assert ["disk is full" in alert["message"] for alert in alerts] == [True]
    assert night.tables()["recommendations"] == undisturbed.before["recommendations"]
    assert all(report.read_text().rstrip().endswith("</html>") for report in (night.home / "reports").iterdir())
    assert night.run().exit_code == 0
    assert night.end_state() == undisturbed.after


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_home_with_no_room_fails_clearly_and_still_alerts(new_night, undisturbed, alerts, database):
    night = new_night(database)

    def work():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        result = night.run()
        return result.exit_code, result.stderr

    assert_told_and_harmless(night, undisturbed, alerts, *in_a_child(work))


def test_a_database_that_fills_up_in_the_batch_keeps_none_of_it(night, undisturbed, alerts):
    def fill(connection, cursor, statement, *_):
        if statement.startswith("INSERT INTO batches"):
            cursor.execute(
                "CREATE TRIGGER swell AFTER INSERT ON recommendations BEGIN UPDATE runs SET message = zeroblob(999999); END"
            )
            cursor.execute("PRAGMA max_page_count = 1")  # as many as it has

    def work():
        sa.event.listen(sa.Engine, "before_cursor_execute", fill)
        result = night.run()
        return result.exit_code, result.stderr

    assert_told_and_harmless(night, undisturbed, alerts, *in_a_child(work))
