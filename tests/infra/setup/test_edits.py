import tomllib

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nightrate.infra.settings import load_settings
from nightrate.infra.setup.editing.changes import drafted
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import CompSetEdit, NameEdit, PropertiesEdit, RuleEdit
from nightrate.infra.setup.editing.inbox import inbox_of, remember_inbox, upload_name
from nightrate.infra.setup.editing.settings_file import REMOVED
from nightrate.infra.setup.first_files import settings_text
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.rule import Rule

pytestmark = pytest.mark.slow

HAND_WRITTEN = """\
# Our settings
min_change = 0.05  # less noise

# Summer, agreed with the owners
[[rules]]
name = "Summer"  # heading's neighbour
from = "07-01"
to = "08-31"
percent = 10  # was 15

# The festival
[[rules]]  # yearly chore
from = 2027-07-09
to = 2027-07-11
percent = 40

# Channels' names
[listing_names]
"Sunny loft" = "loft"  # Airbnb
"""
SUMMER = Rule.model_validate({"name": "Summer", "from": "07-01", "to": "08-31", "percent": 10})
LATE = Rule(within_days=3, percent=-10)
HEADER = "property_id,cluster_id,rooms,currency,min_price,max_price"


def apply(folder, *edits):
    with drafted(folder, folder / "inbox", edits).save():
        pass


def comments(text):
    return sorted(line.partition("#")[2] for line in text.splitlines() if "#" in line and line != REMOVED)


@pytest.fixture
def toml(tmp_path):
    (tmp_path / "nightrate.toml").write_text(HAND_WRITTEN)
    return tmp_path / "nightrate.toml"


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


def test_changing_a_rule_touches_only_its_changed_lines(tmp_path, toml):
    edit = RuleEdit(position=0, before=SUMMER, after=SUMMER.model_copy(update={"percent": 12.5, "min_stay": 3}))
    apply(tmp_path, edit)
    assert toml.read_text() == HAND_WRITTEN.replace("10  # was 15\n", "12.5  # was 15\nmin_stay = 3\n")
    apply(tmp_path, edit.inverse())
    assert toml.read_text() == HAND_WRITTEN


def test_removing_and_restoring_a_rule_leaves_the_next_its_own_comments_alone(tmp_path, toml):
    first, second = "# Always\n[[rules]]\nmin_stay = 2  # cleaners\n\n", "# Late\n[[rules]]\nmin_stay = 1\n"
    toml.write_text(first + second)
    removal = RuleEdit(position=0, before=Rule(min_stay=2), after=None)
    apply(tmp_path, removal)
    assert toml.read_text() == f"{second}\n{REMOVED}\n# Always\n# cleaners\n"
    apply(tmp_path, removal.inverse())
    assert toml.read_text().startswith(f"[[rules]]\nmin_stay = 2\n\n{second}")


def test_a_new_setting_goes_above_the_first_heading_and_its_comment(tmp_path, toml):
    apply(tmp_path, CompSetEdit(setting="pin_competitors", member="loft:12", before=False, after=True))
    assert toml.read_text() == HAND_WRITTEN.replace("# Summer,", 'pin_competitors = ["loft:12"]\n\n# Summer,')


@pytest.mark.parametrize(
    "text",
    [
        HAND_WRITTEN,
        HAND_WRITTEN.replace("\n", "\r\n"),
        "",
        settings_text(),
        "rules = []  # none yet\npin_competitors = 7\ncolumn_names = {}",
        "rules = [\n  { min_stay = 2 },  # always\n]\npin_competitors = [\n  7,  # next door\n]\n",
    ],
    ids=["by hand", "windows", "empty", "drafted", "bare values", "inline"],
)
@settings(max_examples=6, derandomize=True, deadline=None, phases=[Phase.generate])
@given(moves=st.lists(st.tuples(st.sampled_from("arcpn"), st.integers(0, 3)), min_size=3, max_size=6))
def test_any_edits_keep_the_comments_and_their_inverses_restore_the_settings(tmp_path_factory, text, moves):
    home = tmp_path_factory.mktemp("home")
    (home / "nightrate.toml").write_bytes(text.encode())
    start, done = load_settings(home), []
    for number, (move, place) in enumerate(moves):
        rules, new = load_settings(home).rules, Rule(name=f'"{number}"\n[x]', properties=("a",), percent=number)
        if move == "p":
            edit = CompSetEdit(setting="pin_competitors", member=f"a:{number}", before=False, after=True)
        elif move == "n":
            edit = NameEdit(setting="column_names", name=f'Arr.ival "{number}"', before=None, after="check_in")
        elif move == "a" or not rules:
            edit = RuleEdit(position=min(place, len(rules)), before=None, after=new)
        else:
            at = place % len(rules)
            edit = RuleEdit(position=at, before=rules[at], after=None if move == "r" else new)
        apply(home, edit)
        done.append(edit)
    assert load_settings(home) != start
    apply(home, *(edit.inverse() for edit in reversed(done)))
    assert load_settings(home) == start
    assert comments((home / "nightrate.toml").read_text()) == comments(text)


