import pandas as pd
import pytest

from tests.desk import Desk
from tests.known_theta import AS_OF
from tests.llm_server import llm_server, verdict
from tests.logs import day, flat, stay
from tests.town import home, town

KEY = "made-up-key-0123456789"
REVIEW = "Our daughter Mia loved the little balcony over the square."


def review(desk, *words, month=0):
    return desk.command("anchors", *words, "--as-of", f"{AS_OF + pd.DateOffset(months=month):%Y-%m-%d}")


def small_desk(folder, properties, **tables):
    stays = pd.DataFrame([stay(-9, flat="old")]).assign(reservation_id="r")
    return Desk(folder, {"properties": pd.DataFrame([*properties, flat("old")]), "reservations": stays, **tables})


def multipliers(desk):
    return desk.sql("SELECT anchor FROM anchors WHERE property_id = 'a' ORDER BY set_on")["anchor"].tolist()


@pytest.fixture
def llm(monkeypatch):
    with llm_server() as server:
        for name, value in {"BASE_URL": server.url, "MODEL": "m", "API_KEY": KEY, "RETRIES": "0"}.items():
            monkeypatch.setenv(f"NIGHTRATE_LLM_{name}", value)
        yield server


def test_a_stored_multiplier_prices_the_next_run_and_leaves_status_alone(prefect, shared_registry, tmp_path, llm):
    reviews = pd.DataFrame({"property_id": ["a"], "date": day(-5), "text": REVIEW})
    properties = [home("a"), flat("broken", min_price=500, max_price=50)]
    desk = small_desk(tmp_path, properties, listings=town(), reviews=reviews)
    assert "nightrate run INBOX" in review(desk).stderr
    assert desk.run("--agent", "stack", horizon=3).exit_code == 4
    status = desk.command("status", "--json").stdout

    result = review(desk)
    assert result.exit_code == 0, result.stderr
    assert "a: multiplier 1.05 (llm, new), anchor 1.05 with 0 booked nights\n  Quiet and well kept." in result.stdout
    assert desk.command("status", "--json").stdout == status
    llm.answer = verdict(0.9)
    assert "0 multipliers stored, 2 kept" in review(desk, desk.inbox).stdout

    desk.run("--agent", "stack", horizon=3)
    assert desk.pending().query("property_id == 'a'")["anchor"].tolist() == pytest.approx([1.05] * 3)
    assert multipliers(desk) == [1.05]
    assert len(llm.requests) == 1


def test_a_failing_model_keeps_last_months_value_with_one_alert(prefect, tmp_path, llm, alerts):
    reviews = pd.DataFrame({"property_id": ["a", "old"], "date": day(-5), "text": [REVIEW, "Fine."]})
    desk = small_desk(tmp_path, [flat("a")], reviews=reviews)
    llm.answer = verdict(3)
    review(desk, desk.inbox)
    review(desk, desk.inbox, month=1)
    assert multipliers(desk) == pytest.approx([1.1, 1.15])
    assert (len(llm.requests), alerts) == (2, [])

    desk.write(reviews=reviews.assign(text=reviews["text"] + " Noisy."))
    llm.status = 429
    result = review(desk, desk.inbox, month=2)
    assert result.exit_code == 0
    assert "a: multiplier 1.15 (llm, kept)" in result.stdout
    assert len(alerts) == 1
    assert "rate limit" in result.stderr and "rate limit" in alerts[0]["message"]
    written = b"".join(file.read_bytes() for file in desk.home.rglob("*") if file.is_file()).decode(errors="ignore")
    assert not any(secret in result.output + str(alerts) + written for secret in (KEY, llm.url, "Mia"))

    llm.status, llm.answer = 200, verdict(0.5)
    review(desk, desk.inbox, month=2)
    assert multipliers(desk) == pytest.approx([1.1, 1.15, 1.035])
    assert review(desk, desk.inbox, month=1).exit_code == 2
