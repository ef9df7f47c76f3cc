import csv
import getpass
import io
import json
import os
import shlex
import subprocess
import sys
from datetime import date

import pytest
import typer
from typer.testing import CliRunner

from nightrate.cli import app
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.runs import finish_run, start_run
from nightrate.infra.settings import load_settings
from nightrate.models.core.errors import DataError
from nightrate.models.core.findings import Effect, Finding
from tests.infra.database.builders import day, ingest, portfolio, publish

pytestmark = pytest.mark.slow

ODD = "=[red]loft:smile:"
LONG_REASON = "min_price \x1b[2J is [/empty]. " + "Fill it in. " * 20


@pytest.fixture
def home(tmp_path):
    engine = open_database(load_settings(tmp_path / "my home"))
    ingest(engine, portfolio("007", ODD, "held"))
    publish(engine, {"007": [100, 110.5], ODD: [70]})
    held = Finding("bounds", Effect.HELD_BACK, LONG_REASON, property_id="held")
    finish_run(engine, start_run(engine, day(0)), outcome="published", message="Done.", findings=[held], batch_id=1)
    engine.dispose()
    return tmp_path / "my home"


def nightrate(home, words):
    return CliRunner().invoke(app, [*shlex.split(words), "--home", str(home)])


def exported(home, words=""):
    return list(csv.reader(io.StringIO(nightrate(home, f"export {words}").stdout)))


def test_export_gives_exactly_the_approved_prices(home):
    assert exported(home) == [
        ["property_id", "stay_date", "price", "currency", "min_stay", "status", "decided_by", "decided_at"]
    ]
    assert nightrate(home, "reject --to 2026-03-01 --property 007").stdout == "Rejected 1 night.\n"
    assert nightrate(home, "approve --all").stdout == "Approved 2 nights.\n"
    assert [row[:7] for row in exported(home)[1:]] == [
        ["007", "2026-03-02", "110.5", "EUR", "", "approved", getpass.getuser()],
        [f"'{ODD}", "2026-03-01", "70.0", "EUR", "", "approved", getpass.getuser()],
    ]
    assert len(exported(home, "--from 2026-03-02")) == len(exported(home, "--property 007")) == 2


def test_export_replaces_a_file_and_leaves_no_draft(home, tmp_path):
    out = tmp_path / "prices.csv"
    out.write_text("old")
    nightrate(home, "approve --all --by @ana")
    assert nightrate(home, f"export --out {out}").stdout == ""
    assert out.read_text() == nightrate(home, "export").stdout
    assert ",'@ana," in out.read_text()
    assert set(tmp_path.iterdir()) == {home, out}


def test_an_override_can_be_forced_and_cleared(home):
    assert nightrate(home, "override --property 007 --from 2026-03-01 --price 999 --force").exit_code == 0
    assert [row[2:6] for row in exported(home)[1:]] == [["999.0", "EUR", "", "overridden"]]
    assert "1 night" in nightrate(home, "override --property 007 --clear").stdout
    assert exported(home)[1:] == []


def test_an_override_in_a_mistyped_year_is_refused_even_if_forced(home):
    for night in ("9999-12-31", "2206-03-01", "1026-03-01"):
        refused = nightrate(home, f"override --property 007 --from {night} --price 100 --force")
        assert refused.exit_code == 2 and f"on {night}: Check the year." in refused.stderr
    assert exported(home)[1:] == []
    for night in (day(1094), date(date.today().year + 5, 12, 31)):
        assert nightrate(home, f"override --property 007 --from {night} --price 100").exit_code == 0


def test_status_shows_text_as_text_and_a_next_command_that_works(home):
    shown = nightrate(home, "status").stdout
    for part in (ODD, "100.00 to 110.50 EUR", "published", LONG_REASON.replace("\x1b", r"\x1b").strip()):
        assert part in shown
    suggestion = shlex.split(shown.rpartition("Next: nightrate ")[2])
    assert CliRunner().invoke(app, suggestion).stdout == "Approved 3 nights.\n"


