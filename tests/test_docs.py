"""The manual, followed page by page on the morning that its examples assume."""

import re
import shlex
import shutil
import sqlite3
import subprocess
from contextlib import chdir, closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from nightrate.cli import app
from nightrate.infra.settings import Settings, load_settings
from nightrate.models.research.simulation.demo import DEMO, demo_tables
from nightrate.tasks import ingest
from tests.airbnb_exports import write_exports
from tests.registry_store import mlflows_migrations_run_once, without_plots  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_plots")]

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MORNING = datetime(2026, 6, 1, 12, tzinfo=UTC)
SERVERS = {"review", "schedule", "mlflow"}  # they never return, so their own tests start them
STARTED_ELSEWHERE = {"curl", "dask", "prefect", "source"}  # by the tests of the page, the workers and the deployment


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line.removesuffix("&"), comments=True))]


def pages_with(*kinds):
    chosen = [page for page in PAGES if any(blocks(page, kind) for kind in kinds)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.stem)


def nightrate(*words):
    result = CliRunner().invoke(app, words, input="a long enough password\n", catch_exceptions=False)
    assert result.exit_code == 0, f"nightrate {shlex.join(words)}\n{result.output}"


def parse(name, *words):
    """Raises for a command, an option or a value that does not exist."""
    typer.main.get_command(app).commands[name].make_context(name, list(words))


@pytest.fixture(scope="module")
def two_mornings(prefect, tmp_path_factory):
    """A folder with an inbox, and a home that has priced it on the last two days."""
    folder = tmp_path_factory.mktemp("manual")
    (folder / "inbox").mkdir()
    scenario = replace(DEMO, rooms=(1, 1), clusters=1, new_listings=0, history_weeks=40)
    tables = demo_tables(pd.Timestamp(MORNING.date()), scenario=scenario)
    names = dict(zip(tables["properties"]["property_id"], ("loft", "flat-12"), strict=True))
    tables["properties"] = tables["properties"].assign(min_price=20, max_price=900)
    for name, rows in tables.items():
        rows.replace({"property_id": names}).to_csv(folder / "inbox" / f"{name}.csv", index=False)
    with chdir(folder):
        for day in ("2026-05-30", "2026-05-31"):
            nightrate("run", "inbox", "--as-of", day)
    return folder


@pytest.fixture
def folder(two_mornings, tmp_path, monkeypatch):
    shutil.copytree(two_mornings, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")  # an example sets it, and it must not outlast the test
    monkeypatch.setattr(Settings, "today", lambda settings: MORNING.date())
    monkeypatch.setattr(ingest, "datetime", SimpleNamespace(now=MORNING.astimezone))
    return tmp_path


@pages_with("sh", "python", "sql")
def test_a_pages_examples_work_as_typed(page, folder, monkeypatch):
    if page.stem in ("channel-files", "getting-started"):  # these begin with a channel's files
        for path in folder.iterdir():
            shutil.rmtree(path)
        (folder / "inbox").mkdir()
        write_exports(folder / "inbox", {"Loft": 120})

    for query in blocks(page, "sql"):
        with closing(sqlite3.connect(".nightrate/nightrate.db")) as connection:
            assert connection.execute(query).fetchall()
    for program, *words in commands(page):
        if program == "nightrate":
            (parse if words[0] in SERVERS else nightrate)(*words)
        elif program == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        elif program == "export":
            monkeypatch.setenv(*words[0].split("=", 1))
        else:
            assert program in STARTED_ELSEWHERE
    for code in blocks(page, "python"):
        exec(code, {})


@pages_with("toml")
def test_a_pages_settings_load(page, tmp_path):
    usual = load_settings(tmp_path)
    for text in blocks(page, "toml"):
        (tmp_path / "nightrate.toml").write_text(text, encoding="utf-8")
        assert load_settings(tmp_path) != usual


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_named_in_the_text_exist_with_their_options(page):
    known = typer.main.get_command(app).commands
    for name, rest in re.findall(r"`nightrate ([a-z]+)([^`]*)`", page.read_text(encoding="utf-8")):
        options = {flag for parameter in known[name].params for flag in (*parameter.opts, *parameter.secondary_opts)}
        assert set(re.findall(r"--[a-z-]+", rest)) <= options | {"--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, section in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if section:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert section in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_source_paths_named_in_the_text_exist(page):
    folders = "nightrate|flows|tasks|models|infra|tests|benchmarks|examples"
    named = re.findall(rf"`((?:{folders})/[\w/.]*)`", page.read_text(encoding="utf-8"))
    assert [path for path in named if "NNNN" not in path and not (ROOT / path).exists()] == []
