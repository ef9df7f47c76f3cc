import re
import signal
import subprocess
import sys

import httpx
import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from nightrate.cli import app as command
from nightrate.cli.shared.long_running import listen
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.pending import pending_page
from nightrate.infra.settings import load_settings
from nightrate.infra.setup.accounts import ACCOUNTS_FILE, Role, add_account, authenticate, read_accounts, remove_account
from nightrate.review.app import create_app
from nightrate.review.guard import LARGEST_REQUEST
from nightrate.review.sessions import LOCKOUT_SECONDS, SESSION_SECONDS, TRIES_PER_ADDRESS, Attempts, Sessions

pytestmark = pytest.mark.slow

PASSWORD = "a long enough password"
FIRST_ROWS = {"action": "approve", "up_to_batch": "1", "recommendation_ids": "1-3"}
PAGES = ["/", "/item", "/calendar", "/property?id=a", "/why?property=a", "/performance", "/history"]


def csrf_in(response):
    return re.search('name="csrf" value="(.+?)"', response.text)[1]


def sign_in(client, name, password=PASSWORD, **fields):
    form = {"name": name, "password": password, "csrf": csrf_in(client.get("/login")), **fields}
    return client.post("/login", data=form, follow_redirects=False)


def nothing_is_decided(engine):
    return len(pending_page(engine, Selection(), 0, 1000)) == 240


def test_a_stranger_sees_no_page_and_decides_nothing(stranger, engine):
    assert {stranger.get(path).status_code for path in [*PAGES, "/?token=wrong", "/?token=", "/?token=é"]} == {401}
    assert {stranger.post(path, data=FIRST_ROWS).status_code for path in ("/decide", "/revert")} == {401}
    assert nothing_is_decided(engine)


def test_the_link_becomes_a_cookie_and_leaves_the_address(stranger, token):
    response = stranger.get(f"/calendar?page=1&token={token}", follow_redirects=False)
    assert response.headers["location"] == "/calendar?page=1"
    cookie = response.headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and token not in cookie
    assert "default-src 'self'" in stranger.get("/").raise_for_status().headers["content-security-policy"]


def test_a_form_needs_its_own_token_and_origin(client, engine):
    for path in ("/decide", "/revert", "/logout"):
        assert client.post(path, data=FIRST_ROWS).status_code == 403
        assert client.post(path, data=FIRST_ROWS | {"csrf": "wrong"}).status_code == 403
    elsewhere = {"Origin": "http://other.example"}
    assert client.post("/decide", data=FIRST_ROWS | {"csrf": client.csrf}, headers=elsewhere).status_code == 403
    assert nothing_is_decided(engine)


def test_only_known_host_names_are_served(settings, engine):
    app = create_app(load_settings(settings.home, allowed_hosts="Desk.example, other.example"), engine, None)
    client = TestClient(app, base_url="http://127.0.0.1")
    for host in ("localhost:8750", "[::1]:8750", "desk.example:443"):
        assert client.get("/login", headers={"Host": host}).status_code == 200
    for host in ("unlisted.example", "localhost.unlisted.example", "localhost:99999", ""):
        assert client.get("/login", headers={"Host": host}).status_code == 400


@pytest.mark.parametrize("target", ["//other.example", "/\\other.example", "http://other.example", "/\t/other.example"])
def test_a_redirect_stays_on_the_site(client, target):
    form = FIRST_ROWS | {"csrf": client.csrf, "next": target}
    assert client.post("/decide", data=form, follow_redirects=False).headers["location"] == "/"


def test_a_huge_request_is_refused(stranger):
    assert stranger.post("/login", data={"name": "a", "password": "x" * LARGEST_REQUEST}).status_code == 413


def test_a_viewer_looks_but_does_not_decide(stranger, settings, engine):
    add_account(settings.home, "Owner", Role.VIEWER, PASSWORD)
    assert sign_in(stranger, "owner", next="/history").headers["location"] == "/history"
    form = FIRST_ROWS | {"csrf": csrf_in(stranger.get("/").raise_for_status())}
    assert {stranger.post(path, data=form).status_code for path in ("/decide", "/revert")} == {403}
    assert nothing_is_decided(engine)


def test_removing_an_account_ends_its_session_for_good(stranger, settings):
    add_account(settings.home, "ana", Role.APPROVER, PASSWORD)
    sign_in(stranger, "ana")
    assert stranger.get("/").status_code == 200
    remove_account(settings.home, "ana")
    assert stranger.get("/").status_code == 401
    add_account(settings.home, "ana", Role.APPROVER, PASSWORD)
    assert stranger.get("/").status_code == 401


def test_signing_out_makes_the_cookie_worthless(client):
    cookie = client.cookies["nightrate_session"]
    client.post("/logout", data={"csrf": client.csrf})
    assert client.get("/", headers={"Cookie": f"nightrate_session={cookie}"}).status_code == 401


def test_five_wrong_passwords_lock_a_name(stranger, settings):
    add_account(settings.home, "ana", Role.APPROVER, PASSWORD)
    assert [sign_in(stranger, "ana", "wrong").status_code for _ in range(5)] == [401] * 5
    assert sign_in(stranger, "ANA").status_code == 429


def test_an_address_is_limited_across_names_and_time_ends_both_locks_and_sessions(tmp_path):
    now = 0
    attempts, sessions = Attempts(lambda: now), Sessions(tmp_path, lambda: now)
    session = sessions.start("ana")
    assert sum(attempts.admit(f"name {n}", "here") for n in range(30)) == TRIES_PER_ADDRESS
    now = LOCKOUT_SECONDS
    assert attempts.admit("ana", "here") and sessions.find(session.key)
    now = SESSION_SECONDS
    assert sessions.find(session.key) is None


def test_the_account_command_keeps_only_a_private_hash(tmp_path):
    def run(*words, password=PASSWORD):
        return CliRunner().invoke(command, ["account", *words, "--home", str(tmp_path)], input=f"{password}\n")

    assert "too short" in run("add", "ana", password="short").stderr
    run("add", "ana", "--role", "approver")
    assert "already" in run("add", "Ana").stderr
    assert run("list").stdout == "ana (approver)\n"
    file = tmp_path / ACCOUNTS_FILE
    assert file.stat().st_mode & 0o777 == 0o600 and PASSWORD not in file.read_text()
    assert authenticate(tmp_path, "ana", PASSWORD) and not authenticate(tmp_path, "bo", PASSWORD)
    run("remove", "ana")
    assert read_accounts(tmp_path) == {}


def test_another_address_is_refused_without_accounts(tmp_path):
    result = CliRunner().invoke(command, ["review", "--host", "0.0.0.0", "--home", str(tmp_path)])
    assert result.exit_code == 2 and "needs named accounts" in result.stderr


def test_a_busy_port_is_named(settings):
    with listen("127.0.0.1", 0) as taken:
        port = str(taken.getsockname()[1])
        result = CliRunner().invoke(command, ["review", "--port", port, "--home", str(settings.home)])
    assert result.exit_code == 2 and f"Port {port} is in use" in result.stderr


def test_the_command_prints_a_working_link_and_logs_no_token(settings):
    words = [sys.executable, "-m", "nightrate", "review", "--port", "0", "--home", settings.home]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            link = server.stdout.readline().strip()
            assert link.startswith("http://127.0.0.1:")
            assert "<h1>Today" in httpx.get(link, follow_redirects=True, trust_env=False, timeout=60).text
        finally:
            server.send_signal(signal.SIGINT)
        output = "".join(server.communicate(timeout=60))
    assert link.partition("=")[2] not in output and "Traceback" not in output
    assert server.returncode == 0
