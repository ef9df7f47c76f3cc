import html

import pandas as pd
import pytest
from typer.testing import CliRunner

from nightrate.cli import app
from nightrate.infra.database.outlook import replace_learned
from nightrate.infra.settings import load_settings

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def flat(engine, inbox):
    first = pd.read_csv(inbox / "properties.csv").iloc[0]
    event = {
        "cluster_id": first["cluster_id"],
        "first_night": pd.Timestamp("2026-05-05"),
        "nights": 3,
        "premium": 0.693,
    }
    limits = pd.DataFrame({"property_id": [first["property_id"]], "largest_move": 0.15, "bookings_to_go": 7.0})
    replace_learned(engine, limits, pd.DataFrame([event]).assign(name="One-off", next_night=pd.NaT))
    return first


def command(settings, *words):
    return CliRunner().invoke(app, [*words, "--home", str(settings.home)])


def test_settings_and_status_say_where_a_property_stands(client, settings, flat):
    words = "15% of your usual prices, until about 7 more bookings"
    assert words in client.get("/settings", params={"property": flat["property_id"]}).text
    assert words in client.get("/settings/learned").text
    assert f"{flat['property_id']}: within {words}" in command(settings, "status").stdout


def test_an_event_is_confirmed_on_the_page_and_dismissed_and_cleared_by_command(client, post, confirm, settings, flat):
    def verdicts():
        saved = load_settings(settings.home)
        return saved.confirm_events, saved.dismiss_events

    assert "3 nights: +100%" in client.get("/settings/learned").text
    confirm(post("/settings/event", cluster=flat["cluster_id"], night="2026-05-05", verdict="confirmed"))
    assert verdicts() == ((f"{flat['cluster_id']}:2026-05-05",), ())
    assert "You confirmed it" in client.get("/settings/learned").text

    assert "dismissed" in command(settings, "events", "--dismiss", "2026-05-07").stdout
    assert verdicts() == ((), ("2026-05-07",))
    assert "No event was found on 2026-05-08" in command(settings, "events", "--confirm", "2026-05-08").stderr
    command(settings, "events", "--clear", "2026-05-05")
    assert verdicts() == ((), ())


def test_accepting_with_no_calibration_says_so_and_starts_no_run(client, post):
    assert "no calibration yet" in html.unescape(post("/runs/accept").text)
    assert client.app.state.repricing.last is None
