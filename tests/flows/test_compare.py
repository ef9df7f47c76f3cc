import re
from pathlib import Path

import mlflow
import pytest

import nightrate
from tests.desk import Desk
from tests.known_theta import AS_OF


def page_of(result):
    return Path(re.search("Page: (.*)", result.stdout)[1]).read_text()


def test_runs_are_compared_followed_and_swept(desk, tables, monkeypatch):
    odd = "<b>[red]$x$"
    desk.write(**{name: tables[name].replace({"flat-0": odd}) for name in ("properties", "reservations")})
    desk.run()
    monkeypatch.setenv("NIGHTRATE_RIDGE_LAMBDA", "50")
    desk.run()
    client = mlflow.MlflowClient(f"sqlite:///{desk.home / 'mlflow.db'}")
    first, second = map(client.get_run, desk.sql("SELECT * FROM batches")["mlflow_run_id"])

    result = desk.command("compare")

    assert "Changed settings: ridge_lambda. The inputs are the same." in result.stdout
    assert all(f"{run.data.metrics['held_out_median_log_error']:.4f}" in result.stdout for run in (first, second))
    assert "Prices, from run" in result.stdout and "Inputs that differ" not in result.stdout
    assert first.data.params["priors.trust.balanced.first"] == "0.15"
    assert odd in result.stdout
    assert odd not in page_of(result)
    assert page_of(result).count("<img") == 6
    for names in ([1, 2], [first.info.run_id[:10], "champion"], ["v1"], [2]):
        assert desk.command("compare", *names).stdout == result.stdout
    for words in ([7], ["zz"], ["challenger"], ["--property", "nobody"]):
        assert desk.command("compare", *words).exit_code == 2

    followed = desk.command("compare", "--property", odd).stdout
    for penalty in (1, 50):
        theta = nightrate.calibrate(nightrate.read(desk.inbox), AS_OF, ridge_lambda=penalty)
        assert f"{theta.set_index('property_id')['theta_urgency'][odd]:.3f}" in followed

    desk.write(reservations=tables["reservations"].replace({"flat-0": odd}).sample(frac=1, random_state=0))
    state = ("batches", "runs", "sources")
    before = [len(desk.sql(f"SELECT * FROM {table}")) for table in state]
    swept = desk.command(
        "compare", "--sweep", "ridge_lambda=1,1.0", "--sweep", "ridge_form=corrected,printed", "--sweep", "horizon=60",
        "--inbox", desk.inbox, "--as-of", AS_OF.date(),
    )  # fmt: skip

    parent = re.search(r"Sweep: (\w+)", swept.stdout)[1]
    printed, corrected = client.search_runs([first.info.experiment_id], f"tags.mlflow.parentRunId = '{parent}'")
    assert first.data.metrics.items() <= corrected.data.metrics.items()
    assert printed.data.metrics["held_out_median_log_error"] > corrected.data.metrics["held_out_median_log_error"]
    assert [len(desk.sql(f"SELECT * FROM {table}")) for table in state] == before
    assert len(client.search_model_versions()) == 2
    assert desk.command("compare").stdout == result.stdout


def test_a_sweep_varies_a_prior_and_shows_which_factor_moved_the_prices(desk, shared_registry):
    sweep = "priors.trust.balanced.first=0,0.3"
    swept = desk.command("compare", "--sweep", sweep, "--inbox", desk.inbox, "--as-of", AS_OF.date()).stdout
    assert "Changed settings: priors.trust.balanced.first." in swept and "movement is in the arm" in swept
    assert re.search(r"All +\d+% +(\S+) +\+0.0% +\+0.0% +\+0.0% +[+-][1-9]", swept)


def test_a_sweep_of_agents_replays_each_and_says_which_the_sales_favour(desk, shared_registry):
    swept = desk.command("compare", "--sweep", "agent=stack,demand", "--inbox", desk.inbox, "--as-of", AS_OF.date())
    assert re.match(r"Which agent\nThe held-out sales .* demand\. On [\d,]+ open nights", swept.stdout)
    rows = swept.stdout.partition("Replayed at up to four past dates.")[2].splitlines()[2:4]
    (_, _, *stack), (_, _, *demand) = map(str.split, rows)
    assert [ours == theirs for ours, theirs in zip(stack, demand, strict=True)] == [False, True, False, False, False]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "no calibration yet"),
        ("--inbox x", "belong to a sweep"),
        ("--sweep seed=1,2", "--inbox"),
        ("1 --sweep seed=1,2 --inbox x", "either runs or --sweep"),
        ("--sweep seed --inbox x", "a setting and its values"),
        ("--sweep lambda=1 --inbox x", "ridge_lambda"),
        ("--sweep priors.trust.balanced.frist=0.1 --inbox x", "Did you mean priors.trust.balanced.first?"),
        ("--sweep priors.trust.balanced.first=-1 --inbox x", "greater than or equal to 0"),
        ("--sweep ridge_lambda=1,-1 --inbox x", "greater than 0"),
        ("--sweep seed=1,2,3,4,5,6,7 --sweep horizon=1,2,3,4,5,6,7 --inbox x", "49 combinations"),
    ],
)
def test_a_mistake_is_explained_and_creates_nothing(tmp_path, words, message):
    desk = Desk(tmp_path)
    result = desk.command("compare", *words.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert not desk.home.exists()
