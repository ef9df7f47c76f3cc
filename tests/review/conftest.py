import os
import shutil
import sqlite3
import threading
import time
from contextlib import closing

import pytest
import uvicorn
from fastapi.testclient import TestClient
from playwright.sync_api import sync_playwright

from nightrate.cli.shared.long_running import listen
from nightrate.infra.database.engine import DATABASE_FILE, open_database
from nightrate.infra.settings import load_settings
from nightrate.review.app import create_app
from tests.portfolio import published_home
from tests.postgres import copied_database, postgres_server

TOKEN = "the-printed-token"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-gpu", "--no-proxy-server"]


@pytest.fixture(scope="session")
def first_morning(tmp_path_factory):
    return published_home(tmp_path_factory.mktemp("published"), horizon=60)


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """A server whose database `published` holds the first morning, to copy for each test."""
    with postgres_server() as server:
        url = copied_database(server, "published", "template0")
        published_home(tmp_path_factory.mktemp("on_postgres"), horizon=60, database_url=url)
        yield server


def pytest_generate_tests(metafunc):
    """Run the tests that `both_databases` marks on PostgreSQL too. PAGES_ON_POSTGRES=1 runs them all there."""
    if "database" in metafunc.fixturenames:
        if os.environ.get("PAGES_ON_POSTGRES"):
            metafunc.parametrize("database", ["postgresql"])
        elif metafunc.definition.get_closest_marker("both_databases"):
            metafunc.parametrize("database", ["sqlite", "postgresql"])


@pytest.fixture
def database():
    return "sqlite"


@pytest.fixture
def settings(request, database, first_morning, tmp_path, monkeypatch):
    """A home of this test's own: four flats, with 60 nights each pending."""
    if database == "postgresql":
        url = copied_database(request.getfixturevalue("postgres"), "pages", "published")
        monkeypatch.setenv("NIGHTRATE_DATABASE_URL", url)
        return load_settings(tmp_path)
    with (
        closing(sqlite3.connect(first_morning.home / DATABASE_FILE)) as original,
        closing(sqlite3.connect(tmp_path / DATABASE_FILE)) as copy,
    ):
        original.backup(copy)
    return load_settings(tmp_path)


@pytest.fixture
def engine(settings):
    engine = open_database(settings)
    yield engine
    engine.dispose()


@pytest.fixture
def token():
    return TOKEN


@pytest.fixture
def app(settings, engine):
    return create_app(settings, engine, TOKEN)


@pytest.fixture
def stranger(app):
    return TestClient(app, base_url="http://127.0.0.1")


@pytest.fixture
def client(app):
    """Signed in through the printed link. `client.csrf` is what its forms carry."""
    client = TestClient(app, base_url="http://127.0.0.1")
    client.get("/", params={"token": TOKEN}, follow_redirects=False)
    client.csrf = app.state.sessions.find(client.cookies["nightrate_session"]).csrf
    return client


@pytest.fixture
def address(app):
    """The application, served on a free loopback port."""
    with listen("127.0.0.1", 0) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none", timeout_graceful_shutdown=2))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.01)
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        thread.join()


# Playwright keeps an event loop running in this thread, which must be gone before another file's flows start.
@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("The system package chromium is absent")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser, address):
    """A signed-in Chromium page on Today. An error in a script, or one that the policy blocks, fails the test."""
    faults = []
    with browser.new_context(base_url=address) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.goto(f"/?token={TOKEN}")
        yield page
    assert not faults
