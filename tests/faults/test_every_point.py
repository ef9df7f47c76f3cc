"""Each attempt meets the first fault that no earlier one met, on the home that the last one left, until one meets none.

With EACH_FAULT_AFRESH=1, every fault gets a new home and a next run of its own, on both databases. That takes minutes.
"""

import errno
import os
import signal
import sqlite3

import pytest

from tests.faults.children import Child, in_a_child
from tests.faults.writes import watch_writes

AFRESH = bool(os.environ.get("EACH_FAULT_AFRESH"))


def nights_of(rows):
    return [(row["property_id"], row["stay_date"], row["as_of"], row["price"]) for row in rows]


def assert_whole_or_absent(night, undisturbed):
    now = night.tables()
    expected = undisturbed.before if len(now["batches"]) == 1 else undisturbed.after
    assert len(now["batches"]) == len(expected["batches"])
    assert sorted(nights_of(now["recommendations"])) == sorted(nights_of(expected["recommendations"]))
    assert all(decision in now["decision_log"] for decision in undisturbed.before["decision_log"])


def meet_every_fault(attempt, new_night, undisturbed):
    """`attempt(night, met, returned)` runs once and adds to both. Returns the faults, in the order they were met."""
    night, met, returned = new_night(), [], set()
    while True:
        known = len(met)
        attempt(night, met, returned)
        assert_whole_or_absent(night, undisturbed)
        if len(met) == known:
            break
        if AFRESH:
            assert night.run().exit_code == 0, met[-1]
            assert night.end_state() == undisturbed.after, met[-1]
            night = new_night()
    assert night.end_state() == undisturbed.after
    assert all(isinstance(outcome, str) for outcome in night.outcomes())
    return met


def assert_among(met, *parts):
    assert [part for part in parts if not any(part in name for name in met)] == []


@pytest.mark.parametrize("database", ["postgresql", "sqlite"] if AFRESH else ["postgresql"])
def test_a_run_killed_at_any_step_or_commit_is_finished_by_the_next(new_night, undisturbed, database):
    def attempt(night, met, returned):
        def work(tell):
            def die_at(name):
                if name not in met and name.startswith(("step", "commit", "os.rename")):
                    tell((name, returned))
                    os.kill(os.getpid(), signal.SIGKILL)

            watch_writes(lambda: night.home, die_at)
            result = night.run(replay=set(returned), returned=returned, at_step=lambda name: die_at(f"step {name}"))
            assert result.exit_code == 0, result.stderr

        with Child(work) as child:
            if death := child.heard():
                child.process.join()
                assert child.process.exitcode == -signal.SIGKILL
                met.append(death[0])
                returned.update(death[1])

    met = meet_every_fault(attempt, lambda: new_night(database), undisturbed)
    print(*met, sep="\n")

    assert_among(met, "step validate", "step publish", "step auto_approve", "step register", "step record_end")
    assert_among(
        met, "INSERT INTO batches", "INSERT INTO model_versions", "registered_model_aliases", "os.rename spool"
    )


@pytest.mark.parametrize("database", ["sqlite", "postgresql"] if AFRESH else ["sqlite"])
def test_after_any_write_fails_the_next_run_finishes(new_night, undisturbed, database):
    new_night(database)  # so that the server belongs to this process
    running = {}

    def fail_once(name):
        if running and name not in running["met"] and not (AFRESH and len(running["met"]) > running["known"]):
            running["met"].append(name)
            if name.startswith(("os.", "open")):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            full = sqlite3.OperationalError("database or disk is full")
            full.sqlite_errorcode = sqlite3.SQLITE_FULL
            raise full

    def attempt(night, met, returned):
        replay, finished = set(returned), set()
        running.update(met=met, known=len(met), home=night.home)
        result = night.run(replay=replay, returned=finished)
        known = running["known"]
        running.clear()
        returned |= finished
        assert "Traceback" not in result.stderr
        assert result.exit_code == 0 or (result.exit_code == 1 and "full" in result.stderr), (
            met[known:],
            result.stderr,
        )
        assert result.exit_code == 0 or len(met) > known

    def work():
        watch_writes(lambda: running.get("home"), fail_once)
        return meet_every_fault(attempt, lambda: new_night(database), undisturbed)

    met = in_a_child(work)
    print(*met, sep="\n")

    assert_among(met, "sql INSERT INTO batches", "decision_log", "sql UPDATE batches", "sql INSERT INTO model_versions")
    assert_among(met, "open spool/", "open mlflow-artifacts/", "open champion", "open reports/")
