import socket

import psutil
import pytest

from nightrate.infra.servers import supervision
from nightrate.infra.servers.prefect_server import named_server
from nightrate.infra.servers.supervision import Contact, OwnServer
from tests.processes import alive, eventually


def test_a_server_that_dies_is_started_again_but_not_for_ever(tmp_path):
    told, others = [], set(psutil.Process().children())

    def kill_it():
        (process,) = set(psutil.Process().children()) - others
        process.kill()
        eventually(lambda: not alive(process) and process.num_threads() <= 1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = OwnServer(tmp_path, listener, verbose=False)
        try:
            for _ in range(3):
                kill_it()
                server.restart_if_stopped(told.append)
            kill_it()
            with pytest.raises(RuntimeError, match=r"Prefect's server stopped. Its log is .*server\.log"):
                server.restart_if_stopped(told.append)
        finally:
            server.stop()
    assert told == ["Prefect's server stopped, and is started again"] * 3


def test_one_missed_answer_is_passed_over_and_a_long_silence_ends_the_schedule(monkeypatch):
    told = []
    contact = Contact(told.append)
    for event in (contact.lost, contact.made, contact.lost, contact.lost, contact.lost, contact.made):
        event()
    assert told == ["Prefect's server does not answer", "Prefect's server answers again"]
    monkeypatch.setattr(supervision, "_PATIENCE_SECONDS", 0)
    contact.lost()
    contact.lost()
    with pytest.raises(RuntimeError, match="has not answered"):
        contact.lost()


def test_a_server_named_in_prefects_own_settings_is_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PREFECT_API_URL")
    assert named_server() is None
    (tmp_path / "pyproject.toml").write_text('[tool.prefect]\napi.url = "http://127.0.0.1:4321/api"\n')
    assert named_server() == "http://127.0.0.1:4321/api"
