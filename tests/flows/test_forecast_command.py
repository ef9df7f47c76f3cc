import io
import json

import pandas as pd
import pytest

from tests.known_theta import AS_OF


@pytest.mark.usefixtures("shared_registry")
def test_a_run_stores_the_forecast_that_its_files_give_and_names_what_needs_a_look(desk, tables):
    def forecast(*words):
        return pd.read_csv(io.StringIO(desk.command("forecast", "--months", 2, *words).stdout))

    budget = pd.DataFrame({"property_id": ["flat-1"], "month": ["2025-07"], "revenue": [90_000]})
    desk.write(budget=budget)
    assert desk.command("forecast").exit_code == 2
    assert desk.run(horizon=61).exit_code == 0
    stored = forecast()
    assert stored["property_id"].isna().tolist() == [False] * 6 + [True] * 2 and stored["budget"].sum() == 2 * 90_000
    pd.testing.assert_frame_equal(forecast(desk.inbox, "--as-of", AS_OF.date()), stored)
    assert "no forecast for 'nowhere'" in desk.command("forecast", "--property", "nowhere").stderr
    (concern,) = json.loads(desk.command("status", "--json").stdout)["need_a_look"]
    assert (concern["property_id"], concern["kind"]) == ("flat-1", "behind_budget")
    assert "against a budget of €90,000" in desk.command("status").stdout
