import pandas as pd
import pytest

from nightrate.infra.registry.runs import Recorded
from nightrate.infra.reports.comparison import compare_runs
from nightrate.models.calibration.day_signal import THETA


class InMemory(Recorded):
    def theta(self):
        return pd.DataFrame(0.5, ["a"], [*THETA, "anchor"])

    def table(self, name):
        return None

    def prices(self):
        return None

    def plot(self, name):
        return None


def run(agent, as_of="2025-06-01", **metrics):
    held_out = {"open_nights": 90, "own_record_brier": 0.25, **metrics}
    params = {"agent": agent, "as_of": as_of, "input_fingerprint": "x"}
    return InMemory(agent * 2, "", params, {f"held_out_{name}": value for name, value in held_out.items()})


@pytest.mark.parametrize(
    ("skill", "words"),
    [
        ({"sale_skill": 0.1, "sale_skill_low": 0.02, "sale_skill_high": 0.18}, "favour demand"),
        ({"sale_skill": -0.1, "sale_skill_low": -0.18, "sale_skill_high": -0.02}, "speak against demand"),
        ({"sale_skill": 0.1}, "10% better than the properties' own record, which could be luck"),
        ({}, "cannot choose"),
    ],
)
def test_a_comparison_of_agents_opens_with_what_the_held_out_sales_say(tmp_path, skill, words):
    first, *_ = compare_runs([run("stack"), run("demand", **skill)], tmp_path).sections
    assert words in first.note
    assert "Only a live trial" in first.note


def test_runs_of_different_days_do_not_choose_an_agent(tmp_path):
    first, *_ = compare_runs([run("stack"), run("demand", "2025-06-02", sale_skill=0.5)], tmp_path).sections
    assert "--sweep agent=stack,demand" in first.note


def test_a_page_never_replaces_a_different_one(tmp_path):
    pages = [compare_runs([run("demand", sale_brier=brier)], tmp_path).page for brier in (0.1234, 0.2, 0.2)]
    assert pages[0] != pages[1] == pages[2]
    assert "0.1234" in pages[0].read_text()
