import pytest
from typer.testing import CliRunner

from nightrate.cli import app
from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from tests.infra.database.builders import in_force, ingest, pending, portfolio, publish


@pytest.fixture
def engine(tmp_path):
    engine = open_database(load_settings(tmp_path))
    ingest(engine, portfolio("a"))
    publish(engine, {"a": [100, 110]})
    yield engine
    engine.dispose()


@pytest.fixture
def command(engine, tmp_path):
    def run(words, answer=None):
        return CliRunner().invoke(app, [*words.split(), "--home", str(tmp_path)], input=answer, catch_exceptions=False)

    return run


def test_undo_shows_the_decision_and_needs_a_yes(engine, command):
    assert "no decision to undo" in command("undo --yes").stderr
    command("approve --all --by ana")
    for answer in (None, "n\n"):
        asked = command("undo", answer)
        assert asked.exit_code == 2 and in_force(engine) == [100, 110]
    assert "ana approved 2 nights of a" in asked.stderr and "no price in force: 2 nights" in asked.stderr
    assert "Undid decision 1 on 2 nights." in command("undo", "y\n").stdout
    assert (in_force(engine), pending(engine)) == ([], [100, 110])


def test_an_earlier_decision_is_undone_by_its_listed_number(engine, command):
    command("reject --to 2026-03-01 --by ana")
    command("approve --all --by bo")
    assert "Decision 1" in command("undo --list").stdout.splitlines()[1]
    assert [command(f"undo {number} --yes").exit_code for number in (1, 1, 99)] == [0, 2, 2]
    assert "It would revert 1 night." in command("revert --dry-run").stdout
    assert (in_force(engine), pending(engine)) == ([110], [100])