def test_home_also_counts_before_the_command(home):
    state = json.loads(CliRunner().invoke(app, ["--home", str(home), "status", "--json"]).stdout)
    assert (state["pending"], state["held_back"][0]["property_id"], state["runs"][0]["as_of"]) == (
        3,
        "held",
        "2026-03-01",
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("approve", "--all"),
        ("reject --batch 1", "--all"),
        ("approve --all --batch 9", "no batch 9"),
        ("approve --property 007 --property 07", "no property '07'"),
        ("approve --from 01/03/2026", "YYYY-MM-DD"),
        ("approve --from 2026-03-02 --to 2026-03-01", "Swap"),
        ("override --property 007 --price 100", "--from"),
        ("override --property 007 --from 2026-03-01", "--price or --clear"),
        ("override --property 007 --from 2026-03-01 --price 999", "--force"),
        ("export --property nope", "no property 'nope'"),
        ("export --out no/such/folder/prices.csv", "Cannot write"),
        ("export --out .", "Cannot write"),
    ],
)
def test_wrong_usage_is_explained_and_decides_nothing(home, words, message):
    result = nightrate(home, words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert exported(home)[1:] == []


@pytest.mark.parametrize(("words", "code"), [("status", 0), ("status --json", 0), ("approve --all", 2), ("export", 2)])
def test_a_home_with_no_database_says_what_to_do(tmp_path, words, code):
    result = nightrate(tmp_path / "new", words)
    assert (result.exit_code, "nightrate run INBOX" in result.stderr) == (code, True)
    assert not (tmp_path / "new").exists()


def test_a_failure_is_one_line_unless_verbose(tmp_path):
    (tmp_path / "nightrate.db").write_text("These words are no database. " * 50)
    result = nightrate(tmp_path, "status")
    assert (result.exit_code, len(result.stderr.splitlines())) == (1, 1)
    for words in ("--verbose status", "status --verbose"):
        assert "Traceback" in nightrate(tmp_path, words).stderr


def test_refused_data_exits_with_3(home, monkeypatch):
    def refuse(engine):
        raise DataError("The file is empty.")

    monkeypatch.setattr("nightrate.infra.database.views.overview.overview", refuse)
    result = nightrate(home, "status")
    assert (result.exit_code, result.stderr) == (3, "The file is empty.\n")


@pytest.mark.parametrize("words", ["export", "status"])
def test_a_closed_pipe_is_quiet(home, words):
    nightrate(home, "approve --all")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "nightrate", words, "--home", home]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def imported_by(*commands):
    script = (
        "import sys; from typer.testing import CliRunner; from nightrate.cli import app\n"
        f"for words in {commands!r}: assert CliRunner().invoke(app, words).exit_code == 0, words\n"
        "print(*sys.modules)"
    )
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_every_command_takes_home_and_verbose():
    for command in typer.main.get_command(app).commands.values():
        options = {flag: option for option in command.params for flag in option.opts}
        assert options["-v"] is options["--verbose"] and options["--home"].metavar == "FOLDER"


def test_help_and_version_import_no_heavy_library():
    heavy = {"pandas", "numpy", "sqlalchemy", "pydantic_settings"}
    assert not imported_by("--help") & {*heavy, "pydantic"}
    assert not imported_by("--version", "approve --help") & heavy  # Typer itself parses options with pydantic


def test_help_lists_a_hosts_commands_before_an_analysts_and_an_operators():
    text = CliRunner().invoke(app, ["--help"]).stdout
    order = ["For hosts", "│ run ", "│ approve ", "For analysts", "│ compare ", "For operators", "│ backup "]
    assert sorted(order, key=text.index) == order
    assert "─ Commands ─" not in text


def test_deciding_imports_no_flow_library(home):
    commands = ["status", "reject --property 007", "approve --all", "override --property 007 --clear", "export"]
    modules = imported_by(*(f"{words} --home '{home}'" for words in commands))
    assert not modules & {"prefect", "mlflow", "great_expectations", "alembic"}
