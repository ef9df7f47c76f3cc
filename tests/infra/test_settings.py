import os

import pytest

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings import Settings, load_settings
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from tests.runbook import MANUAL, first_cells


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("NIGHTRATE_")]:
        monkeypatch.delenv(name)


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    (tmp_path / "nightrate.toml").write_text("horizon = 10\nseed = 10\nmax_jump = 10", encoding="utf-8-sig")
    monkeypatch.setenv("NIGHTRATE_HORIZON", "20")
    monkeypatch.setenv("NIGHTRATE_SEED", "20")
    settings = load_settings(tmp_path, horizon=30, seed=None)
    assert (settings.config, settings.read_options) == (
        PricingConfig(horizon=30, seed=20),
        ReadOptions(timezone=settings.timezone),
    )
    assert (settings.max_jump, settings.min_change) == (10, 0.03)


def test_the_home_is_absolute_and_is_not_created(tmp_path, monkeypatch):
    assert load_settings().reports == tmp_path / ".nightrate" / "reports"
    monkeypatch.setenv("NIGHTRATE_HOME", "variable")
    assert (load_settings().home, load_settings("flag").home) == (tmp_path / "variable", tmp_path / "flag")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("between", [",", " ", ", ", "\n"])
def test_alert_urls_are_split_but_not_inside_a_url(monkeypatch, between):
    urls = ["json://127.0.0.1/hunter2?to=a,b", "form://127.0.0.1/x"]
    monkeypatch.setenv("NIGHTRATE_ALERT_URLS", between.join(urls))
    settings = load_settings()
    assert [url.get_secret_value() for url in settings.alert_urls] == urls
    assert "hunter2" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("min_chnage = 0.1", r"min_chnage in .*nightrate.toml is not a setting. Did you mean min_change\?"),
        ("_env_prefix = 'x'", "_env_prefix in .* is not a setting"),
        ("min_change = 3", "min_change in .* is 3: it should be less than 1"),
        ("max_jump = nan", "max_jump"),
        ("agent = 'stak'", "agent .* is 'stak'.*'stack'"),
        ("timezone = 'Lisbon'", "timezone .*Europe/Lisbon"),
        ("home = 'x'", "--home"),
        ("database_url = hunter2", "not valid TOML.*line 1"),
        ("database_url = ['hunter2']", "database_url"),
        ("alert_urls = [['hunter2']]", "alert_urls"),
        ("alert_url = 'hunter2'", "Did you mean alert_urls"),
        ("calendar_urls = 'https://127.0.0.1/hunter2'", "calendar_urls"),
        ("calendar_urls = { loft = 'file:///hunter2' }", "'loft' should be an address"),
        ("calendar_urls = { loft = 'http://127.0.0.1:hunter2' }", "'loft' should be an address"),
        ("calendar_urls = { 'https://127.0.0.1/hunter2' = 'loft' }", "PROPERTY_ID"),
        ("file_urls = { '../hunter2' = 'https://127.0.0.1/' }", "each name should be"),
        ("queries = { market = { url = 'postgresql://me:hunter2@127.0.0.1' } }", "queries"),
        ("'https://127.0.0.1/hunter2' = 'loft'", "address in place of"),
        ("[queries]\nllm_api_key = 'hunter2'", "Move it above"),
        ("[connections]\nsystem = 'beds24'\ntoken = 'hunter2'", "needs a name"),
        ("[connections.a]\nsystem = 'hunter2'\ntoken = 'x'", "a.system: it should be 'hospitable'"),
        ("[connections.a]\nsystem = 'beds24'\ntokn = 'hunter2'", "a.token: it is missing"),
        ("[connections.a]\nsystem = 'beds24'\ntoken = 'hunter2'\nseed = 1", "Move this setting above"),
        ("[connections.a]\nsystem = 'beds24'\ntoken = 'hunter2'\nmarkup = 15", "Write 0.15 for 15%"),
        ("[connections.a]\nsystem = 'beds24'\ntoken = 'x'\nbase_url = 'http://example.com/hunter2'", "expose"),
        ("llm_base_url = 'hunter2'", "llm_base_url"),
    ],
)
def test_a_mistake_in_the_file_is_named_without_secrets(tmp_path, content, message):
    (tmp_path / "nightrate.toml").write_text(content)
    with pytest.raises(UsageError, match=message) as error:
        load_settings(tmp_path)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "message"),
    [("NIGHTRATE_HORIZN", "NIGHTRATE_HORIZN .* Did you mean NIGHTRATE_HORIZON"), ("NIGHTRATE_SEED", "SEED.* is 'x'")],
)
def test_a_mistake_in_a_variable_is_named(monkeypatch, name, message):
    monkeypatch.setenv(name, "x")
    with pytest.raises(UsageError, match=message):
        load_settings()


def test_the_docs_name_every_setting():
    assert Settings.model_fields.keys() - first_cells(MANUAL) == set()
