import json

import pytest

from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from tests.desk import Desk
from tests.infra.database.builders import day, inbox_file, ingest, portfolio, publish

GROUPS = {f"flat-{number}": "agent" if number % 2 else "baseline" for number in range(12)}
SWAPPED = {name: "baseline" if group == "agent" else "agent" for name, group in GROUPS.items()}


@pytest.fixture
def desk(tmp_path):
    """Six weeks in which the groups swap, every night sells, and the agent's earn 110 against 100."""
    desk, stays = Desk(tmp_path), []
    engine = open_database(load_settings(desk.home))
    for week in range(7):
        groups, monday = (GROUPS, SWAPPED)[week % 2], 1 + 7 * week
        publish(engine, {name: [100] * 7 for name in groups}, today=monday, groups=groups)
        dates = {"booked_on": day(monday), "check_in": day(monday), "check_out": day(monday + 7)}
        for name, group in groups.items():
            sale = {"amount": 770 if group == "agent" else 700, "status": "confirmed"}
            stays.append({"reservation_id": f"{name}/{week}", "property_id": name, **dates, **sale})
    ingest(engine, portfolio(*GROUPS), inbox_file("reservations.csv", "reservations", stays))
    engine.dispose()
    return desk


def test_the_trial_reports_both_groups_and_the_lift_whatever_was_approved(desk):
    printed = desk.command("trial", "--json").stdout
    (result,) = json.loads(printed)["results"]
    assert [result[group]["revenue_per_available_night"] for group in ("baseline", "agent")] == [100, 110]
    assert (result["weeks"], result["lift"]["estimate"]) == (6, pytest.approx(0.1))
    assert desk.command("reject", "--all").exit_code == 0
    assert desk.command("trial", "--json").stdout == printed
    assert "Lift: +10.0%" in desk.command("trial").stdout


def test_narrow_or_wrong_dates_are_explained(desk):
    assert "Too little data for a lift" in desk.command("trial", "--to", day(14)).stdout
    assert "no finished night in these dates" in desk.command("trial", "--from", day(200)).stderr
    assert desk.command("trial", "--from", day(9), "--to", day(2)).exit_code == 2


def test_a_home_without_a_trial_says_how_to_start_one(tmp_path):
    desk = Desk(tmp_path)
    open_database(load_settings(desk.home)).dispose()
    result = desk.command("trial", "--json")
    assert json.loads(result.stdout) == {"as_of": None, "results": []}
    assert "trial_share" in result.stderr
