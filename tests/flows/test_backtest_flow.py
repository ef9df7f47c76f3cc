import json
import re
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
    assert all(0 < row["revenue_error"] < 0.3 for row in summary["dates"])
    assert any(note.startswith(f"As of {dates[1]}, only") for note in summary["notes"])
    assert Path(summary["report"]).read_text().count("data:image/png") == 3
    assert summary["verdict"].startswith("No large bias")
    assert [row["property_id"] for row in summary["by_property"]] == ["flat-0", "flat-1", "flat-2"]
    assert [row["days_ahead"] for row in summary["by_lead_time"]] == ["0 to 6", "7 to 13", "14 to 29", "30 to 59"]
    assert [path.name for path in desk.home.iterdir()] == ["reports"]


def test_a_biased_backtest_says_so_first_alerts_and_keeps_the_earlier_report(desk, tables, alerts):
    morning, stays = AS_OF - pd.Timedelta(days=40), tables["reservations"]
    words = ("backtest", desk.inbox, "--as-of", morning.date(), "--agent", "stack")
    sound = desk.command(*words).stdout
    desk.write(
        reservations=stays.assign(amount=stays["amount"].mask(stays["booked_on"] >= morning, 2 * stays["amount"]))
    )
    biased = desk.command(*words).stdout

    assert sound.startswith("No large bias")
    assert biased.startswith("Take care: the price")
    assert biased.index("held_out_bias") < biased.index("By property") < biased.index("By lead time")
    for_hosts, _, for_analysts = biased.partition("For analysts")
    assert "Brier" in for_analysts and "Brier" not in for_hosts
    assert re.search(r"flat-0 +\d+ +-[45]\d% ", for_hosts)  # guests paid double
    (alert,) = alerts
    assert "below the rate paid overall" in alert["message"]
    pages = [Path(output.rpartition("Report: ")[2].strip()).read_text() for output in (sound, biased)]
    assert ["held_out_bias" in page for page in pages] == [False, True]


def test_a_date_beyond_the_log_is_wrong_usage(desk):
    result = desk.command("backtest", desk.inbox, "--as-of", "2199-01-01")
    assert result.exit_code == 2
    assert "2199-01-01 cannot be replayed" in result.stderr