def test_a_rule_that_has_changed_since_it_was_seen_is_not_overwritten(tmp_path, toml):
    toml.write_text(HAND_WRITTEN.replace("percent = 10", "percent = 11"))
    with pytest.raises(Stale, match="this rule has changed"):
        apply(tmp_path, RuleEdit(position=0, before=SUMMER, after=LATE))


def test_a_setting_that_a_variable_gives_is_not_written_in_vain(tmp_path, toml, monkeypatch):
    monkeypatch.setenv("NIGHTRATE_RULES", '[{"min_stay": 2}]')
    with pytest.raises(UsageError, match="NIGHTRATE_RULES is set"):
        apply(tmp_path, RuleEdit(position=1, before=None, after=LATE))
    assert toml.read_text() == HAND_WRITTEN


def test_a_new_settings_file_is_private_and_a_failed_record_restores_the_files(tmp_path, inbox):
    cells = {"cluster_id": "town", "rooms": 1.0, "currency": "EUR", "min_price": 50.0, "max_price": 90.0}
    edits = RuleEdit(position=0, before=None, after=LATE), PropertiesEdit(before={"a": None}, after={"a": cells})
    with pytest.raises(RuntimeError), drafted(tmp_path, inbox, edits).save():
        assert tomllib.loads((tmp_path / "nightrate.toml").read_text()) == {
            "rules": [{"within_days": 3, "percent": -10}]
        }
        assert (tmp_path / "nightrate.toml").stat().st_mode & 0o777 == 0o600
        raise RuntimeError
    assert list(tmp_path.rglob("*")) == [inbox]


def test_a_properties_file_keeps_its_title_notes_separator_decimal_mark_and_line_ends(tmp_path, inbox):
    lines = ["Our flats", "Property ID;cluster_id;rooms;currency;min_price;max_price;Notes"]
    lines += ['a;town;1;EUR;49,50;200;"ask Ana;\r\nfirst"', 'b;town;1;EUR;"60";300;# by the sea', ""]
    (inbox / "properties.csv").write_bytes(original := "\r\n".join(lines).encode())
    edit = PropertiesEdit(before={"a": {"min_price": 49.5}}, after={"a": {"min_price": 55.25}})
    apply(tmp_path, edit)
    assert (inbox / "properties.csv").read_bytes() == original.replace(b"49,50", b"55,25")
    apply(tmp_path, edit.inverse())
    assert (inbox / "properties.csv").read_bytes() == original


def test_a_missing_column_is_added_and_a_name_stays_text(tmp_path, inbox):
    (inbox / "properties.csv").write_text(f"{HEADER}\na,town,1,EUR,50,200\nb,town,1,EUR,60,300")
    after = {"name": "=1+1, café", "pin_base_price": 1.0}
    apply(tmp_path, PropertiesEdit(before={"b": dict.fromkeys(after)}, after={"b": after}))
    assert (inbox / "properties.csv").read_text("utf-8-sig").splitlines() == [
        f"{HEADER},name,pin_base_price",
        "a,town,1,EUR,50,200,,",
        'b,town,1,EUR,60,300,"\'=1+1, café",true',
    ]


def test_a_workbook_is_put_away_whole_and_a_csv_file_takes_over(tmp_path, inbox):
    pd.DataFrame([["a", "town", 1, "EUR", 50, 200]], columns=HEADER.split(",")).to_excel(
        inbox / "properties.xlsx", index=False
    )
    workbook = (inbox / "properties.xlsx").read_bytes()
    apply(tmp_path, PropertiesEdit(before={"a": {"max_price": 200.0}}, after={"a": {"max_price": 250.0}}))
    assert (inbox / "archive" / "properties.xlsx").read_bytes() == workbook
    rows = SettingsDraft(tmp_path, inbox).property_rows()
    assert rows[["source_file", "max_price"]].to_numpy().tolist() == [["properties.csv", 250]]


@pytest.mark.parametrize("given", ["../up.csv", "/tmp/up.csv", "C:\\Users\\me\\up.csv"])
def test_an_upload_loses_its_folders(given):
    assert upload_name(given) == "up.csv"


@pytest.mark.parametrize("given", ["", "..", ".kept", "nightrate.toml", "a\n.csv", "notes.pdf", "é" * 101 + ".csv"])
def test_a_name_that_no_input_can_have_is_refused(given):
    with pytest.raises(UsageError):
        upload_name(given)


def test_the_inbox_is_the_last_runs_and_is_never_guessed_for_a_portfolio(tmp_path):
    home, elsewhere = tmp_path / "home", tmp_path / "exports"
    home.mkdir()
    elsewhere.mkdir()
    assert (inbox_of(home, has_portfolio=False), inbox_of(home, has_portfolio=True)) == (home / "inbox", None)
    remember_inbox(home, elsewhere)
    assert inbox_of(home, has_portfolio=True) == elsewhere
    (home / "inbox").mkdir()
    elsewhere.rmdir()
    assert inbox_of(home, has_portfolio=True) is None
