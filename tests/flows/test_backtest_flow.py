import json
from pathlib import Path

import pandas as pd

from tests.known_theta import AS_OF


def test_a_backtest_reports_each_date_and_stores_nothing(desk):
    dates = [f"{AS_OF - pd.Timedelta(days=days):%Y-%m-%d}" for days in (90, 20)]
    result = desk.command("backtest", desk.inbox, "--as-of", dates[1], "--as-of", dates[0], "--json")
    summary = json.loads(result.stdout)
    assert [row["as_of"] for row in summary["dates"]] == dates
    assert summary["dates"][0]["nights"] == 3 * 60
    assert summary["mean"]["last_year_error"] is None
    assert 0 < summary["mean"]["rate_error"] < 0.2
    assert any(note.startswith(f"As of {dates[1]}, only") for note in summary["notes"])
    assert Path(summary["report"]).read_text().count("data:image/png") == 2
    assert [path.name for path in desk.home.iterdir()] == ["reports"]


def test_a_date_beyond_the_log_is_wrong_usage(desk):
    result = desk.command("backtest", desk.inbox, "--as-of", "2199-01-01")
    assert result.exit_code == 2
    assert "2199-01-01 cannot be replayed" in result.stderr
