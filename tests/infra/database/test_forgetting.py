from datetime import date

import pytest
from typer.testing import CliRunner

from nightrate.cli import app
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.inputs.forgetting import forget_file, recall_file
from nightrate.infra.readers.inbox import read_inbox
from nightrate.models.core.errors import UsageError
from tests.exports import calendar, event, fill
from tests.hosts_files import FORMS, PROPERTIES, STAYS, as_stays

pytestmark = pytest.mark.slow

HEADER = "reservation_id,property_id,booked_on,check_in,check_out,amount,status\n"
RIGHT = {"reservations.csv": HEADER + "1,mill,2026-01-05,2026-02-03,2026-02-06,300,confirmed\n"}
WRONG = HEADER + "".join(f"{n},mill,2026-01-05,2026-0{n + 1}-03,2026-0{n + 1}-06,3000,confirmed\n" for n in (1, 2))


@pytest.fixture
def night(engine, tmp_path_factory):
    def run(files):
        inbox = fill(tmp_path_factory.mktemp("inbox"), {"properties.csv": PROPERTIES, **files})
        staged = facts.stage(engine, read_inbox(inbox).files, date(2026, 6, 1))
        facts.store(engine, staged, {})
        return staged

    return run


def amounts(staged):
    return staged.tables["reservations"]["amount"].tolist()


def test_a_forgotten_file_stops_pricing_and_can_be_put_back(night, engine, settings):
    night({**RIGHT, "reservations-2.csv": WRONG})
    assert amounts(night(RIGHT)) == [3000, 3000]
    assert forget_file(engine, settings.home, "inbox/reservations-2.csv") == ("reservations-2.csv", {"reservations": 2})
    assert amounts(night(RIGHT)) == [300]
    assert recall_file(engine, settings.home, "reservations-2.csv")[1] == {"reservations": 2}
    assert amounts(night(RIGHT)) == [3000, 3000]


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_what_a_forgotten_file_lent_to_another_files_stay_goes_too(night, engine, settings):
    paid = {"airbnb.csv": FORMS["airbnb"].text(STAYS[:1])}
    cancelled = STAYS[0]._replace(cancelled=True)
    night({**paid, "a wrong one.csv": FORMS["airbnb history fr"].text([cancelled])})
    assert night(paid).tables["reservations"]["status"].tolist() == ["cancelled"]
    forget_file(engine, settings.home, "a wrong one.csv")
    assert as_stays(night(paid).tables["reservations"]) == FORMS["airbnb"].expected(STAYS[:1])
    assert not any(file.forgotten for file in night(paid).known)


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_the_command_in_a_doubt_frees_a_calendars_coming_nights_and_keeps_its_past(night, settings):
    night({"mill.ics": calendar(*(event(month, f"20260{month}10", f"20260{month}12") for month in (5, 7, 8)))})
    (doubt,) = night({"mill.ics": calendar()}).findings
    result = CliRunner().invoke(
        app, ["forget", *doubt.message.partition("nightrate forget ")[2].split(), "--home", settings.home]
    )
    assert result.stdout == "Forgot 2 rows of reservations from mill.ics.\n"
    staged = night({"mill.ics": calendar()})
    assert (staged.tables["reservations"]["check_in"].dt.month.tolist(), staged.findings) == ([5], [])


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_a_name_that_cannot_be_forgotten_is_explained(night, engine, settings):
    night(RIGHT)
    with pytest.raises(UsageError, match=r"Did you mean reservations\.csv"):
        forget_file(engine, settings.home, "reservation.csv")
    with pytest.raises(UsageError, match="from the inbox alone"):
        forget_file(engine, settings.home, "properties.csv")
    with pytest.raises(UsageError, match="Nothing of"):
        recall_file(engine, settings.home, "reservations.csv")


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_a_stay_that_a_mistyped_year_would_hide_is_named(night):
    (finding,) = night({"reservations.csv": RIGHT["reservations.csv"].replace("2026-01-05", "2027-01-05")}).findings
    assert "reservations.csv, row 2: booked_on 2027-01-05" in finding.message
